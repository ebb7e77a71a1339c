from dataclasses import replace

import numpy as np
import pytest
from mlmc.toys import BlackScholes, Table, Toy, lognormal, run, squared, table

from femspde.errors import SampleError
from femspde.execution.fixed_counts import sample_fixed
from femspde.execution.runners import open_runner
from femspde.mlmc import Samples, Term, level_warnings, telescoping_score


def levels(outcome):
    return [term.level for term, _ in outcome.levels]


def work(sampler, outcome):
    return sum(sampler.cost(term).work * stats.count for term, stats in outcome.levels)


def only_warning(outcome):
    assert not outcome.converged
    (warning,) = outcome.warnings
    return warning


@pytest.mark.parametrize("antithetic", [False, True, None])
def test_the_price_of_a_call(antithetic):
    outcome = run(BlackScholes(), 0.02, antithetic=antithetic)
    assert outcome.converged
    assert not outcome.warnings
    assert outcome.rmse <= 0.02
    assert abs(outcome.value - 10.450584) < 3 * 0.02


@pytest.mark.parametrize(
    "bias",
    [
        lambda level: 0.0,
        lambda level: 4.0**-level,
        lambda level: 2.0**-level,
        lambda level: (-0.5) ** level,
        lambda level: 2.0**-level - 8 / 3 * 4.0**-level,
        lambda level: 2e-16 * (level % 3),
    ],
)
@pytest.mark.parametrize("exact", [0.0, 1.0])
def test_a_sampler_without_noise_converges(bias, exact):
    outcome = run(Toy(bias=bias, deviation=lambda level: 0, exact=exact), 0.003)
    assert outcome.converged
    assert not outcome.warnings
    assert outcome.std_error == 0
    assert abs(outcome.value - exact) <= 0.003


@pytest.mark.parametrize(("exact", "scale"), [(1e9, 1.0), (1e-30, 1e-30), (1e80, 1e80)])
def test_the_scale_of_the_quantity_changes_nothing(exact, scale):
    sampler = Toy(bias=lambda level: scale * 4.0**-level, deviation=lambda level: scale * 0.5**level, exact=exact)
    outcome, reference = run(sampler, 0.05 * scale), run(Toy(), 0.05)
    assert outcome.converged
    assert (outcome.value - exact) / scale == pytest.approx(reference.value - 1, abs=1e-5)


def test_each_quantity_meets_its_own_rmse():
    class Three(Toy):
        def sample(self, term, request):
            samples = super().sample(term, request)
            factors = np.array([[1.0], [100.0], [0.0]])
            return Samples(factors * samples.fine, None, factors * samples.coarse if term.coupled else None)

    rmse = np.array([0.1, 2.0, 1e-9])
    outcome = run(Three(), rmse)
    assert outcome.converged
    assert (outcome.rmse <= rmse).all()
    assert outcome.rmse[1] > 1.0
    assert (abs(outcome.value - [1, 100, 0]) <= 3 * rmse).all()


@pytest.mark.parametrize(("rmse", "expected"), [(None, 0.05), (0.01, 0.05), (0.1, 0.1)])
def test_the_looser_of_two_tolerances_holds(rmse, expected):
    outcome = run(Toy(exact=-50), rmse, relative=0.001)
    assert outcome.converged
    assert expected / 2 < outcome.rmse < expected * 1.01


@pytest.mark.parametrize("deviation", [0, 1])
@pytest.mark.parametrize("bias", [0, 0.1])
def test_a_share_of_zero_ends_with_a_warning(deviation, bias):
    sampler = Toy(lambda level: bias * 4.0**-level, lambda level: deviation * 0.1**level, exact=0)
    assert "cannot be told from 0" in only_warning(run(replace(sampler, work=lambda level: 4.0**level), relative=0.1))


def test_the_run_reaches_the_level_it_must():
    assert levels(run(Toy(first_level=-2), 0.3, reach=6))[-1] == 6


