"""Which problems may get levels that are refined locally, and the pilots that measure their errors."""

import numpy as np

from femspde.design.grading import Choice, Layer, choose_levels
from femspde.design.local_errors import LocalErrors, local_errors
from femspde.design.pilot import MOST_STEPS_OF_GRID
from femspde.design.requirements import MeshRequirement
from femspde.design.search.search import Search
from femspde.errors import FemspdeError
from femspde.functions import UserFunction
from femspde.kernels.lane_arrays import LANES
from femspde.levels.discretization import Discretization
from femspde.levels.regularity import noise_order
from femspde.mesh.coarsening import SHARP
from femspde.mesh.curves import placed
from femspde.mesh.features import feature_dimensions
from femspde.mesh.refinement import refine
from femspde.mesh.report import is_convex
from femspde.mesh.simplicial import Mesh
from femspde.problem.problem import Statement
from femspde.scheme.solver import Solver
from femspde.space.mesh_ladder import MeshLadder
from femspde.space.operator import is_zero
from femspde.space.protocol import Footprint, Ladder

REFINEMENTS = ("auto", "uniform")
# Counted nanoseconds for all the pilots. It takes at least four to learn anything.
_MOST_WORK, _FEWEST_PILOTS = 6e9, 4
# With fewer facets, the chords of a curved side may meet as sharply as at a corner.
_COARSE = 1000
# Orders of the error: the first is slower than a crack's, which is measured at 0.9 or more. The others, by dimension,
# take in the corner of an L.
_VERY_SLOW, _SLOW = 0.8, (0.0, 1.6, 2.6)


def refinement_of(discretization: Discretization, search: Search, pilot: Solver, any_elements: bool) -> Choice:
    """`pilot` is the one on the coarsest space. `any_elements` says that the user has left those open."""
    ladder = discretization.ladder
    if not isinstance(ladder, MeshLadder):
        return Choice("Each level has more modes.")
    if why := _why_uniform(discretization, search):
        return Choice(f"Every cell is halved on each level, since {why}.")
    steps, spent = min(pilot.steps, MOST_STEPS_OF_GRID), list[float]()

    def measure(mesh: Mesh) -> LocalErrors | None:
        price = ladder.price_with_midpoints(mesh)
        work = price.mesh_work + len(pilot.plan.grid.distinct_lengths) * price.factor_work
        work += steps * LANES * len(ladder.operators) * price.solve_work
        work += steps * len(ladder.operators) * _for_matrices(discretization.statement, price)
        if (sum(spent) + work if spent else _FEWEST_PILOTS * work) > _MOST_WORK:
            return None
        spent.append(work)
        try:
            space = ladder.with_midpoints(mesh)
            solver = Solver(search.statement_on(space), space, pilot.plan, pilot.stepper, False)
            return local_errors(mesh, space, solver, discretization.quantities)
        except FemspdeError:
            return None  # The run will meet it too.

    # Fronts, and fields that must stay positive, are at home in linear elements.
    is_smooth = search.linearity.drift_is_linear and not discretization.statement.positive
    return choose_levels(ladder, measure, _layers(search), any_elements and is_smooth)


def for_singularities(choice: Choice, ladder: Ladder) -> tuple[MeshRequirement, ...]:
    """The meshes that an answer must rest on, because a slow error could hide under those of the first levels."""
    slowest, mesh = choice.singular.orders.min(initial=np.inf) if choice.singular else np.inf, ladder.mesh
    if choice.grading and slowest < _VERY_SLOW:
        # The levels up to 0 gain only one halving each at such a vertex.
        return (MeshRequirement("The error falls very slowly around a vertex.", 0),)
    if not (ladder.coarsest < 0 and (slowest < _SLOW[mesh.dim - 1] or mesh.is_slit)):
        return ()
    # Its difference from the next is then so large that all later ones seem to fall fast.
    reason = "The coarsest space misses much of a crack or a corner."
    return (MeshRequirement(reason, ladder.coarsest + 1, misleading=mesh.dim == 3 and mesh.is_slit),)


def _has_corners(mesh: Mesh) -> bool:
    """Whether some may be re-entrant. The facets of a round side are seldom quite convex."""
    if is_convex(mesh):
        return False
    while mesh.curves and len(mesh.boundary_facets) < _COARSE:
        mesh = refine(mesh)[0]
    mesh = placed(mesh)
    return bool((feature_dimensions(mesh, np.zeros(len(mesh.boundary_facets), int), SHARP) < mesh.dim - 1).any())


def _for_matrices(statement: Statement, price: Footprint) -> float:
    """The work of a pilot's step on the matrices that it makes anew. Those of the state take three solves or so."""
    if not statement.is_quasilinear:
        return price.refactor_work * bool(statement.varying)
    return 3 * (LANES * price.sample_work if statement.is_random else price.refactor_work)


def _layers(search: Search) -> list[Layer]:
    """Other narrow features are integrated, so the pilot feels them on any mesh. Those of a diffusivity are not."""
    found = [each.features for each in search.entries if each.role.name == "diffusivity" and not each.integrated]
    return [Layer(each.separation.roughest, each.width.size) for each in found if each.separation and each.width]


def _why_uniform(discretization: Discretization, search: Search) -> str:
    statement = discretization.statement
    operators = statement.operators
    if len(operators[0].periods):
        return "periodic sides must keep matching"
    functions = [entry.features.probe.function for entry in search.all_entries]
    if statement.has_random_fields or any(each.drawn and each.uses("x") for each in functions):
        return "each sample may have its error somewhere else"
    if discretization.needs_chain or operators[0].all_nodes or statement.oscillates:
        return "tiny cells would need tiny steps in this equation"
    if discretization.fitted_stepper.carries:
        return "the flow carries the error along"
    if noise_order(statement) < 2:
        return "rough noise leaves an error everywhere"
    pieces = [
        each
        for operator in operators
        for term in operator.terms
        for each in (term.diffusivity, term.reaction, term.capacity)
    ]
    # Without any of these no pilot is run, so that the simplest problems pay nothing.
    causes = (
        any(len(each) > 1 or any(isinstance(piece, UserFunction) for piece in each.values()) for each in pieces)
        or any(
            each.sources or len(each.sides) > 1 or not all(is_zero(side.data) for side in each.sides)
            for each in operators
        )
        or any(entry.features.separation for entry in search.entries)
        or _has_corners(statement.mesh)
    )
    return "" if causes else "the domain has no re-entrant corner and the data are smooth"
