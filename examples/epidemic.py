"""A diffusing SIR epidemic with noise on infection and on recovery.

Estimates the susceptible, infected and recovered shares at the end in one run, and writes one sample path.
"""

from pathlib import Path

import numpy as np
from command_line import command_line, mesh_options
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import femspde as fs


def draw_overview(mesh: fs.Mesh, paths: list[fs.Simulation], result: fs.Result, file: Path) -> None:
    """A 2-D mesh, and the infected share on it at the end: two samples and the mean."""
    panels = {
        "One sample": (paths[0].mesh, paths[0].fields["I"]),
        "Another sample": (paths[1].mesh, paths[1].fields["I"]),
        "The mean": (result.mesh, result.fields["mean_I"]),
    }
    shares = np.concatenate([values for _, values in panels.values()])
    levels = MaxNLocator(28).tick_values(shares.min(), shares.max())
    figure = Figure((12, 2.9), layout="constrained")
    first, *others = figure.subplots(1, 4, sharex=True, sharey=True)
    for axes, (title, (fine, values)) in zip(others, panels.items(), strict=True):
        bands = axes.tricontourf(*mesh.to_local(fine.points).T, fine.cells, values, levels=levels, cmap="magma")
        axes.set_title(title)
    first.triplot(*mesh.local_points.T, mesh.cells, color="0.25", linewidth=0.7, clip_on=False)
    first.set_title("The mesh")
    for axes in (first, *others):
        axes.set_aspect("equal")
        axes.set_axis_off()
    figure.colorbar(bands, ax=others, label="infected share", shrink=0.8, pad=0.02, ticks=MaxNLocator(5))
    figure.savefig(file, dpi=110)


parser = mesh_options(__doc__, mesh="hexagon.msh", rmse=1e-3)
parser.add_argument("--level", type=int, default=2, help="refinements for the sample path (default: %(default)s)")
parser.add_argument("--diffusivity", type=float, default=0.05, help="(default: %(default)s)")
parser.add_argument("--length", type=float, default=0.5, help="the noise's correlation length (default: %(default)s)")

with command_line(parser) as options:
    out, run = options.out, {"seed": options.seed, "workers": options.workers}
    problem = fs.models.epidemic(options.mesh, diffusivity=options.diffusivity, correlation_length=options.length)
    shares = {"infected": fs.Average("I"), "susceptible": fs.Average("S"), "recovered": fs.Average("R")}

    result = fs.estimate(problem, shares, rmse=options.rmse, **run)
    print(result)
    result.save(out)
    fs.plot_field(result.mesh, result.fields["mean_I"], out / "infected.png", title="Mean infected share at the end")

    path = fs.simulate(problem, level=options.level, out=out / "path", times=[step / 16 for step in range(17)], **run)
    print(path)
    if problem.mesh.dim == 2:
        another = fs.simulate(problem, level=options.level, seed=options.seed + 1, workers=options.workers)
        draw_overview(problem.mesh, [path, another], result, out / "overview.png")
