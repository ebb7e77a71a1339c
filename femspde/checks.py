"""Checks of plain arguments."""

import difflib
import math
import numbers
import secrets
from collections.abc import Iterable
from typing import Any

from femspde.errors import InputError, LimitError

# Each is days of work on the smallest mesh, or more files than a folder bears. More can only be a slip.
MOST = {"samples": 10**10, "steps": 10**9, "numbers in a list": 10**5}
_LONGEST_TEXT = 60


def shown(value: Any) -> str:
    """For a message: the value's own text if that is short, and otherwise its kind."""
    text = repr(value)
    return text if len(text) <= _LONGEST_TEXT and "\n" not in text else f"an object of type {type(value).__name__}"


def within_limit(count: int, what: str) -> int:
    if count > MOST[what]:
        raise LimitError(f"That is too many {what}: the limit is {MOST[what]:,}. Ask for fewer.")
    return count


def finite_number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, but it is {shown(value)}. Give one plain number.")
    return float(value)


def positive_number(value: Any, name: str) -> float:
    if finite_number(value, name) <= 0:
        raise InputError(f"{name} must be positive, but it is {value!r}. Give a number above zero.")
    return float(value)


def whole_number(value: Any, name: str, least: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, but it is {shown(value)}. Give an int.")
    if least is not None and int(value) < least:
        raise InputError(f"{name} must be at least {least}, but it is {value}.")
    return int(value)


def checked_seed(seed: int | None) -> int:
    """The seed, or a fresh one if there is none."""
    return secrets.randbits(32) if seed is None else whole_number(seed, "seed", 0)


def one_of(value: Any, choices: Iterable[str], name: str) -> str:
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    close = difflib.get_close_matches(str(value), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = f"Choose from: {', '.join(map(repr, choices))}." if choices else "There are none to choose from."
    raise InputError(f"Unknown {name} {value!r}.{hint} {listed}")
