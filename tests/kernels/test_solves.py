import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass

from femspde.kernels.elimination import NotPositiveDefiniteError, decompose
from femspde.kernels.factor import Factor
from femspde.kernels.inverse import inverse_diagonal
from femspde.kernels.lane_arrays import as_block
from femspde.kernels.ordering import elimination_order
from femspde.kernels.sparse import Rows
from femspde.kernels.stepping import StepMatrices

MESHES = [skfem.MeshLine().refined(6), skfem.MeshTri().refined(4), skfem.MeshTet().refined(3)]


def matrices(mesh, tau):
    basis = skfem.Basis(mesh, mesh.elem())
    b, s = sp.csr_array(mass.assemble(basis)), sp.csr_array(laplace.assemble(basis))
    order = elimination_order(b, mesh.p.T)
    assert sorted(order) == list(range(mesh.nvertices))
    return b[order][:, order], (b + tau * s)[order][:, order]


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("samples", [1, 32, 70])
@pytest.mark.parametrize("tau", [1e-4, 1.0])
def test_solve_and_product_agree_with_scipy(mesh, samples, tau):
    _, matrix = matrices(mesh, tau)
    block = np.random.default_rng(0).standard_normal((matrix.shape[0], samples))
    expected = splu(matrix.tocsc()).solve(block)
    np.testing.assert_allclose(Factor.of(matrix).solve(block), expected, atol=1e-11 * np.abs(expected).max())
    np.testing.assert_allclose(Rows.of(matrix[::2]).times(block), matrix[::2] @ block, atol=1e-13 * matrix.max())


@pytest.mark.parametrize("mesh", MESHES)
def test_update_of_two_fields_agrees_with_scipy(mesh):
    (b, first), (_, second) = matrices(mesh, 0.01), matrices(mesh, 0.3)
    rng = np.random.default_rng(1)
    y, z = rng.standard_normal((2, 2, b.shape[0], 96))
    loads = b.max() * rng.standard_normal((2, b.shape[0]))
    x = [splu(m.tocsc()).solve(b @ z[f] + loads[f, :, None]) for f, m in enumerate([first, second])]
    step = StepMatrices(Rows.of(sp.block_diag([b, b])), Factor.stacked([decompose(first), decompose(second)]))
    state = as_block(y)
    step.update(state, as_block(z), loads.reshape(1, -1), (2.0, -0.5, 0.25))
    np.testing.assert_allclose(state, 2 * np.array(x) - 0.5 * y + 0.25 * z, atol=1e-10)


@pytest.mark.parametrize("mesh", MESHES)
def test_inverse_diagonal_and_whitening_agree_with_dense_algebra(mesh):
    _, matrix = matrices(mesh, 0.1)
    dense = matrix.toarray()
    np.testing.assert_allclose(inverse_diagonal(matrix), np.linalg.inv(dense).diagonal(), rtol=1e-9)
    np.testing.assert_allclose(Factor.of(matrix).whiten(np.linalg.cholesky(dense)), np.eye(len(dense)), atol=1e-9)


def test_indefinite_matrix_is_refused():
    with pytest.raises(NotPositiveDefiniteError):
        Factor.of(matrices(MESHES[1], -1.0)[1])


@pytest.mark.parametrize("size", [1, 2, 5, 33, 70, 203])
@pytest.mark.parametrize("density", [0.0, 0.05, 1.0])
def test_any_pattern_in_any_order_agrees_with_dense_algebra(size, density):
    rng = np.random.default_rng(2)
    half = np.tril(rng.standard_normal((size, size)) * (rng.random((size, size)) < density), -1)
    dense = half + half.T
    dense += np.diag(1 + np.abs(dense).sum(axis=1))
    lower, pivots = decompose(sp.csr_array(dense))
    np.testing.assert_allclose((lower.toarray() + np.eye(size)) * pivots**0.5, np.linalg.cholesky(dense), atol=1e-12)
    block = as_block(rng.standard_normal((size, 64)))
    out = block.copy()
    Factor.of(sp.csr_array(dense)).solve_into(block, out, -3.0, add=True)
    np.testing.assert_allclose(out, block - 3 * np.linalg.solve(dense, block), atol=1e-12)


def test_dissection_fills_less_than_minimum_degree_and_ignores_units():
    mesh = skfem.MeshTet.init_tensor(*3 * [np.linspace(0, 1, 13)])
    matrix = sp.csr_array(mass.assemble(skfem.Basis(mesh, mesh.elem())))
    order = elimination_order(matrix, mesh.p.T)
    minimum_degree = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    assert decompose(matrix[order][:, order])[0].nnz < 0.95 * (minimum_degree.L.nnz - mesh.nvertices)
    for scale, shift in [(1e-9, 0), (3e7, -1e7), (0.7, 5e6)]:
        np.testing.assert_array_equal(elimination_order(matrix, scale * mesh.p.T + shift), order)
