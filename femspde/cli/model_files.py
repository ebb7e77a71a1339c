"""From MODEL, --mesh and --set to a problem."""

import ast
import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from femspde import models
from femspde.checks import finite_number, one_of, shown
from femspde.errors import FemspdeError, InputError
from femspde.problem.problem import Problem

STOCK_MODELS: dict[str, Callable[..., Problem]] = {
    name.replace("_", "-"): getattr(models, name) for name in models.__all__
}
_MODULE_NAME = "femspde_model"


def load_problem(model: str, mesh: str | None, assignments: Sequence[str]) -> Problem:
    parameters = dict(map(_parsed, assignments))
    stock = model.replace("_", "-")
    if stock not in STOCK_MODELS and (model.lower().endswith(".py") or Path(model).is_file()):
        return _from_file(Path(model), mesh, parameters)
    if stock not in STOCK_MODELS:
        raise InputError(f"Unknown model {model!r}. Choose from {', '.join(STOCK_MODELS)}, or give a Python file.")
    arguments = _arguments(STOCK_MODELS[stock], stock, mesh, parameters)
    for name, value in parameters.items():
        finite_number(value, name)
    problem = STOCK_MODELS[stock](**arguments)
    numbers = _numbers(problem, stock, parameters, arguments)
    about = {"model": stock, "parameters": _recorded(arguments | numbers)}
    return replace(problem, about=about, parameters={**problem.parameters, **numbers})


def _parsed(assignment: str) -> tuple[str, Any]:
    name, equals, text = (part.strip() for part in assignment.partition("="))
    if not (name and equals and text):
        raise InputError(f"--set takes NAME=VALUE, such as diffusivity=0.1, but got {assignment!r}.")
    try:
        return name.replace("-", "_"), ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return name.replace("-", "_"), text


def _arguments(build: Callable[..., Any], model: str, mesh: str | None, parameters: dict[str, Any]) -> dict[str, Any]:
    signature = inspect.signature(build).parameters.values()
    named = {p.name: p.default for p in signature if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in signature)
    arguments = named | {n: value for n, value in parameters.items() if takes_any or (n in named and n != "mesh")}
    if "mesh" in named and (mesh is not None or named["mesh"] is inspect.Parameter.empty):
        arguments["mesh"] = "square" if mesh is None else mesh
    for name, value in arguments.items():
        if value is inspect.Parameter.empty:
            raise InputError(f"The parameter {name!r} of {model} has no default. Give it with --set {name}=VALUE.")
    return arguments


def _numbers(problem: Problem, model: str, given: dict[str, Any], arguments: dict[str, Any]) -> dict[str, Any]:
    """What the model's function did not take goes to the problem's own parameters. It may fix one that is random."""
    known = [name for name in {**arguments, **problem.parameters} if name != "mesh"]
    names = [one_of(name, known, f"parameter of {model}:") for name in given]
    return {name: finite_number(given[name], name) for name in names if name not in arguments}


def _recorded(arguments: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in arguments.items()
        if name != "mesh" and isinstance(value, str | int | float | list | tuple | None)
    }


def _from_file(path: Path, mesh: str | None, parameters: dict[str, Any]) -> Problem:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the model file {path}: {error.strerror}. Check the path.") from error
    with _running(path) as module:
        text = _decoded(source, path)
        exec(compile(text, str(path), "exec"), vars(module))
        found = _definition(vars(module), path)
        build = found if callable(found) else lambda: found
        arguments = _arguments(build, path.name, mesh, parameters)
        problem = build(**arguments)
    if not isinstance(problem, Problem):
        raise InputError(f"The function `problem` in {path} returned {shown(problem)}. Return a femspde.Problem.")
    numbers = _numbers(problem, path.name, parameters, arguments)
    about = {
        "model": path.name,
        "sha256": hashlib.sha256(text.encode()).hexdigest(),
        "parameters": _recorded(arguments | numbers),
    }
    return replace(
        problem,
        mesh=problem.mesh if mesh is None or "mesh" in arguments else mesh,
        quantity=vars(module).get("quantity", problem.quantity),
        about=about | dict(problem.about),
        parameters={**problem.parameters, **numbers},
    )


def _decoded(source: bytes, path: Path) -> str:
    try:
        utf16 = source[:2] in (b"\xff\xfe", b"\xfe\xff")
        return decode_source(source.decode("utf-16").encode() if utf16 else source)
    except (UnicodeDecodeError, SyntaxError) as error:
        raise InputError(f"The model file {path} is not Python source in UTF-8. Save it in that encoding.") from error


def _definition(names: dict[str, Any], path: Path) -> Any:
    if isinstance(names.get("problem"), Problem) or callable(names.get("problem")):
        return names["problem"]
    problems = [value for value in names.values() if isinstance(value, Problem)]
    if len(problems) != 1:
        raise InputError(
            f"{path} does not define `problem`. Set problem = femspde.Problem(…), or write a function "
            "problem(mesh, …) that returns one."
        )
    return problems[0]


@contextmanager
def _running(path: Path) -> Iterator[ModuleType]:
    """A module for the file, which may import its neighbours. Workers get the code of all these by value."""
    folder, imported = path.resolve().parent, set(sys.modules)
    module = sys.modules[_MODULE_NAME] = ModuleType(_MODULE_NAME)
    module.__file__ = str(path)
    sys.path.insert(0, str(folder))
    try:
        yield module
    except (FemspdeError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f", line {lines[-1]}," if lines else ""
        raise InputError(f"The model file {path}{place} raised {type(error).__name__}: {error}. Mend it.") from error
    finally:
        sys.path.remove(str(folder))
        del sys.modules[_MODULE_NAME]
        for name in set(sys.modules) - imported:
            location = Path(getattr(sys.modules[name], "__file__", None) or "")
            if location in (folder / f"{name}.py", folder / name / "__init__.py"):
                cloudpickle.register_pickle_by_value(sys.modules[name])
