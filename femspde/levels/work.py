"""Counted work and memory of a level, from its sizes alone. Work is in nanoseconds on a nominal core."""

import math

from femspde.kernels.lane_arrays import LANES
from femspde.kernels.octets import OCTET
from femspde.levels.discretization import Discretization
from femspde.levels.paths import batch_samples
from femspde.noise.covariances import Brownian
from femspde.problem.initial import Series
from femspde.scheme.plan import Plan
from femspde.space.eigenmodes import with_guard_modes

_COMPILED_PASS, _NUMPY_PASS = 0.2, 4.0  # one term on one value
_KEPT_SHARE = 0.55  # of the memory that it takes to make a factor
_POLES = 5  # in a typical rational approximation
_PYTHON_STEP = 1.6e4  # the calls of one step that is not fused, whatever its size
_PYTHON_SOLVE = 2e5  # those that assemble and solve with a new matrix
# Typical numbers: of solves where the matrices depend on the state, and of groups that share a matrix.
_SOLVES_IN_A_STEP, _NEWTON_SOLVES, _GROUPS_IN_A_BATCH = 2.3, 12, 3
_QUANTILE, _FIELD_VALUE = 60.0, 12.0  # a distribution's inverse, and a random field's normal and function at a node
_OWN_FACTORS = 3  # A solve reads a factor for each sample, and so takes this many times as long as with a shared one.


