"""Samples of the quantities along coupled paths."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femspde.arrays import Floats
from femspde.errors import SampleError
from femspde.kernels.blocks import LANES, padded
from femspde.levels.costs import cost_of
from femspde.levels.hierarchy import Hierarchy
from femspde.levels.paths import Path, Paths, batch_samples
from femspde.levels.readings import Readings
from femspde.levels.regularity import slowest_order
from femspde.levels.statistics import Distances, built_sizes, field_moments
from femspde.mlmc import Cost, Samples, Spread, Term
from femspde.mlmc.tally import LARGEST_SAMPLE
from femspde.once import Once
from femspde.problem.quantities import Quantity
from femspde.scheme.plan import Plan


@dataclass(frozen=True)
class Bundle:
    """The levels that share one Brownian path."""

    fine: Plan
    partners: tuple[Plan, ...] = ()
    antithetic: bool = False


class PathSampler:
    """What the estimator samples. With several partners, each gives its own copy of the quantities.

    only: sample this bundle for every term, in place of the hierarchy's levels.
    fields: also reduce the fields at the end time to their moments.
    distances: also reduce the squared distance of the fine and the coarse paths, at each coarse time.
    """

    granule = LANES

    def __init__(
        self,
        hierarchy: Hierarchy,
        quantities: Mapping[str, Quantity],
        *,
        only: Bundle | None = None,
        fields: bool = False,
        distances: bool = False,
    ) -> None:
        self.hierarchy, self.discretization, self.quantities = hierarchy, hierarchy.discretization, quantities
        self.first_level, self.last_level, self.weak_order = (
            hierarchy.first,
            hierarchy.last,
            hierarchy.weak_order,
        )
        self._only, self._fields, self._distances, self._cache = only, fields, distances, Once()
        self._readings = Readings(self.discretization, quantities)

    @cached_property
    def slowest_order(self) -> float:
        return self.hierarchy.halvings * slowest_order(self.discretization, self.quantities.values())

    def bundle(self, term: Term) -> Bundle:
        def build() -> Bundle:
            partners = (self.hierarchy.plan(term.level - 1),) if term.coupled else ()
            return Bundle(self.hierarchy.plan(term.level), partners, term.antithetic)

        return self._only or self._cache.get(term, build)

    def cost(self, term: Term) -> Cost:
        bundle = self.bundle(term)
        return self._cache.get(
            bundle, lambda: cost_of(self.discretization, bundle.fine, bundle.partners, bundle.antithetic)
        )

    def prepare(self, term: Term) -> None:
        self._cache.get(("prepared", self.bundle(term)), lambda: self._rehearse(term))

    @np.errstate(all="ignore")
    def _rehearse(self, term: Term) -> None:
        """Build the term's levels, and use each kernel once, so that compiling does not count as sampling."""
        paths = self._paths(term, LANES, np.random.default_rng(0))
        self._extras(paths, LANES, self._distances_of(paths, LANES))
        for path in paths.all:
            self._readings.prepare(path.solver)
        paths.rehearse()

    def sample(self, term: Term, count: int, rng: np.random.Generator, checkpoint: Callable[[], None]) -> Samples:
        solver = self.discretization.solver(self.bundle(term).fine)
        widest = batch_samples(solver.start.fixed.size, solver.fused)
        batches = [self.batch(term, min(widest, count - done), rng, checkpoint) for done in range(0, count, widest)]
        if len(batches) == 1:
            return batches[0]
        extras = batches[0].extras
        for batch in batches[1:]:
            extras = {name: spread.merged(batch.extras[name]) for name, spread in extras.items()}
        fine, twin, coarse = (
            None if parts[0] is None else np.concatenate(parts, axis=1)
            for parts in zip(*((batch.fine, batch.twin, batch.coarse) for batch in batches), strict=True)
        )
        assert fine is not None
        return Samples(fine, twin, coarse, extras)

    @np.errstate(all="ignore")
    def batch(
        self,
        term: Term,
        count: int,
        rng: np.random.Generator,
        checkpoint: Callable[[], None],
        attach: Callable[[Paths], None] | None = None,
    ) -> Samples:
        """Samples that advance together. `attach` may add watchers to the paths before they start."""
        before = rng.bit_generator.state
        paths = self._paths(term, count, rng)
        readers = {path: self._readings.reader(path) for path in paths.all}
        if attach:
            attach(paths)
        distances = self._distances_of(paths, count)
        paths.run(checkpoint, distances.record if distances and paths.coarse else None)
        values = {path: reader()[:, :count] for path, reader in readers.items()}
        if not all((np.abs(rows) <= LARGEST_SAMPLE).all() and _is_finite(path, count) for path, rows in values.items()):
            rng.bit_generator.state = before
            raise self._failure(term, self._paths(term, count, rng), count, list(values.values()), checkpoint)
        extras = self._extras(paths, count, distances)
        if not paths.coarse:
            return Samples(values[paths.fine], extras=extras)
        copies = (len(paths.coarse), 1)
        twin = np.tile(values[paths.twin], copies) if paths.twin else None
        coarse = np.concatenate([values[path] for path in paths.coarse])
        return Samples(np.tile(values[paths.fine], copies), twin, coarse, extras)

    def _paths(self, term: Term, count: int, rng: np.random.Generator) -> Paths:
        bundle = self.bundle(term)
        partners = [self.discretization.partner(bundle.fine, plan) for plan in bundle.partners]
        return Paths(self.discretization.solver(bundle.fine), partners, bundle.antithetic, padded(count), rng)

    def _distances_of(self, paths: Paths, count: int) -> Distances | None:
        return Distances(paths, self.discretization.ladder, count) if self._distances else None

    def _extras(self, paths: Paths, count: int, distances: Distances | None) -> dict[str, Spread]:
        fields = field_moments(paths, count) if self._fields else {}
        return fields | (distances.spreads() if distances else {}) | built_sizes(paths, count)

    def _failure(
        self, term: Term, paths: Paths, count: int, values: Sequence[Floats], checkpoint: Callable[[], None]
    ) -> SampleError:
        """Run the same paths again, step by step, to find when the first one left the finite numbers."""

        def watch(path: Path) -> None:
            if not np.abs(path.state[..., :count]).max() < LARGEST_SAMPLE**0.4:
                raise SampleError(
                    f"A path on level {term.level} blew up (NaN or overflow) at time {path.time:.6g}, in step "
                    f"{path.step} of {path.solver.steps}. If the equation itself blows up, shorten end_time. "
                    "Otherwise check that the drift and noise are defined for all states (roots and logarithms of "
                    "negative values are not), or take more steps by listing your own levels."
                )

        try:
            for path in paths.all:
                path.watch(watch)
            paths.run(checkpoint, meet=(lambda: None) if paths.coarse else None)
        except SampleError as error:
            return error
        row = int(np.argmin(np.all([(np.abs(rows) <= LARGEST_SAMPLE).all(axis=1) for rows in values], axis=0)))
        return SampleError(
            f"The quantity {list(self.quantities)[row]} is NaN or beyond {LARGEST_SAMPLE:g} for a sample on level "
            f"{term.level}, though the path is finite up to time {paths.fine.time:.6g}. Define it for every state."
        )


def _is_finite(path: Path, count: int) -> bool:
    return bool(np.isfinite(path.state[..., :count].sum()))
