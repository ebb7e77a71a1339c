"""Work that is cut into parts for idle workers gives what SciPy and NumPy give for the whole."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from femspde.kernels.factor import Factor
from femspde.kernels.sparse import Rows
from femspde.sharing import helpers, product

SIZE, SAMPLES = 20_001, 150
MATRIX = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(SIZE, SIZE), format="csr")


@pytest.fixture
def block():
    """The tasks run last to first, and the test fails unless some work was cut up."""
    counts = []

    def backwards(tasks):
        counts.append(len(tasks))
        for task in reversed(tasks):
            task()

    token = helpers.set(backwards)
    yield np.random.default_rng(1).standard_normal((SIZE, SAMPLES))
    helpers.reset(token)
    assert max(counts) > 1


def test_a_sparse_product_in_parts(block):
    np.testing.assert_allclose(Rows.of(MATRIX).times(block), MATRIX @ block, atol=1e-13)


def test_a_solve_in_parts(block):
    np.testing.assert_allclose(Factor.of(MATRIX).solve(block), spsolve(MATRIX, block), atol=1e-13)


def test_a_product_with_a_stack_in_parts(block):
    stack = np.random.default_rng(2).standard_normal((3, SAMPLES, 32))
    np.testing.assert_allclose(product(block, stack), block @ stack, atol=1e-12)
