"""Linear elements, quadratic elements and the spectral space, side by side.

`--part degrees` sets their errors against their unknowns for the model `heat`, in 2-D and 3-D, with smooth and with
rough noise. It writes degrees.png and degrees.json.

`--part paper` takes `coupled` on the square, and compares error against unknowns, variance against steps and time
against RMSE, with the paper's rates beside the measured ones. It writes comparison.png and comparison.json.
"""

import argparse
import json
from itertools import product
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

SPACES = {"P1": fs.FiniteElements(1), "P2": fs.FiniteElements(2), "spectral": fs.Spectral()}
# The solution's regularity α = 1 + s − d/2. The error in L² falls like h^α, but at most like h^(degree + 1).
NOISES = {"smooth": 4, "rough": 1}
MOST_ORDER = {"P1": 2, "P2": 3, "spectral": np.inf}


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


def degree_curve(dim: int, alpha: float, space: str, quick: bool, **run: Any) -> Curve:
    """Each level against a reference with twice as many nodes along a side as the last, on one Brownian path."""
    cells, halvings = (2 if quick else 3, 2) if dim == 3 else (4, 2 if quick else 4)
    levels = halvings - (space != "P1")
    problem = fs.models.heat(fs.box([1] * dim, cells), smoothness=alpha - 1 + dim / 2)
    side = 2 * cells * 2**halvings - 1
    reference = fs.Level(dofs=side**dim, steps=4 if quick else 64)
    study = fs.rates(
        problem, refine="space", levels=levels, reference=reference, samples=32, space=SPACES[space], **run
    )
    return curve([(row["dofs"], row["distance"] ** 0.5) for row in study.levels], -min(alpha, MOST_ORDER[space]) / dim)


def compare_degrees(out: Path, quick: bool, **run: Any) -> None:
    figure, studies = Figure((9, 7), layout="constrained"), {}
    print(f"{'':28}{'exponent':>9}{'theory':>7}  unknowns: error in L²")
    for axes, (dim, noise) in zip(figure.subplots(2, 2).flat, product((2, 3), NOISES), strict=True):
        title = f"{dim}-D, {noise} noise"
        studies[title] = {space: degree_curve(dim, NOISES[noise], space, quick, **run) for space in SPACES}
        for space, line in studies[title].items():
            points = "".join(f"{x:>7g}: {y:<9.3g}" for x, y in line["points"])
            print(f"{title:19}{space:9}{line['measured']:9.2f}{line['paper']:7.2f}{points}", flush=True)
            label = f"{space}: {line['measured']:.2f} (theory {line['paper']:.2f})"
            axes.loglog(*np.transpose(line["points"]), marker="o", label=label)
        axes.set(title=title, xlabel=AXES["error"][0], ylabel=AXES["error"][1])
        axes.grid(alpha=0.25)
        axes.legend(fontsize="small", loc="lower left")
    figure.savefig(out / "degrees.png", dpi=100)
    (out / "degrees.json").write_text(json.dumps(studies, indent=1), encoding="utf-8")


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
    run = {"seed": options.seed, "workers": options.workers, "progress": False}
    if options.part != "paper":
        compare_degrees(options.out, options.quick, **run)
    if options.part == "degrees":
        return
    studies = measure(options.quick, **run)
    (options.out / "comparison.json").write_text(json.dumps(studies, indent=1), encoding="utf-8")
    draw(studies, options.out / "comparison.png")
    tabulate(studies)
    if options.quick:
        print("\nThese runs are so short that setting up hides the time's exponent. Leave out --quick to see it.")


if __name__ == "__main__":
    parser = common_options(__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer levels and samples, and looser RMSEs")
    parser.add_argument("--part", choices=("degrees", "paper"), help="(default: both)")
    with command_line(parser) as options:
        main(options)
