import numpy as np
import pytest
from steady_states import SEALED, energy

import femspde as fs
from femspde.problem.problem import Statement
from femspde.space.choice import ladder_of
from femspde.space.interfaces import cut_cells, has_jumps

ACROSS = {"left": fs.Dirichlet(1), "right": fs.Dirichlet(0), ...: SEALED}


def operators(mesh, diffusivity):
    return Statement(fs.Problem(mesh, diffusivity=diffusivity, boundary=ACROSS)).operators


def conductance(mesh, diffusivity, level=0):
    return energy(ladder_of("fem", mesh, operators(mesh, diffusivity), 1).space(level))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("axis", "exact"), [(0, 1 / (0.7 + 0.3 / 0.02)), (1, 0.7 + 0.3 * 0.02)])
def test_a_layer_inside_cells_conducts_in_series_and_in_parallel(dim, axis, exact):
    def layer(x):
        return np.where((x[axis] > 0.33) & (x[axis] < 0.63), 0.02, 1.0)

    # A part's share of a cell is known to 1%, and the cut cells hold under half of the layer.
    assert conductance(fs.box([1] * dim, 13), layer) == pytest.approx(exact, rel=5e-3)


def test_a_tensor_that_jumps_is_averaged_along_each_direction():
    def inside(x):
        return (x[0] > 0.33) & (x[0] < 0.63)

    def tensor(x):
        return [[np.where(inside(x), 0.02, 1.0), 0], [0, np.where(inside(x), 5.0, 1.0)]]

    assert conductance(fs.box([1, 1], 13), tensor) == pytest.approx(1 / (0.7 + 0.3 / 0.02), rel=5e-3)


def test_a_round_inclusion_converges_to_rayleighs_value_faster_than_first_order():
    share, contrast = np.pi * 0.3**2, (1000 - 1) / (1000 + 1)
    exact = 1 + 2 * share / (1 / contrast - share - 0.305827 * share**4 * contrast)

    def disk(x):
        return np.where((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 < 0.3**2, 1000, 1.0)

    coarse, fine = (abs(conductance(fs.box([1, 1]), disk, level) / exact - 1) for level in (2, 4))
    assert fine < coarse / 16
    assert fine < 1e-3


def test_only_a_jump_inside_cells_counts_as_one():
    mesh = fs.box([1, 1])
    assert has_jumps(mesh, operators(mesh, lambda x: 1 + (x[0] > 0.3)))
    assert not has_jumps(mesh, operators(mesh, lambda x: 2 + np.tanh(100 * (x[0] - 0.3))))
    assert len(cut_cells(mesh, operators(mesh, lambda x: 1 + (x[0] > 0.25)))) == 0


def test_a_solid_with_a_jump_inside_cells_gets_linear_elements():
    mesh = fs.box([1, 1, 1])
    names = [ladder_of(None, mesh, operators(mesh, lambda x, at=at: 1 + (x[0] > at)), 1).name for at in (0.3, 0.25)]
    assert names == ["fem", "fem2"]
