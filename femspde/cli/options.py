"""The commands' options."""

import argparse
import re
from typing import Any, NoReturn

from femspde.cli.model_files import STOCK_MODELS
from femspde.errors import InputError
from femspde.levels.discretization import METHODS
from femspde.levels.hierarchy import HIERARCHIES
from femspde.mesh.shapes import SHAPES
from femspde.scheme.steppers import STEPPERS
from femspde.space.choice import SPACES
from femspde.study.refining import VARIABLES
from femspde.version import __version__

_EXIT_CODES = "Exit codes: 0 done, 2 bad input, 3 stopped short of the RMSE, 130 interrupted."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds an option.
        super().__init__(allow_abbrev=False, epilog=_EXIT_CODES, **options)
        # argparse would take -1e-3 for an option, and so hide what is wrong with it.
        self._negative_number_matcher = re.compile(r"^-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


class _Joined(argparse.Action):
    """One list of numbers, whether commas or spaces stand between them."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, [number for numbers in values for number in numbers])


def parser() -> argparse.ArgumentParser:
    main = _Parser(prog="femspde", description="Expectations of stochastic PDEs by multilevel Monte Carlo.")
    main.add_argument("--version", action="version", version=f"femspde {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    add = _study(commands, "estimate", "an expectation, to a root mean square error")
    add("--rmse", type=float, metavar="E", help="the root mean square error to reach")
    add(
        "--relative",
        type=float,
        metavar="R",
        help="the same as a share of the value; with both, the looser holds",
    )
    add("--confidence", type=float, default=0.95, metavar="P", help="of the interval (default: 0.95)")
    add("--max-seconds", type=float, metavar="S", help="stop near this time with the best answer so far")
    add("--estimator", choices=("auto", "multilevel", "multi-index"), help="default: auto, whichever is soonest done")
    add("--max-step", type=float, metavar="DT", help="the answer must rest on a time step at most this long")
    add("--max-size", type=float, metavar="H", help="the answer must rest on cells at most this large")
    add("--refinement", choices=("auto", "uniform"), help="default: auto, most where the error is if that pays")
    several: dict[str, Any] = {"type": _numbers, "nargs": "+", "action": _Joined}
    add("--times", **several, metavar="T1,T2,...", help="also give the mean and variance fields at these times")
    add("--exceed", **several, metavar="V1,V2,...", help="also map the probability that a field exceeds these values")
    add("--dry-run", action="store_true", help="project levels, samples, time and memory from a short pilot")

    add = _study(commands, "rates", "levels 0 to L, S samples each, and fitted rates")
    add("--levels", type=int, required=True, metavar="L", help="the finest level")
    add("--samples", type=int, required=True, metavar="S", help="on each level")
    add(
        "--refine",
        choices=list(VARIABLES),
        help="refine this alone, against a reference on the same Brownian path",
    )
    add("--refinement", choices=("auto", "uniform"), help="default: uniform; auto refines most where the error is")
    add("--reference-level", type=int, metavar="L", help="with --refine: the reference's refinements")
    add("--steps", type=int, metavar="M", help="with --refine: the reference's steps")
    add("--modes", type=int, metavar="K", help="with --refine: the reference's modes")

    add = _study(commands, "simulate", "sample paths on one level")
    add("--level", type=int, default=0, metavar="L", help="default: 0, the mesh itself")
    add("--steps", type=int, metavar="M", help="default: the level's own")
    add("--modes", type=int, metavar="K", help="default: the level's own")
    add("--samples", type=int, default=1, metavar="S", help="default: 1")
    add(
        "--times",
        type=_numbers,
        metavar="T1,T2,...",
        help="when to write the first path (default: up to 101 times)",
    )
    add("--coupled", action="store_true", help="also write the antithetic and coarse paths of that sample")

    mesh = commands.add_parser("mesh", help="what was read from a mesh file")
    mesh.add_argument("file", metavar="FILE", help="a mesh file, or a built-in shape")
    mesh.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    mesh.add_argument("--out", metavar="DIR", help="write a picture of the mesh, mesh.png, and mesh.vtu")
    return main


def _study(commands: Any, name: str, summary: str) -> Any:
    """Add a command with the options that all studies share. Returns what adds its own."""
    command = commands.add_parser(name, help=summary, description=summary)
    command.add_argument("model", metavar="MODEL", help=f"{', '.join(STOCK_MODELS)}, or a Python file")
    own = command.add_argument_group(name)
    add = command.add_argument_group("problem and scheme").add_argument
    add("--mesh", help=f"a mesh file, or one of {', '.join(SHAPES)} (default: square)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a model parameter; may be repeated")
    add("--space", choices=list(SPACES), help="default: finite elements")
    add("--degree", type=int, choices=(1, 2), help="of the finite elements")
    add("--method", choices=METHODS, default="auto", help="default: auto")
    add("--stepper", choices=list(STEPPERS), default="trapezoidal", help="default: trapezoidal")
    add(
        "--hierarchy",
        choices=HIERARCHIES,
        default="default",
        help="quadruple the steps a level, or double them",
    )
    add = command.add_argument_group("run").add_argument
    add("--seed", type=int, help="default: one is drawn and reported")
    add("--workers", type=int, metavar="N", help="threads (default: the cores that this process may use)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--out", metavar="DIR", help="for results, plots, ParaView files and the checkpoint")
    add("--json", action="store_true", help="print one JSON object and nothing else")
    return own.add_argument


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no list of numbers such as 0.25,0.5,1") from None