def test_a_coarse_level_that_only_adds_variance_is_dropped():
    class WildStart(Toy):
        def sample(self, term, request):
            samples = super().sample(term, request)
            if term.level == term.coupled:
                (samples.coarse if term.coupled else samples.fine)[:] += 10 * request.rng.standard_normal(request.count)
            return samples

    outcome = run(WildStart(), 0.02)
    assert outcome.converged
    assert outcome.levels[0][0] == Term(1, False, False)
    assert abs(outcome.value - 1) < 3 * 0.02


def test_twins_are_drawn_only_where_they_earn_their_cost():
    sampler = Toy(gain=table([1, 1, 0.2, 0.05], 0.5))
    outcomes = {antithetic: run(sampler, 0.01, antithetic=antithetic) for antithetic in (None, False)}
    assert [term.antithetic for term, _ in outcomes[None].levels[:4]] == [False, False, True, True]
    assert work(sampler, outcomes[None]) < work(sampler, outcomes[False])


def test_a_dear_level_gets_one_granule_and_no_level_follows_it():
    sampler = Toy(
        bias=table([-0.17, -0.07, -0.02], 0.27),
        deviation=lambda level: table([8e-3, 3e-3, 7e-4, 1e-4], 0.1)(level) ** 0.5,
        work=table([3e2, 3e4, 5e6, 7e8], 32),
        noise=squared,
    )
    ends = [run(sampler, 0.02, seed=seed).levels[-1] for seed in range(10)]
    assert max(term.level for term, _ in ends) == 3
    assert np.median([stats.count for _, stats in ends]) == 32


def test_too_few_levels_give_no_bias():
    outcome = run(Toy(last_level=1), 0.05)
    assert "fewer than 3 levels" in only_warning(outcome)
    assert outcome.std_error <= 0.05
    assert outcome.bias == np.inf


def test_the_last_level_may_leave_too_much_bias():
    outcome = run(Toy(last_level=2), 0.02)
    assert "went no finer" in only_warning(outcome)
    assert outcome.bias == pytest.approx(1 / 16, rel=0.3)


@pytest.mark.parametrize("bias", [lambda level: 1e-3 * level, lambda level: 0.1 * 1.5**level])
def test_means_that_do_not_decay_give_no_bias(bias):
    outcome = run(Toy(bias=bias, deviation=lambda level: 1e-4 * 0.5**level), 0.05)
    assert "means do not decay" in only_warning(outcome)


def test_a_sum_that_does_not_telescope_has_not_converged():
    class Shifted(Toy):
        def sample(self, term, request):
            samples = super().sample(term, request)
            if not term.coupled:
                samples.fine[:] += 0.5
            return samples

    outcome = run(Shifted(), 0.02)
    assert "does not telescope" in only_warning(outcome)
    (_, lower), (_, upper) = outcome.levels[:2]
    assert telescoping_score(lower.fine, upper.coarse, 1) == pytest.approx(
        0.5 / np.sqrt(1 / lower.count + 1 / upper.count), rel=0.2
    )


@pytest.mark.parametrize(
    ("sampler", "phrases"),
    [
        (Toy(noise=squared), []),
        (Toy(noise=lambda rng, count: lognormal(rng, count, 2.0)), ["kurtosis is high"]),
        (Toy(deviation=lambda level: 1.0), ["variance does not decay"]),
    ],
)
def test_warnings_about_fixed_counts(sampler, phrases):
    counts = {Term(level, level > 0, False): 5000 for level in range(4)}
    with open_runner(1) as runner:
        warnings = level_warnings(list(sample_fixed(sampler, counts, seed=1, runner=runner).items()))
    assert len(warnings) == len(phrases)
    assert all(phrase in warning for phrase, warning in zip(phrases, warnings, strict=True))


def test_progress_ends_at_the_outcome():
    reports = []
    outcome = run(Toy(), 0.03, progress=reports.append)
    done = [report.done for report in reports]
    assert done == sorted(done)
    assert done[-1] == reports[-1].planned == work(Toy(), outcome)
    assert reports[-1].rmse == outcome.rmse


