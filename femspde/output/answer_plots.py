"""Pictures of the answers: a curve with its band, a distribution with its density."""

import math
import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from femspde.output.figures import PLAIN, finish, new_figure
from femspde.output.files import PathLike
from femspde.output.reports import Answer

# With more points than this, the line alone shows the curve.
_MOST_MARKERS = 20


def plot_estimates(answers: Mapping[str, Answer], path: PathLike | None = None) -> Figure:
    """A panel for each. The band is the confidence interval of the estimate, not the spread of the paths."""
    columns = math.ceil(math.sqrt(len(answers))) if len(answers) > 3 else len(answers)
    rows = math.ceil(len(answers) / columns)
    figure = new_figure(max(6.0, 4.8 * columns), 3.7 * rows)
    for number, (name, answer) in enumerate(answers.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(textwrap.fill(name, 44), fontsize="medium", **PLAIN)
        axes.set_ylabel("P(q ≤ x)" if answer.kind == "distribution" else answer.kind)
        axes.grid(alpha=0.25)
        (_draw_number if answer.grid is None else _draw_curve)(axes, answer)
    return finish(figure, path)


def _draw_number(axes: Axes, answer: Answer) -> None:
    axes.plot([0, 0], answer.interval, "_-", color="C0", markersize=14)
    axes.plot(0, answer.value, "o", color="C0")
    axes.set_xticks([])


def _draw_curve(axes: Axes, answer: Answer) -> None:
    assert answer.grid is not None
    order = np.argsort(answer.grid, kind="stable")
    points, low, high = answer.grid[order], *(end[order] for end in answer.interval)
    entries = [
        *axes.plot(points, answer.value[order], "o-" if len(order) <= _MOST_MARKERS else "-", ms=4, label="estimate"),
        axes.fill_between(points, low, high, color="C0", alpha=0.25, linewidth=0, label="confidence interval"),
    ]
    axes.set_xlabel(str(answer.axis))
    if (density := answer.density) is not None:
        beside = axes.twinx()
        entries.append(beside.fill_between(points, density, color="C1", alpha=0.3, linewidth=0, label="density"))
        beside.set(ylabel="density", ylim=(0, None))
        axes.set(ylim=(0, 1.02), zorder=beside.get_zorder() + 1, facecolor="none")
    axes.legend(handles=entries, frameon=False, fontsize="small")
