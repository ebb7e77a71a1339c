"""Tables, as plain text and for a notebook."""

from collections.abc import Mapping, Sequence
from html import escape
from numbers import Integral, Real

from femspde.errors import InputError


def format_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Right-aligned columns under their headings, with no newline at the end."""
    lines = [list(headings), *([_format_cell(cell) for cell in row] for row in rows)]
    if any(len(line) != len(headings) for line in lines):
        raise InputError(f"A table with {len(headings)} headings needs as many entries in every row.")
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def html_table(headings: Sequence[str], rows: Sequence[Sequence[object]], caption: str = "") -> str:
    def line(cells: Sequence[object], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{_html(_format_cell(cell))}</{tag}>' for cell in cells)}</tr>"

    title = f"<p><b>{_html(caption)}</b></p>" if caption else ""
    body = "".join(line(row, "td") for row in rows)
    return f'{title}<table style="margin-left: 0"><thead>{line(headings, "th")}</thead><tbody>{body}</tbody></table>'


def html_page(tables: Sequence[str], summary: str, warnings: Sequence[str], folded: Mapping[str, str]) -> str:
    """The `folded` tables open with a click on their heading."""
    parts = [*tables, f"<p>{_html(summary)}</p>", *(f"<p><b>Warning:</b> {_html(each)}</p>" for each in warnings)]
    parts += [f"<details><summary>{_html(heading)}</summary>{table}</details>" for heading, table in folded.items()]
    # These classes keep a notebook from reading a name such as "$5 to $9" as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html(text: str) -> str:
    return escape(text, quote=False)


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
