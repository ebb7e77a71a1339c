"""Set-up time and peak memory on large levels, and compiling from cold. Each is a process of its own."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

import femspde as fs
from femspde.mesh.shapes import box
from timing.report import Table

# Dimension, cells along a side of level 0, level, and modes. The default is by sparse solves in 3-D and on huge levels.
CASES = [(2, 5, 5, 36), (2, 5, 5, None), (2, 4, 7, 36), (2, 4, 7, None), (3, 4, 2, None), (3, 4, 3, None)]
_MEMORY_CAP = 8 * 2**30


def run(quick: bool, folder: Path | None) -> list[Table]:
    rows = [_in_process("level", case) for case in ([(2, 4, 1, 36)] if quick else CASES)]
    note = (
        "`anderson` on one core: meshes, assembly, order, factors, modes and the Milstein trace. Memory is the "
        "process's peak through set-up and 8 steps of 32 samples, with Python and its libraries. Sampling is "
        "projected from those steps to all the level's steps."
    )
    tables = [Table("Set-up", rows, note)]
    if not quick:
        with TemporaryDirectory() as cache:
            cold, warm = (_in_process("kernels", (), NUMBA_CACHE_DIR=cache) for _ in range(2))
        row = {"Empty cache, s": cold, "Filled cache, s": warm, "Compiling, s": cold - warm}
        tables.append(Table("Compiling", [row], "Small runs that between them use every kernel."))
    return tables


def _in_process(job: str, arguments: tuple, **environment: str) -> Any:
    command = [sys.executable, "-m", "timing.setup", job, json.dumps(arguments)]
    folder, settings = Path(__file__).parents[1], os.environ | environment
    return json.loads(subprocess.run(command, cwd=folder, env=settings, stdout=subprocess.PIPE, check=True).stdout)


def _level(dim: int, cells: int, level: int, modes: int | None) -> dict[str, Any]:
    _kernels()
    steps = fs.simulate(fs.models.anderson(box([1] * dim, cells)), progress=False).steps * 4**level
    few = min(steps, 8)
    problem = fs.models.anderson(box([1] * dim, cells), end_time=few / steps)
    done = fs.simulate(problem, level=level, steps=few, modes=modes, samples=32, seed=0, workers=1, progress=False)
    return {
        "Dimension": dim,
        "Unknowns": done.dofs,
        "Modes": f"{done.modes:,}" + ("" if modes else ", the default"),
        "Set-up, s": done.setup_seconds,
        "Peak memory, MB": round(_peak_bytes() / 1e6),
        "Sampling 32 paths, s": done.seconds * steps / few,
    }


def _kernels() -> float:
    start = time.process_time()
    fs.estimate(fs.models.coupled("interval"), rmse=0.2, seed=0, workers=1, progress=False)
    fs.simulate(fs.models.anderson("cube"), level=1, progress=False)
    fs.simulate(fs.models.shift(), progress=False)
    return time.process_time() - start


def _peak_bytes() -> int:
    with suppress(OSError):
        # Linux's getrusage would count the parent's peak too.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    memory = psutil.Process().memory_info()
    return getattr(memory, "peak_wset", memory.rss)


if __name__ == "__main__":
    if hasattr(psutil, "RLIMIT_AS"):
        hard = psutil.Process().rlimit(psutil.RLIMIT_AS)[1]
        psutil.Process().rlimit(psutil.RLIMIT_AS, (_MEMORY_CAP if hard < 0 else min(hard, _MEMORY_CAP), hard))
    print(json.dumps(_level(*json.loads(sys.argv[2])) if sys.argv[1] == "level" else _kernels()))
