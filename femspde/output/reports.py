"""The answers of a run as text, as a notebook's table, and as a spreadsheet."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from femspde.arrays import Floats
from femspde.output.files import PathLike, write_atomically
from femspde.output.tables import format_table, html_table

# A longer curve is thinned out in print. Its arrays and files hold every point.
_MOST_ROWS = 12
# A spreadsheet reads these as a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(r"[\W\d]|(true|false)\s*$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d", re.I)


class Answer(Protocol):
    """What is shown of an `Estimate`."""

    @property
    def value(self) -> Any: ...
    @property
    def rmse(self) -> Any: ...
    @property
    def std_error(self) -> Any: ...
    @property
    def bias(self) -> Any: ...
    @property
    def interval(self) -> tuple[Any, Any]: ...
    @property
    def kind(self) -> str: ...
    @property
    def axis(self) -> str | None: ...
    @property
    def grid(self) -> Floats | None: ...
    @property
    def density(self) -> Floats | None: ...


def answers_text(answers: Mapping[str, Answer], confidence: float) -> str:
    lines = []
    for name, answer in answers.items():
        title = f"E[{name}]" if answer.kind == "mean" else name
        if answer.kind == "field":
            value, rmse, std_error, bias, _ = next(_cells(answer))
            lines += [f"{name}: {value}, ± {rmse} (RMSE in L2)", f"  statistical error {std_error}, bias {bias}"]
        elif answer.grid is None:
            value, rmse, std_error, bias, interval = next(_cells(answer))
            lines.append(f"{title} = {value} ± {rmse} (RMSE)")
            lines.append(f"  statistical error {std_error}, bias {bias}, {100 * confidence:g}% interval {interval}")
        else:
            note, headings, rows = _curve(answer, confidence)
            lines += [f"{title}{note}:", *(f"  {line}" for line in format_table(headings, rows).splitlines())]
    return "\n".join(lines)


def answers_html(answers: Mapping[str, Answer], confidence: float) -> list[str]:
    """One table for all plain numbers, and one for each curve."""
    numbers = [[name, *next(_cells(answer))] for name, answer in answers.items() if answer.grid is None]
    tables = [html_table(["quantity", *_headings(confidence)], numbers)] if numbers else []
    for name, answer in answers.items():
        if answer.grid is not None:
            note, headings, rows = _curve(answer, confidence)
            tables.append(html_table(headings, rows, name + note))
    return tables


def write_curves(path: PathLike, curves: Mapping[str, Answer]) -> None:
    """A row for each point of each curve. An unknown number leaves its cell empty."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    text.write("quantity,axis,at,value,rmse,std_error,bias,low,high,density\r\n")
    for name, curve in curves.items():
        density = np.full(len(curve.value), np.nan) if curve.density is None else curve.density
        for row in np.column_stack([curve.grid, *_numbers(curve), density]).tolist():  # type: ignore[list-item]
            writer.writerow([_as_text(name), curve.axis, *(number if math.isfinite(number) else "" for number in row)])
    # Excel needs the byte order mark to read any other letters than ASCII's.
    write_atomically(path, text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "replace"))


def _as_text(name: str) -> str:
    """A leading apostrophe makes a cell text."""
    return f"'{name}" if _NOT_TEXT.match(name) else name


def _headings(confidence: float) -> list[str]:
    return ["value", "RMSE", "statistical error", "bias", f"{100 * confidence:g}% interval"]


def _curve(answer: Answer, confidence: float) -> tuple[str, list[str], list[list[str]]]:
    assert answer.grid is not None
    rows = [[f"{point:.6g}", *cells] for point, cells in zip(answer.grid, _cells(answer), strict=True)]
    shown = np.unique(np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).round().astype(int))
    note = f", at {len(shown)} of its {len(rows)} points" if len(shown) < len(rows) else ""
    return note, [str(answer.axis), *_headings(confidence)], [rows[number] for number in shown]


def _numbers(answer: Answer) -> list[Any]:
    return [answer.value, answer.rmse, answer.std_error, answer.bias, *answer.interval]


def _cells(answer: Answer) -> Iterator[list[str]]:
    if answer.kind == "field":
        errors = (f"{error:.2g}" for error in (answer.rmse, answer.std_error, answer.bias))
        yield [
            f"from {np.min(answer.value):.4g} to {np.max(answer.value):.4g}",
            *errors,
            f"[0, {answer.interval[1]:.2g}]",
        ]
        return
    for value, rmse, std_error, bias, low, high in np.column_stack(_numbers(answer)).tolist():
        errors = (f"{error:.2g}" for error in (rmse, std_error, bias))
        yield [_rounded(value, rmse), *errors, f"[{_rounded(low, rmse)}, {_rounded(high, rmse)}]"]


def _rounded(value: float, error: float) -> str:
    """With the digits that the error leaves, and one more."""
    if not 0 < error < abs(value) < math.inf:
        return f"{value:.3g}" if error else f"{value:.12g}"
    return f"{value:#.{min(16, len(str(int(min(abs(value) / error, 1e16)))) + 2)}g}".rstrip(".")