@pytest.mark.parametrize("size", [1e-3, 1, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_a_rare_event_is_not_missed(seed, size):
    class Rare(Toy):
        def sample(self, term, request):
            events = size * (request.rng.random((1, request.count)) < 1e-3)
            return Samples(events, None, events)

    outcome = run(Rare(jumps=1.0, work=lambda level: 10 * 2.0**level), 1e-4 * size, seed=seed)
    assert outcome.converged
    assert abs(outcome.value / size - 1e-3) < 3e-4


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_penalty_on_a_smooth_cost_is_not_missed(seed):
    class Penalty(Toy):
        def sample(self, term, request):
            costs = 1 + 0.1 * request.rng.standard_normal((1, request.count))
            costs += 200 * (request.rng.random((1, request.count)) < 1e-3)
            return Samples(costs, None, costs)

    outcome = run(Penalty(jumps=1.0, sharp=True, work=lambda level: 10 * 2.0**level), 0.02, seed=seed)
    assert outcome.converged
    assert abs(outcome.value - 1.2) < 3 * 0.02


def test_a_quantity_with_no_tolerance_decides_nothing():
    class Two(Toy):
        def sample(self, term, request):
            samples = super().sample(term, request)
            coarse = np.vstack([samples.coarse, 0 * samples.coarse]) if term.coupled else None
            return Samples(np.vstack([samples.fine, 100 * samples.fine]), None, coarse)

    outcome = run(Two(), [0.05, np.inf])
    assert (outcome.converged, outcome.warnings) == (True, [])
    assert outcome.value[0] == run(Toy(), 0.05).value[0]


def test_an_unreached_level_is_named():
    assert "It is thin. The run got only as far as level" in only_warning(run(Toy(last_level=4), 0.1, reach=6))


def test_sobol_points_and_extrapolation_each_save_work():
    samplers = Table(), Table(sobol=False), Table(exact_orders=())
    outcomes = [run(sampler, 1e-3) for sampler in samplers]
    assert all(outcome.converged and abs(outcome.value - 1) < 3e-3 for outcome in outcomes)
    both, independent, plain = map(work, samplers, outcomes)
    assert both < independent / 5
    assert both < plain
    assert len(outcomes[0].levels) < len(outcomes[2].levels)
    assert outcomes[0].weights.max() > 1 == outcomes[2].weights.max()


def test_a_decay_of_another_order_is_not_extrapolated():
    outcome = run(Table(lambda i, j: 2.0**-i + 2.0**-j), 1e-2)
    assert outcome.converged
    assert (outcome.weights == 1).all()


def test_only_the_axis_that_has_an_error_is_refined():
    outcome = run(Table(lambda i, j: 4.0**-i + 1e-5 * 4.0**-j, exact_orders=()), 1e-4)
    assert outcome.converged
    assert max(term.level for term, _ in outcome.levels) >= 7
    assert max(term.time_level for term, _ in outcome.levels) <= 4


@pytest.mark.parametrize(
    ("blows_up", "base"),
    [
        (lambda i, j: 4.0**-j if j < 3 else None, (0, 3)),  # an unstable step
        (lambda i, j: 0.5 + 0.01 * j if i < 2 else None, (2, 0)),  # a mesh that is too coarse
        (lambda i, j: 0.9 if (i, j) == (1, 1) else None, (0, 2)),
    ],
)
def test_levels_that_blow_up_are_dropped(blows_up, base):
    outcome = run(Table(blows_up=blows_up), 0.01)
    assert outcome.converged
    assert (
        0
        <= np.subtract(outcome.levels[0][0].index, base).min()
        <= np.subtract(outcome.levels[0][0].index, base).sum()
        <= 1
    )
    assert abs(outcome.value - 1) < 0.03


def test_a_blow_up_on_every_level_is_reported():
    with pytest.raises(SampleError, match=r"blew up at \([3-9], "):
        run(Table(blows_up=lambda i, j: 0.5 + 4.0**-j), 0.01)


def test_a_level_of_the_wrong_size_is_dropped():
    outcome = run(Table(lambda i, j: 4.0**-i + 4.0**-j + 1e9 * (j == 0)), 0.01)
    assert outcome.levels[0][0].time_level == 1
    assert abs(outcome.value - 1) < 0.03
