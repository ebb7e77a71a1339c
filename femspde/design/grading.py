"""Whether levels that are refined locally pay, and where to refine them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.design.local_errors import LocalErrors, Measure
from femspde.design.requirements import Doubt
from femspde.design.singularities import Singularities, singularities
from femspde.mesh.bisection import Bisection, edges_of, long_enough
from femspde.mesh.locating import locate
from femspde.mesh.repair.wording import counted, place
from femspde.mesh.simplicial import Mesh
from femspde.space.graded_ladder import Grading
from femspde.space.interfaces import cut_cells, has_jumps
from femspde.space.mesh_ladder import MeshLadder

# Halving a cell adds about six, with its neighbours', and removes three quarters of its error. Beyond this many
# times the mean error, that beats halving all cells.
_WORTH_HALVING = 4.0
_MOST_ROUNDS = 14
# By dimension: level 0 may have the first number of times the user's cells, or the second number of cells. A run
# needs three or four levels, and the last must still fit.
_MOST_CELLS = ((3, 200), (3, 1200), (2, 1500))
# By dimension: the cells of a level that takes some seconds. The two kinds of levels are compared there.
_COMPARED_AT = (2_000, 200_000, 100_000)
# By dimension: the saving of unknowns must be this many times what the grading adds to the first levels, up to the
# second factor. Along a line unknowns are so cheap that the steps rule the cost.
_LEAST_SAVING, _MOST_ADDED = (10.0, 1.5, 1.5), 3.0
# With more, the two levels that must follow would not fit in a few gigabytes.
_CELLS_FOR_LAYERS = 6000


@dataclass(frozen=True)
class Layer:
    """A feature that cells miss unless they are down to this size, at these (points, coordinates)."""

    points: Floats
    size: float


@dataclass(frozen=True)
class Choice:
    """`grading` is None for uniform levels, and `singular` if nothing was measured."""

    reason: str
    grading: Grading | None = None
    singular: Singularities | None = None

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return self.singular.doubts if self.singular else ()


@dataclass(frozen=True, eq=False)
class _Base:
    """A mesh for level 0, with the first pilot's cell that holds each of its own, and its part of the ridges."""

    errors: LocalErrors
    ancestors: Indices
    ridges: Indices


def choose_levels(ladder: MeshLadder, measure: Measure, layers: Sequence[Layer], may_raise_degree: bool) -> Choice:
    mesh = _showing(ladder.mesh, layers)
    if (first := measure(mesh)) is None:
        return Choice("Every cell is halved on each level, since the local errors are too costly to measure.")
    # Along a line the spaces take a jump in exactly. In 3-D the cut cells would soon outnumber all others.
    follows_jumps = mesh.dim == 2 and has_jumps(mesh, ladder.operators)
    # Once no corner holds them back, quadratic elements have their full order. A jump still would.
    degree = 2 if may_raise_degree and mesh.dim == 2 and not follows_jumps else ladder.degree
    singular = singularities(first, measure, degree, ladder.operators)
    given = _Base(first, np.arange(len(mesh.cells)), singular.ridges)
    savings = {base: _saving(ladder, mesh, base, singular, follows_jumps) for base in (given, _graded(given, measure))}
    gains = {base: each / min(len(base.ancestors) / len(mesh.cells), _MOST_ADDED) for base, each in savings.items()}
    base = max(gains, key=gains.__getitem__)
    if gains[base] < _LEAST_SAVING[mesh.dim - 1]:
        reason = "Every cell is halved on each level, since the pilot finds the error spread evenly enough."
        return Choice(reason, None, singular)
    grading = Grading(base.errors.mesh, singular.vertices, base.ridges, singular.halvings, follows_jumps, degree)
    reason = _reason(ladder.mesh, grading, singular, savings[base])
    return Choice(reason, grading, singular)


def _showing(mesh: Mesh, layers: Sequence[Layer]) -> Mesh:
    """With cells that are small enough for the pilot to feel each layer, or as it is if those are too many."""
    finer = mesh
    for layer in layers:
        while True:
            cells = np.unique(locate(finer, finer.to_local(layer.points), 0.0)[0])
            edges = edges_of(finer.cells[cells]).reshape(-1, 2)
            if not len(edges := long_enough(finer, edges, 1.01 * layer.size)):
                break
            if len((finer := Bisection(finer, edges).mesh).cells) > len(mesh.cells) + _CELLS_FOR_LAYERS:
                return mesh
    return finer


def _graded(base: _Base, measure: Measure) -> _Base:
    """Refined until no cell's error stands out."""
    factor, least = _MOST_CELLS[base.errors.mesh.dim - 1]
    most = max(factor * len(base.ancestors), least)
    for _ in range(_MOST_ROUNDS):
        mesh, on_cells = base.errors.mesh, base.errors.on_cells
        edges = long_enough(mesh, edges_of(mesh.cells[on_cells > _WORTH_HALVING * on_cells.mean()]).reshape(-1, 2))
        step = Bisection(mesh, edges)
        if not len(edges) or len(step.mesh.cells) > most or (errors := measure(step.mesh)) is None:
            break
        base = _Base(errors, base.ancestors[step.parents], step.pieces(base.ridges))
    return base


def _saving(ladder: MeshLadder, first: Mesh, base: _Base, singular: Singularities, follows_jumps: bool) -> float:
    """How many times the unknowns uniform levels would need, from the order of each cell's error on those."""
    graded, errors, best = base.errors.mesh, base.errors.on_cells, 2.0 * ladder.degree
    orders = np.full(len(graded.points), best)
    orders[singular.vertices] = np.minimum(singular.orders, best)
    orders = orders[graded.cells].min(axis=1)
    if follows_jumps:
        orders[cut_cells(graded, ladder.operators)] = 1
    dim, cells = graded.dim, max(_COMPARED_AT[graded.dim - 1], 2**graded.dim * len(graded.cells))
    widths = (first.cell_measures[base.ancestors] / graded.cell_measures * len(first.cells) / cells) ** (1 / dim)
    saving = (errors @ widths**orders / errors.sum()) ** (dim / best) * cells / len(graded.cells)
    if first is ladder.mesh:
        return float(saving)
    # Uniform levels would need the layers' cells everywhere.
    return float(saving * max(1, first.measure / np.median(first.cell_measures) / len(first.cells)))


def _reason(mesh: Mesh, grading: Grading, singular: Singularities, saving: float) -> str:
    base, further = grading.base, []
    if len(singular.vertices):
        where = counted(len(singular.vertices), "singular vertex", "singular vertices")
        further.append(f"{where}, such as {place(base.points[singular.vertices[0]])}")
    if grading.follows_jumps:
        further.append("the jumps of the diffusivity")
    finest = place(base.points[base.cells[base.cell_measures.argmin()]].mean(axis=0))
    start = f" Level 0 has {len(base.cells):,} cells for the {len(mesh.cells):,} given, the finest at {finest}."
    rounded = round(saving, 1 - int(math.log10(saving)))
    return (
        f"Refined locally, since the pilot projects {rounded:,.0f} times fewer unknowns."
        + start * (len(base.cells) > len(mesh.cells))
        + f" Each level refines further at {' and at '.join(further)}." * bool(further)
    )
