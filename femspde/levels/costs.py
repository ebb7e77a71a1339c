"""Counted work and memory of a level, from its sizes alone. Work is in nanoseconds on a nominal core."""

import math
from collections.abc import Sequence

from femspde.execution.blocks import BLOCK_WORK
from femspde.kernels.blocks import LANES
from femspde.levels.discretization import Discretization
from femspde.levels.paths import batch_samples, window_steps
from femspde.mlmc import Cost
from femspde.noise.covariances import Kernel, Matern, smoothness_of
from femspde.problem.initial import Series
from femspde.problem.terms import Additive, NonLocal
from femspde.scheme.increment import acts_on_modes
from femspde.scheme.plan import Plan
from femspde.space.eigenmodes import with_guard_modes
from femspde.space.spectral_ladder import NODES_PER_MODE

_NORMAL = 2.5  # drawing one
_COMPILED_PASS, _NUMPY_PASS = 0.2, 4.0  # one term on one value
_PYTHON_STEP = 1.6e4  # the calls of one step that is not fused, whatever its size
_POLES = 5  # in a typical rational approximation


class LevelCosts:
    def __init__(self, discretization: Discretization, plan: Plan) -> None:
        self._discretization, self._statement, self.plan = discretization, discretization.statement, plan
        self.footprint = discretization.ladder.footprint(plan.resolution)
        self.values = len(self._statement.fields) * self.footprint.dofs
        self._sources = list(zip(self._statement.covariances, plan.modes, strict=True))
        self._cheap_modes = discretization.ladder.modal
        self.fused = discretization.compiled and not self._cheap_modes
        self.nodes = self.footprint.dofs * (NODES_PER_MODE[discretization.dim - 1] if self._cheap_modes else 1)

    @property
    def normals(self) -> float:
        """For one sample's whole Brownian path."""
        return self.plan.steps * sum(modes or self.footprint.dofs for _, modes in self._noise_sources)

    @property
    def noise_work(self) -> float:
        """Turning one sample's normals into increments."""
        footprint, work = self.footprint, 0.0
        for term, (covariance, modes) in zip(self._statement.terms, self._sources, strict=False):
            if modes is None:
                work += (self._solves(smoothness_of(covariance)) + 0.3) * footprint.solve_work
            elif acts_on_modes(term, self._statement, not self._cheap_modes):
                work += modes + self._discretization.compiled * footprint.transform_work
            elif self._cheap_modes and smoothness_of(covariance) is not None:
                work += footprint.transform_work
            else:
                work += footprint.mode_work * (modes + 8)
        return self.plan.steps * work

    @property
    def path_work(self) -> float:
        """One path of one sample, given its increments."""
        footprint, statement = self.footprint, self._statement
        fields, milstein = len(statement.fields), self._discretization.method != "euler"
        one_pass = fields * self.nodes * (_COMPILED_PASS if self._discretization.compiled else _NUMPY_PASS)
        transforms = 2 * fields * footprint.transform_work
        work, nodal = (
            fields * footprint.solve_work + self.values * (_COMPILED_PASS if self.fused else 1.5),
            statement.drift is not None,
        )
        work += 4 * one_pass * nodal
        for term, (_, modes) in zip(statement.terms, self._sources, strict=False):
            calls = 0.3 if isinstance(term, Additive) else 1 + milstein
            if milstein and getattr(term, "trace", 0) is None:
                calls += 2 * (modes or 0)
            if acts_on_modes(term, statement, not self._cheap_modes) and not self._discretization.compiled:
                dense = 0 if self._cheap_modes else 4 * footprint.mode_work
                work += fields * (modes or 0) * (dense + 1.2 * calls * _NUMPY_PASS)
            else:
                work += calls * one_pass * (2 if isinstance(term, NonLocal) else 1)
                nodal = True
        # The first and last passes count on levels with few steps. A spectral field's moments need a fine grid.
        ends = 2.5 * self.values + fields * footprint.transform_work * (0.5, 1, 4)[self._discretization.dim - 1]
        return self.plan.steps * (work + nodal * transforms) + ends

    @property
    def setup_work(self) -> float:
        footprint = self.footprint
        dense = sum(width * (0.6 * width + 100) * footprint.dofs + width**3 for width in self._dense_widths)
        return footprint.mesh_work + self._factors * footprint.factor_work + dense

    @property
    def memory(self) -> int:
        dense = sum(46 * width * (self.footprint.dofs + width) for width in self._dense_widths)
        return self.footprint.mesh_memory + int(self._factors * self.footprint.factor_memory) + dense

    @property
    def _noise_sources(self) -> list:
        return self._sources[: len(self._statement.terms)]

    @property
    def _factors(self) -> float:
        solved = {smoothness_of(covariance) for covariance, modes in self._sources if modes is None}
        return len(self._statement.fields) + 1 + sum(self._solves(smoothness) - 0.5 for smoothness in solved)

    @property
    def _dense_widths(self) -> set[int]:
        """The columns of each dense matrix of modes."""
        widths = {
            modes
            for covariance, modes in self._sources
            if modes and (not self._cheap_modes or isinstance(covariance, Kernel | Matern))
        }
        if not self._cheap_modes and any(isinstance(entry, Series) for entry in self._statement.initial):
            widths.add(self.plan.series_modes)
        return {min(self.footprint.dofs, with_guard_modes(width)) for width in widths}

    @staticmethod
    def _solves(smoothness: float | None) -> int:
        return 1 if smoothness in (0, 2) else _POLES


def cost_of(discretization: Discretization, fine: Plan, partners: Sequence[Plan], antithetic: bool) -> Cost:
    """Of one sample of these coupled paths. Levels below them take at most as much memory again as a partner."""
    upper, lower = LevelCosts(discretization, fine), [LevelCosts(discretization, plan) for plan in partners]
    work = _NORMAL * upper.normals + upper.noise_work + (1 + antithetic) * upper.path_work + 20
    work += sum(level.noise_work + level.path_work + 0.3 * upper.normals for level in lower)
    samples, terms = batch_samples(upper.values, upper.fused), len(discretization.statement.terms)
    if not upper.fused:
        steps = (1 + antithetic) * fine.steps + sum(plan.steps for plan in partners)
        calls = _PYTHON_STEP * (1 + terms) * steps
        work += calls / min(samples, max(LANES, (BLOCK_WORK - calls) / work))
    period = math.lcm(*(fine.steps // plan.steps for plan in partners))
    window = window_steps(fine.steps, period, samples * upper.nodes)
    at_nodes = (4 if discretization.compiled else 8) * upper.nodes / upper.footprint.dofs
    states = (4 if upper.fused else 8 + at_nodes) + antithetic + len(partners) + 3 * (None in fine.modes)
    block = samples * (8 * states * upper.values + 8 * window * terms * upper.nodes)
    memory = upper.memory + (2 * max(level.memory for level in lower) if lower else upper.memory // 3)
    return Cost(work, upper.setup_work, int(memory), int(block))
