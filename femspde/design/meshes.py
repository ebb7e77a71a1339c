"""From what a search has found to the meshes and the modes that an answer must rest on."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from femspde.arrays import Floats
from femspde.design.requirements import MeshRequirement
from femspde.design.search.domain import Domain
from femspde.design.search.examining import Examined
from femspde.design.search.roles import DRIFT, INITIAL, MODE, RANDOM
from femspde.design.search.search import Search
from femspde.errors import InputError
from femspde.noise.covariances import Covariance
from femspde.noise.spectrum import Spectrum
from femspde.problem.initial import Series
from femspde.problem.quantities import PointValue
from femspde.space.operator import velocity_at

# The first meshes carry a wave that is this share of the domain, unless a flow erases it.
_LONG_WAVE = 0.3
_LAST_TERM = 2**14
# Up to this many unknowns a base is cheap enough to be raised unasked. Beyond it, the estimator decides.
_CHEAP_BASE = 1100
# Growth by less than e to the first power forms no front. It moves once the nodes are the second number
# of widths apart.
_LEAST_GROWTH, _FRONT_SPACING = 1.5, 4.0


def first_useful(domain: Domain, requirements: Sequence[MeshRequirement]) -> int:
    """The fewest refinements that an estimator should start from. Meshes that mislead only add variance."""
    ladder = domain.ladder
    cheap = domain.first(lambda resolution: ladder.footprint(resolution).dofs > _CHEAP_BASE) - 1
    return max([ladder.coarsest, *(min(each.resolved_from, cheap) for each in requirements if each.misleading)])


class Demands:
    """A feature must be resolved, unless it is integrated and diffusion or the quantities smooth it out."""

    def __init__(self, search: Search) -> None:
        self._search, self._statement, self._domain = search, search.statement, search.domain
        self._linearity, self._end_time = search.linearity, search.statement.problem.end_time

    def requirements(self, max_size: float | None) -> tuple[MeshRequirement, ...]:
        found = [find(entry) for entry in self._search.all_entries for find in (self._of_function, self._of_waves)]
        found += [*map(self._of_covariance, self._bands), self._of_series(), self._of_sources()]
        if max_size is not None:
            ladder = self._domain.ladder
            fine = self._domain.first(lambda resolution: ladder.cell_size(resolution) <= 1.000001 * max_size)
            found.append(MeshRequirement(f"max_size is {max_size:g}.", max(fine - 1, ladder.coarsest), asked=True))
        return tuple(each for each in found if each)

    def rests_on_fast_modes(self, visited: Sequence[Floats]) -> bool:
        """Whether a quantity takes a gradient, or the drift could make fronts that the coarsest meshes do not resolve.

        A lumped mass mends the slow modes, and both converged more slowly with it. Growth at the rate λ makes
        fronts about √(κ / λ) wide.
        """
        search, domain = self._search, self._domain
        if any(function.uses("grad") for each in search.quantities for function in each.functions(self._statement)):
            return True
        diffusivities = [value for each in self._statement.operators if (value := domain.diffusivity(each)) > 0]
        if search.linearity.drift_is_linear or not (diffusivities and visited):
            return False
        rate = self._growth_rate(np.hstack(visited))
        if rate * self._end_time < _LEAST_GROWTH:
            return False
        spacing = _FRONT_SPACING * math.sqrt(min(diffusivities) / rate)
        return domain.with_spacing(spacing) > domain.ladder.coarsest + 1

    def _growth_rate(self, visited: Floats) -> float:
        """The largest real part of an eigenvalue of ∂F/∂u, between zero and the (fields, values) that were visited."""
        low, high, rate = np.minimum(visited.min(axis=1), 0), np.maximum(visited.max(axis=1), 0), 0.0
        shares = np.random.default_rng(0).random((16, len(low)))
        for probe in (entry.features.probe for entry in self._search.entries if entry.role == DRIFT):
            for share in shares:
                state, steps = np.array(probe.states(1)[0]), np.ones(len(probe.states(1)[0]))
                # Secants over a part of the range also give a threshold a rate.
                state[: len(low)], steps[: len(low)] = low + share * (high - low), (high - low) / 25 + 1e-300
                slopes = probe.slopes(self._domain.typical_points[:16], self._end_time / 2, state, steps)
                if slopes is not None:
                    own = slopes[:, : len(low)].T
                    rates = np.linalg.eigvals(own).real if own.shape[1] == len(low) else own
                    rate = max(rate, float(rates.max()))
        return rate

    @cached_property
    def bounds_on_modes(self) -> dict[Covariance, tuple[int, int | None]]:
        return {
            covariance: (
                math.ceil(self._bands.get(covariance, (0, 0))[1]),
                covariance.enough_modes(self._search.site(covariance), self._smoothing(at_start=False)),
            )
            for covariance in self._statement.covariances
        }

    def _of_function(self, entry: Examined) -> MeshRequirement | None:
        probe, separation, domain = entry.features.probe, entry.features.separation, self._domain
        if separation is None or self._enough(entry, True) >= domain.extent.max():
            return None
        corners = domain.graded(probe.corners)
        if (width := entry.features.width if corners is probe.corners else separation.width(corners)) is None:
            return None
        spacing = domain.spacing_for(width)
        if probe.transform:
            spacing = spacing / (domain.ladder.weak_order / 2)  # It is the cells that count, not the nodes.
        if domain.mesh.dim == 1 and (width.fills or not entry.integrated):
            spacing = spacing / 2  # The few points of an interval's rule may see a feature a halving late.
        trusted = domain.with_spacing(np.maximum(spacing, self._enough(entry, width.fills)))
        cause = f"The {probe} has a feature about {width.size / 3:.2g} wide."
        need = MeshRequirement(cause, trusted, misleading=width.fills or not entry.integrated)
        return need if trusted > domain.ladder.coarsest else None

    def _of_waves(self, entry: Examined) -> MeshRequirement | None:
        domain, is_start = self._domain, entry.role == INITIAL or entry.role.name == RANDOM
        # A wave that was too mild to be integrated is at least sampled well once the cells resolve it.
        enough = (
            self._smoothing(at_start=True) if is_start and not entry.features.separation else self._enough(entry, True)
        )
        if enough >= domain.extent.max() or (lengths := entry.features.wavelengths) is None:
            return None
        # The stabilization of a flow damps a wave by about (k h)³ / 8 for each radian that it travels. Where that
        # erases it, two meshes agree without it.
        k = 2 * np.pi / lengths.min()
        carried = domain.ladder.nodal and entry.role.name not in ("velocity", "diffusivity")
        nodes = max(3.0, 2 * np.pi * (k * self.travel / 8) ** (1 / 3)) if carried else 3.0
        if nodes == 3 and (lengths > _LONG_WAVE * domain.extent).all():
            return None
        if lengths.min() < enough:
            return None  # Diffusion has left less than e⁻²⁰ of it.
        trusted = domain.with_spacing(lengths / nodes)
        cause = f"The {entry.features.probe} has waves about {lengths.min():.2g} long."
        return MeshRequirement(cause, trusted, misleading=True) if trusted > domain.ladder.coarsest else None

    @cached_property
    def travel(self) -> float:
        """The distance that a velocity or a flux carries the fields over the run."""
        mesh, points, speeds = self._domain.mesh, self._domain.typical_points, [0.0]
        for term in (term for operator in self._statement.operators for term in operator.terms):
            if term.velocity is not None:
                speeds.append(np.linalg.norm(velocity_at(term.velocity, mesh, points), axis=0).mean())
        for probe in (entry.features.probe for entry in self._search.entries if entry.role.name == "flux"):
            state = np.array(probe.states(1)[0])
            if (slopes := probe.slopes(points, self._end_time / 2, state, state / 100)) is not None:
                speeds.append(np.abs(slopes).mean(axis=2).max())
        return (
            float(max(speeds) / self._statement.least_capacities.min()) * self._end_time * (not self._statement.steady)
        )

    def _enough(self, entry: Examined, is_wave: bool) -> float:
        """A distance between nodes that will do however narrow the function's features are."""
        role, probe, linearity = entry.role, entry.features.probe, self._linearity
        if not (entry.integrated and entry.features.profiles):
            return 0.0
        if entry not in self._search.entries:
            return math.inf  # A quantity's weight leaves the solution alone.
        if role == INITIAL or role.name == RANDOM:
            if linearity.mean_is_closed or (role == INITIAL and linearity.needs_large_scales_only):
                return math.inf
            enough = self._smoothing(at_start=True) if linearity.drift_is_linear else 0.0
        else:
            in_operator = role.name in ("diffusivity", "reaction", "capacity", "Robin coefficient")
            multiplies = in_operator or not probe.is_additive(entry.features.profiles.anchors, self._end_time)
            is_noise = role.covariance is not None or role == MODE
            if is_noise and linearity.mean_is_closed and not linearity.feels_noise_variance:
                return math.inf
            if is_noise and linearity.feels_noise_variance:
                return 0.0  # The correction holds its square, which the mean over a cell understates.
            # A bump shows in the differences of coarse levels, but a wave cancels in each of their cells.
            enough = 0.0 if is_wave else self._smoothing(at_start=False)
            if linearity.needs_large_scales_only and not multiplies:
                enough = math.inf
        # Noise that varies within the feature also feels the mean of its square.
        return min(enough, self._correlation_length(role.covariance)) if role.covariance else enough

    def _correlation_length(self, given: Covariance) -> float:
        if given.power is not None and given.power <= self._statement.mesh.dim / 2:
            return 0.0
        spectrum = self._spectrum(self._search.fitted(given))
        if spectrum is None or not spectrum.variances.any():
            return math.inf
        return float(spectrum.lengths[np.searchsorted(np.cumsum(spectrum.variances), 0.6 * spectrum.variances.sum())])

    def _of_covariance(self, covariance: Covariance) -> MeshRequirement | None:
        (length, modes), domain, ladder = self._bands[covariance], self._domain, self._domain.ladder
        # A box that is thin for its length has as many cells across as along, so only the count tells.
        trusted = max(domain.with_spacing(length), domain.first(lambda each: 2 * ladder.footprint(each).dofs >= modes))
        cause = f"The {covariance} has much of its variance on scales near {length:.2g}."
        return (
            MeshRequirement(cause, trusted, misleading=covariance.work_per_mode is None)
            if trusted > ladder.coarsest
            else None
        )

    def _of_sources(self) -> MeshRequirement | None:
        """Beside a point source the field is singular, and cells that hold both it and a point value miss that."""
        statement, pairs = self._statement, list[Floats]()
        read = [entry.instant for each in self._search.quantities for entry in each.entries]
        for value in (entry for each in read for entry in each.entries if isinstance(entry, PointValue)):
            for name, operator in zip(statement.fields, statement.operators, strict=True):
                for source in operator.sources if value.field in (None, name) else ():
                    if statement.mesh.dim > 1 or (operator.radial and not source.point[0]):
                        pairs.append(np.array([source.point, np.resize(value.point, len(source.point))]))
        if not pairs:
            return None
        nearest = min(math.dist(*pair) for pair in pairs)
        if nearest <= 1e-9 * self._domain.extent.max():
            raise InputError(
                "The field is infinite at a PointSource, so it has no PointValue there. Read it at the radius of the "
                "well, or take an Average around it."
            )
        trusted = max(self._domain.with_spacing_at(pair, math.dist(*pair)) for pair in pairs)
        cause = f"A PointValue lies {nearest:.2g} from a PointSource."
        return MeshRequirement(cause, trusted, misleading=True) if trusted > self._domain.ladder.coarsest else None

    def _of_series(self) -> MeshRequirement | None:
        if not (modes := self.series_modes):
            return None
        trusted = self._domain.first(lambda each: self._domain.ladder.footprint(each).dofs >= modes)
        cause = f"The series of the initial value has much of its size in the modes up to {modes}."
        return MeshRequirement(cause, trusted, misleading=True) if trusted > self._domain.ladder.coarsest else None

    @cached_property
    def series_modes(self) -> int:
        """Those that a level needs to have caught up with every `Series`, or 0."""
        ends, most = 2 ** np.arange(1, _LAST_TERM.bit_length()), 0
        lengths = self._domain.extent.max() / ends ** (1 / self._statement.mesh.dim)
        for series in (entry for entry in self._statement.initial if isinstance(entry, Series)):
            with suppress(InputError), np.errstate(all="ignore"):
                squares = np.add.reduceat(series.first(_LAST_TERM) ** 2, [0, *ends[:-1]])
                band = Spectrum(lengths, squares, 1.0 * ends).decisive_band(self._smoothing(at_start=True))
                most = max(most, 0 if band is None else int(ends[band]))
        return most

    @cached_property
    def _bands(self) -> dict[Covariance, tuple[float, float]]:
        """For each covariance that coarse levels have not caught up with, the length and the modes that do."""
        found, linearity, terms = {}, self._linearity, len(self._statement.terms)
        for number, covariance in enumerate(self._statement.covariances):
            if (spectrum := self._spectrum(covariance)) is None:
                continue
            at_start = number >= terms
            # A correction, or a function of a random start, feels all of the variance. Only a kernel's is made up.
            feels_all = (at_start or linearity.feels_noise_variance) and not covariance.is_factorized
            # Diffusion wipes out the fine scales of a start or of the noise, but never those of a coefficient.
            lasts = any(covariance in each.covariances for each in self._statement.inputs.values())
            band = spectrum.decisive_band(0.0 if feels_all or lasts else self._smoothing(at_start))
            if band is None or (linearity.mean_is_closed and not feels_all):
                continue
            # The long waves of a Fourier series or of an operator are right on every level.
            ordered = covariance.power is not None or covariance.work_per_mode is not None
            if feels_all or not (ordered and linearity.needs_large_scales_only):
                found[covariance] = float(spectrum.lengths[band]), float(spectrum.modes[band])
        return found

    def _spectrum(self, covariance: Covariance) -> Spectrum | None:
        return covariance.spectrum(self._search.site(covariance)) if self._domain.ladder.knows_order else None

    def _smoothing(self, at_start: bool) -> float:
        """The length over which diffusion has spread an input, by the first time that it is read."""
        quantities = self._search.quantities
        if self._statement.steady or (at_start and any(each.reads_every_step for each in quantities)):
            return 0.0
        first = min((time for each in quantities for time in each.times(self._end_time)), default=self._end_time)
        decay = 0.0 if at_start else max([0.0, *self._statement.reaction_rates])
        return math.sqrt(2 * self._diffusivity * first / (1 + decay * first))

    @cached_property
    def _diffusivity(self) -> float:
        """That of the slowest field."""
        return min(self._domain.diffusivity(operator) for operator in set(self._statement.operators))
