"""Redraw Figures 1 and 2 of Haji-Ali and Stein, with their points beside ours.

Writes figure1.png, figure2.png and figures.json. The settings are explained in docs/paper.md.
"""

import argparse
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from command_line import command_line, common_options
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import femspde as fs

Points = list[list[float]]

SHAPES = {1: "interval", 2: "square", 3: "cube"}
SMOOTHNESS_PER_DIMENSION = {"s=3d/5": 0.6, "s=3d/4": 0.75, "s=d": 1.0, "s=3d/2": 1.5}
MAIN = "s=3d/4"
MODES = (5, 8, 12, 17, 25, 36, 51, 73, 104)
# By dimension, for the full run and the quick one.
MOST_STEPS = {False: {1: 2048, 2: 512, 3: 128}, True: {1: 32, 2: 32, 3: 16}}
# What a step costs apart from its modes, counted in modes.
STEP_OVERHEAD = 300


def distance(
    dim: int, label: str, levels: list[fs.Level], method: str, samples: int, end_time: float, **run: Any
) -> float:
    """max over time of E‖fine − coarse‖² for a pair of levels."""
    study = fs.rates(
        fs.models.shift(SHAPES[dim], smoothness=SMOOTHNESS_PER_DIMENSION[label] * dim, end_time=end_time),
        hierarchy=levels,
        space=fs.Spectral(lambda k: k ** (2 / dim)),
        stepper="crank-nicolson",
        method=method,
        samples=samples,
        progress=False,
        **run,
    )
    return float(study.levels[1]["distance"])


def figure1(dim: int, label: str, quick: bool, samples: int, **run: Any) -> Points:
    """[N, root mean square difference between N and ⌈√2 N⌉ modes], on the same steps and Brownian path."""
    steps, samples = (64, min(samples, 256)) if quick else (128, min(samples, 1024))
    points: Points = []
    for modes in MODES[: 6 if quick else None]:
        levels = [fs.Level(steps=steps, dofs=count, modes=count) for count in (modes, math.ceil(math.sqrt(2) * modes))]
        # The difference peaks within a few multiples of 1/λ_N. Stopping then keeps Δt λ_N small with few steps.
        end_time = min(1, 6 / modes ** (2 / dim))
        points.append([modes, math.sqrt(distance(dim, label, levels, "milstein", samples, end_time, **run))])
    return points


def balanced(dim: int, steps: int) -> fs.Level:
    """N and K ∝ M^(d/2). The paper gives no constants, so these are fitted to its points."""
    modes = math.ceil(2 * steps ** (dim / 2) - 1e-9)
    return fs.Level(steps=steps, dofs=2 * modes if dim == 3 else modes, modes=modes)


