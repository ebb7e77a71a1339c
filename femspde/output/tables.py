"""Plain-text tables."""

from collections.abc import Sequence
from numbers import Integral, Real

from femspde.errors import InputError


def format_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Right-aligned columns under their headings, with no newline at the end."""
    lines = [list(headings), *([_format_cell(cell) for cell in row] for row in rows)]
    if any(len(line) != len(headings) for line in lines):
        raise InputError(f"A table with {len(headings)} headings needs as many entries in every row.")
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def _format_cell(cell: object) -> str:
    if cell is None:
        return "-"
    if isinstance(cell, bool) or not isinstance(cell, Real):
        return str(cell)
    if isinstance(cell, Integral):
        return f"{int(cell):,}"
    number = float(cell)
    if number == 0:
        return "0"
    if not 0.01 <= abs(number) < 9999.5:
        return f"{number:.3e}"
    return f"{number:,.0f}" if abs(number) >= 999.95 else f"{number:#.4g}"
