"""The usual multilevel diagnostics, and plots of convergence rates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.output.figures import PLAIN, finish, new_figure
from femspde.output.files import PathLike
from femspde.output.term_tables import plot_terms

Rows: TypeAlias = Sequence[Mapping[str, Any]]

# For each panel of `plot_rates`: the key in a row, its title, the rate's name and symbol, the slope's sign.
RATE_PANELS = (
    ("mean", "|mean| of the difference", "alpha", "α", -1),
    ("variance", "variance of the difference", "beta", "β", -1),
    ("distance", "mean square distance in H", "distance", "rate", -1),
    ("work", "work per sample", "gamma", "γ", 1),
)


def plot_levels(rows: Rows, path: PathLike | None = None, *, title: str | None = None) -> Figure:
    """Mean, variance, kurtosis, samples and cost against the level.

    The first row is the base level, and each later one a difference of two levels. A value that is zero
    or missing is left out of a logarithmic panel. Rows that share a level are shown as a table of terms.
    """
    if not rows:
        raise InputError("There are no levels to plot. Give at least one row.")
    if len({row["level"] for row in rows}) < len(rows):
        return plot_terms(rows, path, title)
    figure = new_figure(11, 6.4, title)
    panels = figure.subplots(2, 3).ravel()
    levels = _column(rows, "level")
    for axes, key, heading in zip(panels, ("mean", "variance"), ("|mean|", "variance"), strict=False):
        quantity = _column(rows, f"fine_{key}")
        if math.isnan(quantity[0]):
            quantity[0] = _column(rows, key)[0]
        _draw(axes, levels, quantity, "s--", color="C1", label="quantity")
        _draw(axes, levels[1:], _column(rows[1:], key), "o-", color="C0", label="difference")
        axes.set_title(heading)
    headings = {"kurtosis": "kurtosis", "samples": "samples", "work": "work per sample", "seconds": "seconds"}
    for axes, (key, heading) in zip(panels[2:], headings.items(), strict=True):
        _draw(axes, levels, _column(rows, key), "o-", color="C0", logarithmic=key != "kurtosis")
        axes.set_title(heading)
    if panels[2].lines:
        panels[2].axhline(3, color="0.5", linestyle=":", label="normal law")
        panels[2].set_ylim(bottom=0)
    for axes in panels:
        axes.set(xlabel="level", xticks=levels, xlim=(levels.min() - 0.3, levels.max() + 0.3))
        _complete(axes)
    return finish(figure, path)


def plot_rates(
    rows: Rows,
    rates: Mapping[str, tuple[float, float] | None],
    path: PathLike | None = None,
    *,
    against: str = "steps",
) -> Figure:
    """Log-log plots of the difference rows, which follow the base row, with fitted and reference slopes.

    `rates` gives (value, standard error) or None for "alpha" (mean ∝ x^-α), "beta" (variance ∝ x^-β),
    "distance" (likewise) and "gamma" (work ∝ x^γ), where x is each row's entry `against`.
    """
    if not rows:
        raise InputError("There are no levels to plot. Give at least one row.")
    if against not in rows[0]:
        raise InputError(f"Cannot plot against {against!r}. Choose one of: {', '.join(rows[0])}.")
    figure = new_figure(9, 7)
    x = _column(rows[1:], against)
    for axes, (key, heading, rate, symbol, sign) in zip(figure.subplots(2, 2).flat, RATE_PANELS, strict=True):
        axes.set_title(heading)
        axes.set_xlabel(against, **PLAIN)
        axes.set_xticks([])
        shown_x, shown_y = _draw(axes, np.where(x > 0, x, np.nan), _column(rows[1:], key), "o", label="measured")
        if len(shown_x):
            axes.set_xscale("log")
            axes.set_xticks(shown_x, [f"{tick:,.0f}" if tick >= 1000 else f"{tick:.3g}" for tick in shown_x])
            axes.xaxis.set_minor_locator(NullLocator())
        fit = rates.get(rate)
        if fit is not None and math.isfinite(fit[0]) and len(set(shown_x)) > 1:
            _draw_fit(axes, shown_x, shown_y, fit, symbol, sign)
        _complete(axes)
    return finish(figure, path)


def reference_slope(axes: Axes, x: Sequence[float] | Floats, y: Any, slope: float, label: str) -> None:
    """On log-log axes, a labelled grey line of this slope across the range of `x`.

    It starts at the first x, at the height `y`, or at the first of several heights.
    """
    ends = np.array([x[0], x[-1]], dtype=float)
    heights = np.ravel(y)[0] * (ends / ends[0]) ** slope
    axes.plot(ends, heights, ":", color="0.45", linewidth=1.2)
    place: dict[str, Any] = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
    axes.annotate(label, (ends[1], heights[1]), color="0.35", fontsize="small", **place, **PLAIN)
    axes.margins(x=0.25)


def _draw_fit(axes: Axes, x: Floats, y: Floats, fit: tuple[float, float], symbol: str, sign: int) -> None:
    value, error = fit
    label = f"{symbol} = {value:.2f}" + (f" ± {error:.2f}" if error is not None and math.isfinite(error) else "")
    slope = sign * value
    line = np.exp(np.mean(np.log(y) - slope * np.log(x))) * x**slope
    axes.plot(x, line, color="C0", linewidth=1.2, label=label)
    # Slopes 1 and 2, as theory mostly predicts, unless the fit is steeper.
    steepest = max(2, round(value))
    for reference in (sign * (steepest - 1), sign * steepest):
        reference_slope(axes, x, line, reference, f"slope {reference}".replace("-", "−"))


def _column(rows: Rows, key: str) -> Floats:
    """(rows,) with NaN for what is missing."""
    return np.array([row.get(key) for row in rows], dtype=float)


def _draw(
    axes: Axes, x: Floats, y: Floats, style: str, *, logarithmic: bool = True, **options: Any
) -> tuple[Floats, Floats]:
    """Plot the sizes of `y` that are finite and not zero, and return the points that are shown."""
    shown = np.isfinite(x) & np.isfinite(y) & (y != 0)
    if shown.any():
        axes.plot(x, np.where(shown, np.abs(y), np.nan), style, **options)
        axes.set_yscale("log" if logarithmic else "linear")
    return x[shown], np.abs(y[shown])


def _complete(axes: Axes) -> None:
    if not axes.lines:
        axes.text(0.5, 0.5, "zero or not measured", color="0.4", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    axes.grid(alpha=0.25)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")
