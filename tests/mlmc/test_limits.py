import subprocess
import sys
import tracemalloc

import pytest
from mlmc.toys import Toy, Watched, goal_of, run

from femspde import machine as memory
from femspde.errors import LimitError
from femspde.execution import runners
from femspde.execution.fixed_counts import sample_fixed
from femspde.execution.runners import open_runner
from femspde.machine import require_memory
from femspde.mlmc import Term
from femspde.mlmc.run_state import RunState
from femspde.study.forecasting import project
from femspde.study.run import Run


def projected(sampler, rmse):
    with open_runner(1) as runner:
        return project(Run(sampler, goal_of(rmse), RunState(1, False), runner, deadline=1e300))


@pytest.mark.parametrize("options", [{"rmse": 1e-9}, {"rmse": 1e-200}, {"relative": 1e-9}])
def test_a_run_that_cannot_fit_is_refused_after_the_pilot(options):
    sampler = Watched()
    with pytest.raises(LimitError, match=r"level \d+, which would need about .* of memory"):
        run(sampler, **options)
    assert sum(sampler.counts) < 10_000


def test_a_run_of_years_is_refused():
    with pytest.raises(LimitError, match="years"):
        run(Toy(bias=lambda level: 0, deviation=lambda level: 1.0 * (level == 0)), 1e-8)


def test_with_a_time_limit_the_run_keeps_to_the_levels_that_fit(monkeypatch):
    monkeypatch.setattr(runners, "available_memory", lambda: 100_000)
    outcome = run(Toy(), 1e-9, max_seconds=1.0)
    assert not outcome.converged
    assert outcome.levels[-1][0].level <= 3
    assert "of memory" in outcome.warnings[0]
    assert "The largest error is the bias in space" in outcome.warnings[1]
    assert abs(outcome.value - 1) < 4 * outcome.rmse


def test_a_level_that_does_not_fit_is_named_when_it_bars_the_accuracy(monkeypatch):
    monkeypatch.setattr(runners, "available_memory", lambda: 100_000)
    outcome = run(Toy(deviation=lambda level: 0), 1e-4, max_seconds=1000)
    assert not outcome.converged
    assert "level 4, which would need about 257 kB" in outcome.warnings[0]


def test_a_level_that_may_not_be_needed_ends_the_run_with_its_best_answer(monkeypatch):
    monkeypatch.setattr(runners, "available_memory", lambda: 100_000)
    outcome = run(Toy(bias=lambda level: 2.0**-level, deviation=lambda level: 0), 0.11)
    assert (outcome.value, outcome.converged) == (1.125, False)
    assert "level 4, which would need" in outcome.warnings[0]


def test_a_stopped_run_has_balanced_errors():
    outcome = run(Watched(stall_from=100), 1e-9, max_seconds=1.0)
    assert 0.05 < outcome.bias / outcome.std_error < 5
    assert "The largest error is" in outcome.warnings[1]


def test_fixed_counts_that_cannot_fit_are_refused():
    with open_runner(1) as runner, pytest.raises(LimitError, match="Level 30 would need"):
        sample_fixed(Toy(), {Term(30, True, False): 1}, seed=1, runner=runner)


def test_memory_is_flat_in_the_number_of_samples():
    # So cheap that its blocks have their largest size from the start.
    sampler = Toy(work=lambda level: 1.0)

    def peak(count):
        tracemalloc.start()
        with open_runner(1) as runner:
            sample_fixed(sampler, {Term(0, False, False): count}, seed=1, runner=runner)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(10_000_000) < 1.5 * peak(100_000)


def test_a_forecast_matches_the_run():
    plan, outcome = projected(Toy(), 0.004), run(Toy(), 0.004)
    assert abs(plan.levels[-1][0].level - outcome.levels[-1][0].level) <= 1
    assert 0.5 < plan.levels[0][1] / outcome.levels[0][1].count < 2
    assert plan.memory == 1000 * 4 ** plan.levels[-1][0].level + 1000
    assert plan.seconds > 0
    assert not plan.warnings


def test_a_forecast_warns_where_a_run_would_refuse():
    assert "of memory" in projected(Toy(), 1e-9).warnings[0]
    assert "years" in projected(Toy(bias=lambda level: 0, deviation=lambda level: 1.0 * (level == 0)), 1e-8).warnings[0]


def test_a_level_that_the_data_need_is_named_at_once_if_it_does_not_fit():
    sampler = Watched()
    outcome = run(sampler, 0.3, reach=30)
    assert not outcome.converged
    assert "level 30, which would need" in outcome.warnings[0]
    assert "It is thin." in outcome.warnings[1]
    assert sum(sampler.counts) < 10_000


def test_any_size_can_be_refused():
    require_memory(1, "a byte", "")
    with pytest.raises(LimitError, match=r"A mesh would need about 1.0e\+400 bytes.*is available. Coarsen it."):
        require_memory(10**400, "a mesh", "Coarsen it.")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
def test_resource_limits_count():
    script = """
import psutil, resource
from femspde.machine import available_memory
used = psutil.Process().memory_info()
for kind, limit in (resource.RLIMIT_AS, used.vms + 2 * 10**8), (resource.RLIMIT_DATA, used.data + 10**8):
    resource.setrlimit(kind, (limit, limit))
    print(round(available_memory() / 1e8))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["2", "1"]


@pytest.mark.parametrize(
    "files",
    [
        {
            "self": "0::/job/step",
            "job/step/memory.max": "max",
            "job/memory.max": "5000",
            "job/memory.current": "3000",
            "job/memory.stat": "anon 2500\ninactive_file 500",
            "job/cpu.max": "50000 100000",
        },
        {
            "self": "3:cpu,cpuacct:/job\n2:memory:/job",
            "memory/job/memory.limit_in_bytes": "5000",
            "memory/job/memory.usage_in_bytes": "2500",
            "cpu,cpuacct/job/cpu.cfs_quota_us": "100000",
            "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
        },
    ],
)
def test_control_groups_count(tmp_path, monkeypatch, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "CGROUP_MEMBERSHIP", tmp_path / "self")
    assert (memory.available_memory(), memory.usable_cores()) == (2500, 1)