def figure2(dim: int, label: str, method: str, quick: bool, samples: int, **run: Any) -> Points:
    """[M, mean square difference between 2M and M steps]."""
    # The dearest points get fewer samples, and so do the curves that only enter a ratio.
    work, most = (4e8, 4096) if label == MAIN else (6e7, 1024)
    points: Points = []
    for steps in (2**power for power in range(1, MOST_STEPS[quick][dim].bit_length())):
        levels = [balanced(dim, steps), balanced(dim, 2 * steps)]
        one_sample = 2 * steps * (STEP_OVERHEAD + (levels[1].modes or 0))
        count = min(samples, most // 2 if quick else most, 32 * math.ceil(work / one_sample / 32))
        points.append([steps, distance(dim, label, levels, method, count, 1, **run)])
    return points


def measure(quick: bool, samples: int, **run: Any) -> dict[str, Any]:
    """Points by figure, dimension and curve."""
    figures: dict[str, Any] = {"figure1": {}, "figure2": {}}
    for dim in SHAPES:
        first = figures["figure1"][f"d={dim}"] = {}
        second: dict[str, Any] = {"standard": [], "antithetic": [], "ratio": {}}
        figures["figure2"][f"d={dim}"] = second
        for label in SMOOTHNESS_PER_DIMENSION:
            print(f"Sampling d={dim}, {label}", flush=True)
            first[label] = figure1(dim, label, quick, samples, **run)
            standard, antithetic = (figure2(dim, label, m, quick, samples, **run) for m in ("milstein", "antithetic"))
            second["ratio"][label] = [[m, a / s] for (m, s), (_, a) in zip(standard, antithetic, strict=True)]
            if label == MAIN:
                second |= {"standard": standard, "antithetic": antithetic}
    return figures


def paper_points(dim: int, curve: str, label: str = MAIN) -> Points:
    lines = Path(__file__).with_name("paper_points.txt").read_text(encoding="utf-8").splitlines()
    values = next(words[3:] for words in map(str.split, lines) if words[:3] == [str(dim), curve, label])
    base = math.sqrt(2) if curve == "difference" else 2
    return [[base**power, float(value)] for power, value in enumerate(values, 1)]


def order(dim: int, label: str) -> float:
    """The paper's min(α, 2), with α = 1 + s."""
    return min(1 + SMOOTHNESS_PER_DIMENSION[label] * dim, 2)


def slope(points: Points) -> float:
    x, y = np.log(points).T
    return float(np.polyfit(x, y, 1)[0])


def report(figures: dict[str, Any]) -> None:
    print("\nFigure 1: slopes of a plain fit through all points\nd  s        ours  paper's points  -min(1+s,2)/d")
    for dim in SHAPES:
        for label, points in figures["figure1"][f"d={dim}"].items():
            theirs = slope(paper_points(dim, "difference", label))
            print(f"{dim}  {label[2:]:6}{slope(points):7.2f}{theirs:16.2f}{-order(dim, label) / dim:15.2f}")
    print(f"\nFigure 2, {MAIN}: our points over the paper's, for M = 2, 4, 8, ...")
    for dim in SHAPES:
        for curve in ("antithetic", "standard"):
            pairs = zip(figures["figure2"][f"d={dim}"][curve], paper_points(dim, curve), strict=False)
            print(f"d={dim} {curve:10}", *(f"{ours[1] / theirs[1]:5.2f}" for ours, theirs in pairs))


def draw_pair(axes: Axes, ours: Points, theirs: Points, number: int, label: str) -> None:
    style: dict[str, Any] = {"color": f"C{number}", "marker": "osD^"[number], "markersize": 4.5}
    axes.loglog(*np.transpose(ours), label=label, **style)
    axes.loglog(*np.transpose(theirs), linestyle=":", linewidth=1, markerfacecolor="none", **style)


def draw_slope(axes: Axes, points: Points, exponent: float, shift: float, symbol: str, dashes: str = "--") -> None:
    """A reference line over the last four points, which ends `shift` times as high as they do."""
    sizes, (size, value) = np.array([points[-4][0], points[-1][0]]), points[-1]
    label = rf"$\propto {symbol}^{{{exponent:.3g}}}$"
    axes.loglog(sizes, shift * value * (sizes / size) ** exponent, dashes, color="0.35", linewidth=0.9, label=label)


def save(figure: Figure, title: str, path: Path) -> None:
    for axes in figure.axes:
        axes.set_xscale("log", base=2)
        axes.grid(alpha=0.25)
        axes.legend(fontsize="small", loc="lower left")
    ours = Line2D([], [], color="k", marker="o", label="femspde")
    theirs = Line2D([], [], color="k", marker="o", linestyle=":", markerfacecolor="none", label="Haji-Ali and Stein")
    figure.legend(handles=[ours, theirs], loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(title)
    figure.savefig(path, dpi=100)


def draw_figure1(curves: dict[str, Any], path: Path) -> None:
    figure = Figure((12, 4.6), layout="constrained")
    for dim, axes in zip(SHAPES, figure.subplots(1, 3), strict=True):
        ours = curves[f"d={dim}"]
        for number, (label, points) in enumerate(ours.items()):
            draw_pair(axes, points, paper_points(dim, "difference", label), number, label)
        draw_slope(axes, ours["s=3d/2"], -2 / dim, 0.7, "N")
        if order(dim, "s=3d/5") < 2:
            draw_slope(axes, ours["s=3d/5"], -order(dim, "s=3d/5") / dim, 1.5, "N", "-.")
        axes.set(title=f"d = {dim}", xlabel="modes N")
    figure.axes[0].set_ylabel(r"$\max_m \|Y_m^N - Y_m^{\lceil\sqrt{2} N\rceil}\|_{L^2(\Omega; H)}$")
    save(figure, "Figure 1: the difference between N and ⌈√2 N⌉ modes", path)


def draw_figure2(curves: dict[str, Any], path: Path) -> None:
    figure = Figure((10, 11), layout="constrained")
    for dim, (left, right) in zip(SHAPES, figure.subplots(3, 2), strict=True):
        ours = curves[f"d={dim}"]
        for number, curve in enumerate(("standard", "antithetic")):
            draw_pair(left, ours[curve], paper_points(dim, curve), number, curve)
        draw_slope(left, ours["standard"], -1, 3, "M", "-.")
        draw_slope(left, ours["antithetic"], -order(dim, MAIN), 0.4, "M")
        left.set(title=f"d = {dim}, {MAIN}", xlabel="coarse steps M", ylabel="mean square difference")
        for number, (label, points) in enumerate(ours["ratio"].items()):
            draw_pair(right, points, paper_points(dim, "ratio", label), number, label)
        draw_slope(right, ours["ratio"]["s=3d/2"], -1, 0.7 if dim == 1 else 1.5, "M")
        if order(dim, "s=3d/5") < 2:
            draw_slope(right, ours["ratio"]["s=3d/5"], 1 - order(dim, "s=3d/5"), 1.3, "M", "-.")
        right.set(title=f"d = {dim}", xlabel="coarse steps M", ylabel="antithetic / standard")
    save(figure, "Figure 2: decay of the difference between fine and coarse paths", path)


def main(options: argparse.Namespace) -> None:
    figures = measure(options.quick, options.samples, seed=options.seed, workers=options.workers)
    about = {
        "source": f"femspde {fs.__version__}, {'quick' if options.quick else 'full'} run, seed {options.seed}",
        "figure1": "[N, root mean square difference between N and ceil(sqrt(2) N) modes]",
        "figure2": f"[M, mean square difference between 2M and M steps], with {MAIN} except in the ratios",
    }
    (options.out / "figures.json").write_text(json.dumps({"about": about, **figures}, indent=1), encoding="utf-8")
    draw_figure1(figures["figure1"], options.out / "figure1.png")
    draw_figure2(figures["figure2"], options.out / "figure2.png")
    report(figures)


if __name__ == "__main__":
    parser = common_options(__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer steps, modes and samples")
    parser.add_argument("--samples", type=int, default=4096, help="the most for any point (default: %(default)s)")
    with command_line(parser) as options:
        main(options)
