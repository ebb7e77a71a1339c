import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass

from femspde.kernels.blocks import as_block
from femspde.kernels.factor import Factor, NotPositiveDefiniteError, decompose
from femspde.kernels.inverse import inverse_diagonal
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