class LevelCosts:
    def __init__(self, discretization: Discretization, plan: Plan) -> None:
        self._discretization, self._statement, self.plan = discretization, discretization.statement, plan
        self.footprint = discretization.ladder.footprint(plan.resolution)
        self.values = len(self._statement.fields) * self.footprint.dofs
        self._sources = list(zip(self._statement.covariances, plan.modes, strict=True))
        self._modal = not discretization.ladder.nodal
        self.fused = discretization.compiled and not (self._modal or self._statement.solves_each_sample)
        self.nodes = self.footprint.nodes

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
                work += (self._solves(covariance.power) + 0.3) * footprint.solve_work
            elif covariance.work_per_mode is not None:
                work += modes * covariance.work_per_mode + 2 * footprint.nodes
            elif term.acts_on_modes(self._statement, not self._modal):
                work += modes + self._discretization.compiled * footprint.transform_work
            elif self._modal and covariance.power is not None:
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
            bool(statement.drift or statement.flux),
        )
        work += (4 + 8 * statement.differentiates) * one_pass * nodal
        for term, (_, modes) in zip(statement.terms, self._sources, strict=False):
            calls = term.calls(milstein, modes or 0)
            if term.acts_on_modes(statement, not self._modal) and not self._discretization.compiled:
                dense = 0 if self._modal else 4 * footprint.mode_work
                work += fields * (modes or 0) * (dense + 1.2 * calls * _NUMPY_PASS)
            else:
                work += calls * one_pass
                nodal = True
        # The first and last passes count on levels with few steps. A spectral field's moments need a fine grid.
        ends = 2.5 * self.values + fields * footprint.transform_work * (0.5, 1, 4)[self._discretization.dim - 1]
        return self.plan.steps * (work + nodal * transforms + self._matrix_work) + ends + self._input_work

    @property
    def _input_work(self) -> float:
        """Drawing the random parameters of one path, and the factors that it keeps."""
        statement, footprint = self._statement, self.footprint
        count = sum(len(each.covariances) for each in statement.inputs.values())
        work = len(statement.fields) * footprint.sample_work * self._keeps_factors
        for covariance, modes in self._sources[len(self._sources) - count :]:
            if isinstance(covariance, Brownian):
                work += _QUANTILE
            else:
                work += (modes or 0) * (covariance.work_per_mode or footprint.mode_work) + _FIELD_VALUE * self.nodes
        return work

    @property
    def _keeps_factors(self) -> bool:
        return self._statement.keeps_factors and not self._statement.steady

    @property
    def python_calls(self) -> float:
        """Nanoseconds for one step of a batch, whatever its size."""
        statement = self._statement
        solves = self._own_solves or 0.5 * bool(statement.varying or statement.has_drawn_operator)
        return _PYTHON_STEP * (1 + len(statement.terms)) * (not self.fused) + _PYTHON_SOLVE * solves

    @property
    def block_memory(self) -> int:
        """For the matrices that a group of samples has of its own."""
        statement, footprint = self._statement, self.footprint
        each = footprint.sample_memory if statement.is_random else footprint.factor_memory
        if self._keeps_factors:
            # Each of up to five paths has those of its whole batch.
            each *= 5 * batch_samples(self.values, fused=False) // OCTET
        return len(statement.fields) * each * bool(self._own_solves or statement.varying or self._keeps_factors)

    @property
    def _own_solves(self) -> float:
        """How often a step assembles and factorizes for each sample."""
        statement = self._statement
        if statement.steady:
            return 1 if statement.is_linear else _NEWTON_SOLVES
        if statement.is_quasilinear:
            return _SOLVES_IN_A_STEP
        return 1.0 * (statement.has_drawn_operator and not self._keeps_factors)

    @property
    def _matrix_work(self) -> float:
        """Without randomness, a group shares one sample's."""
        statement, footprint = self._statement, self.footprint
        shared = len(statement.fields) * footprint.refactor_work / LANES
        if self._keeps_factors:
            return _OWN_FACTORS * len(statement.fields) * footprint.solve_work + _NUMPY_PASS * self.values
        if not self._own_solves:
            return shared * bool(statement.varying) / (_GROUPS_IN_A_BATCH if statement.is_random else 1)
        return self._own_solves * (len(statement.fields) * footprint.sample_work if statement.is_random else shared)

    @property
    def setup_work(self) -> float:
        footprint = self.footprint
        dense = sum(width * (0.6 * width + 100) * footprint.dofs + width**3 for width in self._dense_widths)
        factors = self._factors + len(self._statement.fields) * self._more_lengths
        return footprint.mesh_work + factors * footprint.factor_work + dense

    @property
    def memory(self) -> int:
        dense = sum(46 * width * (self.footprint.dofs + width) for width in self._dense_widths)
        summed = [modes or 0 for covariance, modes in self._sources if covariance.work_per_mode is not None]
        dense += sum(40 * modes + 100 * int(self.nodes) for modes in summed)
        # A mesh keeps a factor for each length of step, also for those of the coarser time grids.
        coarser = math.log(max(1, self.plan.steps / self._discretization.first_steps), 4)
        fields = len(self._statement.fields)
        kept = fields * (1 + self._more_lengths + coarser) + sum(self._solves(power) + 1 for power in self._solved)
        factors = _KEPT_SHARE * kept + (1 - _KEPT_SHARE) * fields  # One at a time is being built.
        return self.footprint.mesh_memory + int(factors * self.footprint.factor_memory) + dense

    @property
    def _more_lengths(self) -> int:
        return len(self.plan.grid.distinct_lengths) - 1

    @property
    def _noise_sources(self) -> list:
        return self._sources[: len(self._statement.terms)]

    @property
    def _solved(self) -> set[float | None]:
        """The smoothness of each noise that comes from sparse solves."""
        return {covariance.power for covariance, modes in self._sources if modes is None}

    @property
    def _factors(self) -> float:
        return len(self._statement.fields) + 1 + sum(self._solves(smoothness) - 0.5 for smoothness in self._solved)

    @property
    def _dense_widths(self) -> set[int]:
        """The columns of each dense matrix of modes."""
        widths = {
            modes
            for covariance, modes in self._sources
            if modes and covariance.work_per_mode is None and (not self._modal or covariance.is_factorized)
        }
        if not self._modal and any(isinstance(entry, Series) for entry in self._statement.initial):
            widths.add(self.plan.series_modes)
        return {min(self.footprint.dofs, with_guard_modes(width)) for width in widths}

    @staticmethod
    def _solves(smoothness: float | None) -> int:
        return 1 if smoothness in (0, 2) else _POLES
