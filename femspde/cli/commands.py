"""Running a command, and turning its outcome into output and an exit code."""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from typing import Any, NoReturn

import femspde as fs
from femspde.activity import doing
from femspde.cli.mesh_report import MeshReport
from femspde.cli.model_files import load_problem
from femspde.cli.options import parser
from femspde.execution.workers import lingering_workers
from femspde.output.progress import progress_bar
from femspde.output.records import make_folder, to_json
from femspde.startup import INTERRUPTED

DONE, BAD_INPUT, STOPPED_SHORT = 0, 2, 3
_SHARED = ("method", "stepper", "hierarchy", "seed", "workers", "scheduler")
_REQUEST = ("rmse", "relative", "estimator", "max_step", "max_size", "times", "exceed", "refinement")


def program() -> NoReturn:
    """`main` as a process. It does not wait for a factorization that an interrupt or a time limit abandoned."""
    code = main()
    if lingering_workers():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    sys.exit(code)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        # A terminal that lacks a symbol must not cost the user a result.
        getattr(stream, "reconfigure", dict)(errors="replace")
    arguments = argparse.Namespace()
    try:
        parser().parse_args(argv, arguments)
        with _interrupts(), redirect_stdout(sys.stderr if arguments.json else sys.stdout):
            outcome = _COMMANDS[arguments.command](arguments)
    except fs.FemspdeError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except MemoryError:
        return _fail("error: Out of memory. Use fewer workers, a lower level or a larger RMSE.", BAD_INPUT)
    except KeyboardInterrupt:
        kept = getattr(arguments, "command", None) == "estimate" and arguments.out
        return _fail("interrupted." + (" Run the same command to carry on." if kept else ""), INTERRUPTED)
    for warning in outcome.warnings:
        print(f"femspde: warning: {warning}", file=sys.stderr)
    print(to_json(outcome.to_dict()) if arguments.json else replace(outcome, warnings=[]))
    return DONE if getattr(outcome, "converged", True) else STOPPED_SHORT


def _fail(message: str, code: int) -> int:
    print(f"femspde: {message}", file=sys.stderr)
    return code


@contextmanager
def _interrupts() -> Iterator[None]:
    """A batch system's SIGTERM saves the checkpoint as Ctrl-C does."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = [signal.signal(number, signal.default_int_handler) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def _problem(arguments: argparse.Namespace) -> fs.Problem:
    with progress_bar(True), doing("reading the model and its mesh"):
        return load_problem(arguments.model, arguments.mesh, arguments.set)


def _options(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those that were given. The others keep the defaults that they have in Python."""
    options = {name: getattr(arguments, name) for name in (*_SHARED, *names)} | {"space": _space(arguments)}
    return {name: value for name, value in options.items() if value is not None}


def _space(arguments: argparse.Namespace) -> Any:
    if arguments.degree is None:
        return arguments.space
    if arguments.space not in (None, "fem"):
        raise fs.InputError(f"--degree is that of finite elements, and does not go with --space {arguments.space}.")
    return fs.FiniteElements(arguments.degree)


def _estimate(arguments: argparse.Namespace) -> fs.Result | fs.Forecast:
    problem = _problem(arguments)
    if arguments.dry_run:
        with progress_bar(True):
            return fs.forecast(problem, **_options(arguments, *_REQUEST))
    return fs.estimate(problem, **_options(arguments, *_REQUEST, "confidence", "max_seconds", "out"))


def _rates(arguments: argparse.Namespace) -> fs.Rates:
    problem = _problem(arguments)
    reference = fs.Level(refinements=arguments.reference_level, steps=arguments.steps, modes=arguments.modes)
    if reference != fs.Level() and arguments.refine is None:
        raise fs.InputError("--reference-level, --steps and --modes describe a reference. Give --refine with them.")
    if arguments.out is not None:
        make_folder(arguments.out)  # A bad folder should show before the run, not after it.
    options = _options(arguments, "levels", "samples", "refine", "refinement")
    study = fs.rates(problem, reference=reference if arguments.refine else None, **options)
    if arguments.out is not None:
        with progress_bar(True), doing("saving"):
            study.save(arguments.out)
    return study


def _simulate(arguments: argparse.Namespace) -> fs.Simulation:
    options = _options(arguments, "level", "steps", "modes", "samples", "out", "times", "coupled")
    return fs.simulate(_problem(arguments), **options)


def _mesh(arguments: argparse.Namespace) -> MeshReport:
    with progress_bar(True), doing("reading the mesh"):
        return MeshReport.of(fs.read_mesh(arguments.file), arguments.out)


_COMMANDS: dict[str, Any] = {"estimate": _estimate, "rates": _rates, "simulate": _simulate, "mesh": _mesh}
