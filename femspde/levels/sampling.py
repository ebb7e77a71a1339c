"""Samples of the quantities along coupled paths."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.draws import ALONE
from femspde.errors import SampleError
from femspde.kernels.lane_arrays import LANES, padded
from femspde.kernels.normals import standard_normals
from femspde.levels.blow_ups import diagnosis, is_usable
from femspde.levels.brownian import Leading, Tilt
from femspde.levels.copies import draws_twice
from femspde.levels.costs import cost_of
from femspde.levels.hierarchy import Bundle, Hierarchy
from femspde.levels.paths import Path, Paths, batch_samples
from femspde.levels.readings import Readings
from femspde.levels.regularity import mixed_order, noise_order, slowest_share
from femspde.levels.snapshots import Snapshots
from femspde.levels.statistics import Distances, built_sizes
from femspde.levels.unresolved import Unresolved
from femspde.mlmc import Axis, BlowUp, Cost, Request, Samples, Spread, Term
from femspde.mlmc.protocol import UNRESOLVED, Index
from femspde.mlmc.sobol import MOST_DIRECTIONS, SobolPoints
from femspde.once import Once
from femspde.problem.quantities import Quantity, observed_shares
from femspde.problem.quantities.mean_field import pools_of
from femspde.scheme.plan import Plan

# Drawing one leading direction and bridging it, beside which a sample's own work should not be small.
_DIRECTION_WORK = 25
# Each term should meet a parameter's rare outcome so often. Independent samples then miss it once in 3,000 times.
_MEETINGS = 8


class PathSampler:
    """What the estimator samples. With several partners, each gives its own copy of the quantities.

    only: sample this bundle for every term, in place of the hierarchy's levels.
    fields: also reduce the fields to their moments, at the times that this names.
    distances: also reduce the squared distance of the fine and the coarse paths, at each coarse time.
    tilt: changes the law of the leading directions, for importance sampling.
    floor: leave out the levels below this mesh, and count time levels from this one.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        quantities: Mapping[str, Quantity],
        *,
        only: Bundle | None = None,
        fields: Snapshots | None = None,
        distances: bool = False,
        tilt: Tilt | None = None,
        floor: Index | None = None,
    ) -> None:
        self.hierarchy, self.discretization, self.quantities = hierarchy, hierarchy.discretization, quantities
        self._only, self._fields, self._distances, self._tilt, self._cache = only, fields, distances, tilt, Once()
        self.floor = floor or (hierarchy.first, 0)
        self._readings = Readings(self.discretization, quantities)
        self._variants = tuple(dict.fromkeys([*ALONE, *(v for each in quantities.values() for v in each.variants)]))
        statement = self.discretization.statement
        self.sobol = hierarchy.accelerated and bool(statement.covariances) and only is None
        self.mixed_order = mixed_order(statement)
        spans = [quantity.jump for quantity in quantities.values()]
        self.jumps = np.array(spans) * bool(statement.covariances)

    @cached_property
    def sharp(self) -> Flags:
        """For each quantity, whether a user's function in it is known to jump."""
        jumping = {each.key for each in self.discretization.jumping}
        return np.array([each.instant.key in jumping and not each.span for each in self.quantities.values()])

    @cached_property
    def axes(self) -> Sequence[Axis]:
        first, *others = self.hierarchy.axes(slowest_share(self.discretization, self.quantities.values()))
        *others, last = replace(first, first=max(first.first, self.floor[0])), *others
        of_noise = noise_order(self.discretization.statement)
        order = min(each.fastest_order(of_noise) for each in self.quantities.values())
        if (order := order / self.hierarchy.levels_per_refinement) < last.weak_order:
            exact = tuple(sorted({min(each, order) for each in last.exact_orders}))
            last = replace(last, weak_order=order, slowest_order=min(order, last.slowest_order), exact_orders=exact)
        if pools_of(list(self.quantities.values())):
            # Between the nodes a field's error is no geometric series, and in L² quadratic elements have order 3.
            return [replace(each, weak_order=min(each.weak_order, 3), exact_orders=()) for each in (*others, last)]
        return [*others, last]

    def bundle(self, term: Term) -> Bundle:
        def build() -> Bundle:
            outline = tuple((i, j + self.floor[1]) for i, j in term.outline)
            raised = replace(term, time_level=term.time_level + self.floor[1], outline=outline)
            return self.hierarchy.audit(raised) if outline else self.hierarchy.bundle(raised)

        return self._only or self._cache.get(("bundle", term), build)

    def cost(self, term: Term) -> Cost:
        bundle = self.bundle(term)

        def build() -> Cost:
            sizes = {(plan.resolution, plan.modes) for plan in bundle.partners}
            built = (bundle.fine.resolution, bundle.fine.modes) in sizes if term.outline else term.time_coupled
            cost = cost_of(self.discretization, bundle, mesh_is_built=built)
            if self._fields and not term.outline:
                fields = len(self.discretization.statement.fields)
                cost = self._fields.added_to(cost, bundle, self.discretization.ladder, fields)
            plans = [bundle.fine] * (1 + bundle.antithetic) + list(bundle.partners)
            work, copies = cost.work + sum(map(self._readings.work, plans)), len(self._variants)
            return replace(cost, work=copies * work, worker_memory=copies * cost.worker_memory)

        cost, needed = self._cache.get(bundle, build), _MEETINGS / self.discretization.statement.rarity
        if needed <= max(cost.fewest, _MEETINGS) or term.outline:
            return cost
        return replace(cost, fewest=2 ** math.ceil(math.log2(needed)))

    def prepare(self, term: Term) -> None:
        self._cache.get(("prepared", self.bundle(term.key), term.sobol), lambda: self._rehearse(term))

    @np.errstate(all="ignore")
    def _rehearse(self, term: Term) -> None:
        """Build the term's levels, and use each kernel once, so that compiling does not count as sampling."""
        points = SobolPoints(np.random.SeedSequence(0)) if term.sobol else None
        paths = self.paths(term, Request(LANES, np.random.default_rng(0), points), 0, LANES)
        self._extras(paths, LANES, self._distances_of(paths, LANES))
        if self._fields and not term.outline:
            Snapshots().watch(paths, LANES)()
        for path in paths.all:
            self._readings.prepare(path.solver)
        paths.rehearse()

    @np.errstate(all="ignore")
    def sample(self, term: Term, request: Request, attach: Callable[[Paths], None] | None = None) -> Samples | BlowUp:
        """In batches that advance together. `attach` may add watchers to each batch's paths before they start."""
        solver = self.discretization.solver(self.bundle(term).fine)
        values_in_a_sample = solver.start.fixed.size * len(self._variants)
        widest, batches = batch_samples(values_in_a_sample, solver.fused, self.hierarchy.accelerated), []
        for first in range(0, request.count, widest):
            count, before = min(widest, request.count - first), request.rng.bit_generator.state
            paths = self.paths(term, request, first, count)
            readers = {path: self._readings.reader(path) for path in paths.all}
            if attach:
                attach(paths)
            fields = self._watch(term, paths, count)
            distances = self._distances_of(paths, count)
            paths.run(request.check, distances.record if distances and paths.coarse else None, request.share)
            values = {path: reader()[:, :count] for path, reader in readers.items()}
            if not all(usable := [is_usable(path, rows) for path, rows in values.items()]):
                request.rng.bit_generator.state = before
                again, index_of = self.paths(term, request, first, count), partial(self._index_of, term)
                return diagnosis(again, list(values.values()), usable, list(self.quantities), index_of, request.check)
            batches.append(self._samples(term, paths, values, fields() | self._extras(paths, count, distances)))
        return _joined(batches)

    def batch(
        self,
        term: Term,
        count: int,
        rng: np.random.Generator,
        check: Callable[[], None],
        attach: Callable[[Paths], None] | None = None,
    ) -> Samples:
        """Independent samples in this thread. A blow-up is an error."""
        samples = self.sample(term, Request(count, rng, None, check), attach)
        if isinstance(samples, BlowUp):
            raise SampleError(samples.message)
        return samples

    def paths(self, term: Term, request: Request, first: int, count: int) -> Paths:
        """At time 0, for the request's samples from number `first` on."""
        bundle, samples = self.bundle(term), padded(count)
        solver = self.discretization.solver(bundle.fine)
        partners = [self.discretization.partner(bundle.fine, plan) for plan in bundle.partners]
        if request.points is None and self._tilt is None:
            return Paths(solver, partners, bundle.antithetic, samples, request.rng, variants=self._variants)
        leading, weights, draws = self.leading(term), None, 1 + draws_twice(self._variants)
        size = draws * len(leading.labels)
        given = request.points(size, first, samples) if request.points else standard_normals(request.rng, size, samples)
        given = given.reshape(len(leading.labels), draws * samples)  # A second draw takes every other direction.
        if self._tilt:
            given, weights = self._tilt(leading.labels, given)
        paths = Paths(solver, partners, bundle.antithetic, samples, request.rng, leading, given, self._variants)
        for path in paths.all:
            path.weights = weights
        return paths

    def leading(self, term: Term) -> Leading:
        def build() -> Leading:
            solver, ladder = self.discretization.solver(self.bundle(term).fine), self.discretization.ladder
            most = int(np.clip(self.cost(term.key).work / _DIRECTION_WORK, LANES, MOST_DIRECTIONS))
            most //= 1 + draws_twice(self._variants)
            slowest = ladder.space(ladder.resolution(ladder.coarsest)).lowest_eigenvalue()
            # The user's own quantities decide, so that all jobs of an estimate have the same directions.
            asked = self.discretization.quantities
            along = observed_shares(asked, solver.end_time) or any(each.reads_every_step for each in asked)
            return Leading(solver, most, slowest * solver.end_time, at_the_end=not along)

        return self._cache.get(("leading", term.key), build)

    def _watch(self, term: Term, paths: Paths, count: int) -> Callable[[], dict[str, Spread]]:
        """What gives the extras that need whole fields, once the paths have ended."""
        if term.outline:
            measures = self._readings.prepare(paths.fine.solver)
            hidden = Unresolved(self.discretization, self.quantities, measures, paths.fine, count)
            return lambda: {UNRESOLVED: Spread(count, errors := hidden.errors(), 0 * errors)}
        return self._fields.watch(paths, count) if self._fields else dict

    def _samples(self, term: Term, paths: Paths, values: dict[Path, Floats], extras: dict[str, Spread]) -> Samples:
        fine, twin = values[paths.fine], values[paths.twin] if paths.twin else None
        coarse = [values[path] for path in paths.coarse]
        if not coarse:
            return Samples(fine, extras=extras)
        if term.outline:
            return Samples(fine, None, np.tensordot(self.bundle(term).signs, coarse, 1), extras)
        if term.coupled and term.time_coupled:
            fewer_steps, coarser_mesh, both = coarse
            twin = twin - values[paths.coarse_twin] if paths.coarse_twin and twin is not None else None
            return Samples(fine - coarser_mesh, twin, fewer_steps - both, extras | {"finest": Spread.of(fine)})
        copies = (len(coarse), 1)
        return Samples(
            np.tile(fine, copies), twin if twin is None else np.tile(twin, copies), np.vstack(coarse), extras
        )

    def _distances_of(self, paths: Paths, count: int) -> Distances | None:
        return Distances(paths, self.discretization.ladder, count) if self._distances else None

    def _extras(self, paths: Paths, count: int, distances: Distances | None) -> dict[str, Spread]:
        return (distances.spreads() if distances else {}) | built_sizes(paths, count)

    def _index_of(self, term: Term, plan: Plan) -> Index:
        bundle = self.bundle(term)
        if plan == bundle.fine:
            return term.index
        if not term.time_coupled:
            return term.level - (self._only is None or len(bundle.partners) == 1), term.time_level
        return term.level - (plan.resolution != bundle.fine.resolution), term.time_level - (
            plan.steps < bundle.fine.steps
        )


def _joined(batches: Sequence[Samples]) -> Samples:
    if len(batches) == 1:
        return batches[0]
    extras = {name: reduce(Spread.merged, (batch.extras[name] for batch in batches)) for name in batches[0].extras}
    fine, twin, coarse = (
        None if parts[0] is None else np.concatenate(parts, axis=1)
        for parts in zip(*((batch.fine, batch.twin, batch.coarse) for batch in batches), strict=True)
    )
    assert fine is not None
    return Samples(fine, twin, coarse, extras)
