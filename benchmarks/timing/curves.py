"""Time against RMSE, as a table and as a plot."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from femspde.output.figures import finish, new_figure
from timing.report import Table


class Point(NamedTuple):
    rmse: float
    seconds: float
    measured: bool


Curves = Mapping[str, list[Point]]


def exponent(points: list[Point]) -> float:
    rmse, seconds = np.log([point[:2] for point in points]).T
    return float(np.polyfit(rmse, seconds, 1)[0])


def curves_table(curves: Curves) -> Table:
    def cell(point: Point) -> str:
        seconds = f"{float(f'{point.seconds:.2g}'):,g}" if point.seconds < 1e5 else f"{point.seconds:.1e}"
        return seconds if point.measured else f"({seconds})"

    rows = []
    for name, points in curves.items():
        measured = [point for point in points if point.measured]
        fits = {"Exponent": points, "Of the measured": measured}
        row = {"Method": name} | {f"{point.rmse:g}": cell(point) for point in points}
        rows.append(row | {title: f"{exponent(used):.2f}" for title, used in fits.items() if len(used) > 1})
    note = (
        "Seconds of sampling on one core, without set-up. Those in brackets are projected as above, and to grow at "
        "least like ε⁻² from the last one measured. Plain Monte Carlo takes Milstein paths, and is "
        "told its level and its sample count."
    )
    return Table("Time against RMSE", rows, note)


def plot_curves(curves: Curves, path: Path) -> None:
    figure = new_figure(6.4, 4.6)
    axes = figure.subplots()
    for number, (name, points) in enumerate(curves.items()):
        rmse, seconds, measured = map(np.array, zip(*points, strict=True))
        colour, marker = f"C{number}", "s^Do"[number]
        axes.loglog(rmse, seconds, ":", marker=marker, color=colour, markerfacecolor="white")
        label = f"{name}: $\\varepsilon^{{{exponent(points):.2f}}}$"
        axes.loglog(rmse[measured], seconds[measured], marker=marker, color=colour, label=label)
    guide = min(points[-1].seconds for points in curves.values()) / 4 * (rmse / rmse[-1]) ** -2
    axes.loglog(rmse, guide, "--", color="grey", linewidth=1, label="slope of $\\varepsilon^{-2}$")
    hollow = Line2D([], [], linestyle=":", marker="o", color="black", markerfacecolor="white", label="projected")
    axes.legend(handles=[*axes.get_legend_handles_labels()[0], hollow], frameon=False)
    axes.set(xlabel="RMSE $\\varepsilon$", ylabel="seconds of sampling on one core", title="coupled on the unit square")
    axes.set_xticks(rmse, [f"{value:g}" for value in rmse])
    axes.set_xticks([], minor=True)
    axes.invert_xaxis()
    axes.grid(alpha=0.3)
    finish(figure, path)
