"""Fronts that are thinner than the cells.

A nonlinear drift that grows at the rate λ makes fronts about √(κ / λ) wide. On wider cells they stick, or jump from
node to node, and the quantities then hardly change from one level to the next.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from femspde.arrays import Floats
from femspde.errors import FemspdeError
from femspde.functions import read_only
from femspde.kernels.blocks import LANES
from femspde.levels.discretization import Discretization
from femspde.levels.level import Level
from femspde.levels.readings import Readings
from femspde.levels.scales.need import Need
from femspde.levels.scales.trial_paths import states_after
from femspde.problem.quantities import Quantity
from femspde.scheme.solver import Solver

# Growth by less than e to this power forms no front.
_LEAST_GROWTH = 1.5
# In widths: nodes this far apart let a front of Allen and Cahn's equation move, if not yet at the right speed.
_SPACING = 4.0
# By dimension: the unknowns of the pilot, on which a smooth field changes by far less than `_STEEP` of its range
# from one node to the next.
_PILOT_DOFS, _STEEP = (200, 900, 3000), 0.3
_LOOKS = 4


def may_form_fronts(discretization: Discretization) -> bool:
    """Whether the drift could make fronts that the two coarsest meshes do not resolve."""
    diffusivities = _diffusivities(discretization)
    if discretization.statement.drift is None or not diffusivities.any():
        return False
    if discretization.survey.sensitivity.drift_is_linear:
        return False
    rate = max(_growth_rate(discretization, low, high) for low, high in discretization.ranges)
    return _trusted(discretization, diffusivities[diffusivities > 0].min(), rate) > discretization.ladder.coarsest + 1


def front_need(
    discretization: Discretization,
    quantities: Mapping[str, Quantity],
    rmse: Sequence[float] | None,
    relative: float | None,
) -> Need | None:
    """A few paths show whether fronts form, where the drift could make them."""
    if not may_form_fronts(discretization):
        return None
    ladder, statement, domain = discretization.ladder, discretization.statement, discretization.survey.domain
    diffusivities, end_time = _diffusivities(discretization), statement.problem.end_time
    diffusivity = diffusivities[diffusivities > 0].min()
    level = domain.first(lambda resolution: ladder.footprint(resolution).dofs >= _PILOT_DOFS[discretization.dim - 1])
    plan = discretization.plan(Level(refinements=level))
    solver = discretization.solver(replace(plan, steps=discretization.first_steps * _LOOKS))
    states = states_after(solver, [discretization.first_steps * look for look in range(1, _LOOKS + 1)])
    values = np.array([[solver.space.to_nodes(field) for field in state] for state in states])
    if len(states) < _LOOKS or not np.isfinite(values).all():
        return None
    low, high = values.min(axis=(0, 2, 3)), values.max(axis=(0, 2, 3))
    rate = _growth_rate(discretization, low, high)
    if (refinements := _trusted(discretization, diffusivity, rate)) > level:
        width = math.sqrt(diffusivity / rate)
        # The share of the domain that the fronts fill, or could have swept.
        swept = _front_density(solver, values[:, diffusivities > 0]) * width * (1 + rate * end_time)
        if not swept or _is_negligible(min(swept, 1), discretization, solver, quantities, states, rmse, relative):
            return None
    if refinements <= ladder.coarsest + 1 or (
        refinements <= level and np.ptp(values, axis=2).max() < 0.2 * max(high - low)
    ):
        return None
    cause = f"The {statement.drift} makes fronts about {math.sqrt(diffusivity / rate):.2g} wide."
    return Need(refinements + 1, refinements, cause)


def _diffusivities(discretization: Discretization) -> Floats:
    return np.array([discretization.survey.domain.diffusivity(each) for each in discretization.statement.operators])


def _trusted(discretization: Discretization, diffusivity: float, rate: float) -> int:
    """The fewest refinements on which the fronts of this growth rate move."""
    if rate * discretization.statement.problem.end_time < _LEAST_GROWTH:
        return discretization.ladder.coarsest
    return discretization.survey.domain.with_spacing(_SPACING * math.sqrt(diffusivity / rate))


@np.errstate(all="ignore")
def _growth_rate(discretization: Discretization, low: Floats, high: Floats) -> float:
    """The largest real part of an eigenvalue of ∂F/∂u, for states between these bounds."""
    statement, rng = discretization.statement, np.random.default_rng(0)
    x = read_only(discretization.survey.domain.typical_points[:16].T[..., None])
    shape, spans = (x.shape[1], 37), np.maximum(high - low, 1e-3 * np.abs(high) + 1e-300)
    state = low[:, None, None] + spans[:, None, None] * rng.random((len(low), *shape))
    others = {
        "x": x,
        "t": 0.3711 * statement.problem.end_time,
        "integral": lambda _: np.zeros((1, shape[1])),
        "grad": lambda _: np.zeros((len(x), *shape)),
    }

    def force(values: Floats) -> Floats:
        assert statement.drift is not None
        parts = statement.drift(others | dict(zip(statement.fields, values, strict=True)), shape)
        return np.array([np.broadcast_to(part, shape) for part in parts])

    # Secants over a part of the range also give a threshold a rate.
    steps = np.diag(spans / 50)[..., None, None]
    try:
        slopes = np.array([(force(state + step) - force(state - step)) / (2 * step.max()) for step in steps])
    except FemspdeError:
        return 0.0
    return float(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0).transpose(2, 3, 1, 0)).real.max())


def _front_density(solver: Solver, values: Floats) -> float:
    """The area of fronts in a unit of volume, at most, from (times, fields, nodes, samples) values."""
    nodes = solver.space.nodes
    unit = nodes / np.maximum(np.ptp(nodes, axis=0), 1e-300)
    neighbours = KDTree(unit).query(unit, min(len(nodes), 2 * nodes.shape[1] + 1))[1].T
    ranges = np.maximum(np.ptp(values, axis=2, keepdims=True), 0.2 * np.abs(values).max(axis=(0, 2, 3), keepdims=True))
    density = 0.0
    for others in neighbours[1:]:
        steep = np.abs(values - values[:, :, others]) > _STEEP * ranges
        distances = np.linalg.norm(nodes - nodes[others], axis=1)[:, None]
        density += float((steep / distances).mean(axis=(2, 3)).max()) / 2
    return density


def _is_negligible(
    share: float,
    discretization: Discretization,
    solver: Solver,
    quantities: Mapping[str, Quantity],
    states: list[Floats],
    rmse: Sequence[float] | None,
    relative: float | None,
) -> bool:
    """Whether changing that share of the domain to any other state would leave each quantity within its tolerance."""
    measures = Readings(discretization, quantities).prepare(solver)
    space, final = solver.space, states[-1]
    flat = np.array([np.linspace(each.min(), each.max(), LANES) for each in map(space.to_nodes, final)])
    uniform = np.array([space.from_nodes(np.tile(row, (len(space.nodes), 1))) for row in flat])
    for quantity, tolerance in zip(quantities.values(), rmse or [0.0] * len(quantities), strict=True):
        if quantity.may_jump or quantity.reads_every_step or not quantity.is_mean:
            return False
        measure = measures[quantity.instant.key]
        with np.errstate(all="ignore"):
            typical, reach = abs(measure(final, solver.end_time).mean()), np.ptp(measure(uniform, solver.end_time))
        if not share * reach < 0.3 * max(tolerance, (relative or 0.0) * typical):
            return False
    return True
