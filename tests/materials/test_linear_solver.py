"""Matrices of one pattern, shared or one for each sample, against dense solves."""

import numpy as np
import pytest
import scipy.sparse as sp

from femspde.space import linear_solver
from femspde.space.linear_solver import DirectSolver
from femspde.space.pattern import Pattern

SIZE = 90


def made_up(symmetric, samples):
    """A solver, each sample's entries, and its dense matrices with the identity at the pinned unknowns."""
    rng = np.random.default_rng(0)
    pattern, pinned = Pattern([sp.csr_array(1.0 * (rng.random((SIZE, SIZE)) < 0.05))]), rng.random(SIZE) < 0.1
    dense = rng.uniform(-1, 1, (samples, SIZE, SIZE)) * (pattern.ones.toarray() > 0)
    dense = (dense + dense.swapaxes(1, 2) if symmetric else dense) + 30 * np.eye(SIZE)
    entries = np.hstack([pattern.entries(sp.csr_array(matrix)) for matrix in dense])
    block = rng.standard_normal((SIZE, samples))
    np.testing.assert_allclose(pattern.times(entries, block), np.einsum("sij,js->is", dense, block), atol=1e-12)
    dense = np.where(pinned | pinned[:, None], np.eye(SIZE), dense)
    expected = np.linalg.solve(dense, block.T[..., None])[..., 0].T
    return DirectSolver(pattern, rng.permutation(SIZE), pinned, symmetric), entries, block, expected


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("samples", [1, 37])
def test_each_sample_is_solved_with_its_own_matrix(symmetric, samples):
    solver, entries, block, expected = made_up(symmetric, samples)
    np.testing.assert_allclose(solver.solve(entries, block), expected, atol=1e-13)
    np.testing.assert_allclose(solver.prepared(entries)(block), expected, atol=1e-13)


@pytest.mark.parametrize("symmetric", [True, False])
def test_shared_matrices_are_factorized_in_the_lanes_or_afresh(symmetric, monkeypatch):
    solver, entries, block, expected = made_up(symmetric, 5)
    matrices = np.split(entries, 5, axis=1)
    in_lanes = solver.factors(matrices)
    monkeypatch.setattr(linear_solver, "_WORTH_BLOCKING", 0)
    for sample, pair in enumerate(zip(in_lanes, map(solver.factor, matrices), strict=True)):
        for factor in pair:
            np.testing.assert_allclose(factor.solve(block)[:, sample], expected[:, sample], atol=1e-13)
