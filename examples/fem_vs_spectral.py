"""The model `coupled` on the unit square, with finite elements and in the spectral space.

Compares error against unknowns, variance against steps and time against RMSE, with the paper's rates beside
the measured ones. Writes comparison.png and comparison.json.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from command_line import command_line, common_options
from matplotlib.figure import Figure

import femspde as fs

Curve = dict[str, Any]  # "points", and the "measured" and the "paper" exponent

DIM, SMOOTHNESS = 2, 2
ALPHA = 1 + SMOOTHNESS - DIM / 2  # the regularity of the solution
AXES = {
    "error": ("unknowns N", "root mean square error in L²"),
    "variance": ("steps M", "variance of a level's sample"),
    "time": ("RMSE asked for", "seconds"),
}


def curve(points: list[tuple[float, float]], paper: float) -> Curve:
    """The exponent is a plain fit through the last three points."""
    x, y = np.log(points[-3:]).T
    return {"points": points, "measured": float(np.polyfit(x, y, 1)[0]), "paper": paper}


def error_curve(problem: fs.Problem, space: str, quick: bool, **run: Any) -> Curve:
    """Space is refined alone, against a reference on the same Brownian path."""
    levels, steps = (2, 16) if quick else (3, 128)
    reference = fs.Level(steps=steps)
    study = fs.rates(problem, refine="space", levels=levels, reference=reference, samples=32, space=space, **run)
    order = min(ALPHA, 2) if space == "fem" else ALPHA
    return curve([(row["dofs"], row["distance"] ** 0.5) for row in study.levels], -order / DIM)


def variance_curve(problem: fs.Problem, space: str, method: str, quick: bool, **run: Any) -> Curve:
    levels, samples = (3, 256) if quick else (4, 512)
    study = fs.rates(problem, levels=levels, samples=samples, space=space, method=method, **run)
    order = min(ALPHA, 2) if method == "antithetic" else 1
    return curve([(row["steps"], row["variance"]) for row in study.levels[1:]], -order)


def time_curve(problem: fs.Problem, space: str, quick: bool, **run: Any) -> Curve:
    """The paper's bound is ε^−2 here, up to a factor (log ε)²."""
    # Finite elements go further, since setting up takes most of their time at loose tolerances.
    count = {"fem": 4 if quick else 6, "spectral": 3 if quick else 4}[space]
    tolerances = [0.08 / 2**halvings for halvings in range(count)]
    results = [fs.estimate(problem, rmse=rmse, space=space, method="antithetic", **run) for rmse in tolerances]
    points = [(rmse, result.seconds) for rmse, result in zip(tolerances, results, strict=True)]
    return curve(points, -2) | {"values": [result.value for result in results]}


def measure(quick: bool, **run: Any) -> dict[str, dict[str, Curve]]:
    problem = fs.models.coupled("square", smoothness=SMOOTHNESS)
    studies: dict[str, dict[str, Curve]] = {study: {} for study in AXES}
    for space in ("fem", "spectral"):
        print(f"Sampling with space={space}", flush=True)
        studies["error"][space] = error_curve(problem, space, quick, **run)
        for method in ("antithetic", "milstein"):
            studies["variance"][f"{space}, {method}"] = variance_curve(problem, space, method, quick, **run)
        # Last, so that no time goes into compiling.
        studies["time"][space] = time_curve(problem, space, quick, **run)
    return studies


def tabulate(studies: dict[str, dict[str, Curve]]) -> None:
    for study, (across, up) in AXES.items():
        print(f"\n{up} against {across}\n{'':21}{'exponent':>9}{'paper':>7}  points")
        for name, line in studies[study].items():
            points = "".join(f"{x:>7g}: {y:<9.3g}" for x, y in line["points"])
            print(f"{name:21}{line['measured']:9.2f}{line['paper']:7.2f}{points}")
    print("\nestimates of E‖v(1)‖² at these RMSEs")
    for name, line in studies["time"].items():
        print(f"{name:21}", *(f"{value:.4f}" for value in line["values"]))


def draw(studies: dict[str, dict[str, Curve]], path: Path) -> None:
    figure = Figure((12, 4.2), layout="constrained")
    for axes, (study, (across, up)) in zip(figure.subplots(1, 3), AXES.items(), strict=True):
        for name, line in studies[study].items():
            x, y = np.transpose(line["points"])
            colour, marker = "C0" if name.startswith("fem") else "C1", "s" if name.endswith("milstein") else "o"
            label = f"{name}: {line['measured']:.2f} (paper {line['paper']:g})"
            axes.loglog(x, y, marker=marker, color=colour, label=label)
            axes.loglog(x, y[-1] * (x / x[-1]) ** line["paper"], ":", color=colour, linewidth=1)
        ticks = sorted({x for line in studies[study].values() for x, _ in line["points"]})
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xticks([], minor=True)
        axes.set(xlabel=across, ylabel=up)
        axes.grid(alpha=0.25)
        axes.margins(y=0.25 if study == "variance" else 0.05)  # room for the longer legend
        axes.legend(fontsize="small", loc="lower left")
    figure.suptitle("Finite elements and spectral Galerkin on one problem. Dotted lines have the paper's slopes.")
    figure.savefig(path, dpi=100)


def main(options: argparse.Namespace) -> None:
    studies = measure(options.quick, seed=options.seed, workers=options.workers, progress=False)
    (options.out / "comparison.json").write_text(json.dumps(studies, indent=1), encoding="utf-8")
    draw(studies, options.out / "comparison.png")
    tabulate(studies)
    if options.quick:
        print("\nThese runs are so short that setting up hides the time's exponent. Leave out --quick to see it.")


if __name__ == "__main__":
    parser = common_options(__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer levels and samples, and looser RMSEs")
    with command_line(parser) as options:
        main(options)
