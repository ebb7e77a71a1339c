"""A diffusing SIR epidemic with noise on infection and on recovery.

Estimates the susceptible, infected and recovered shares at the end in one run, and writes one sample path.
"""

from pathlib import Path

import numpy as np
from command_line import command_line, mesh_options
from matplotlib.figure import Figure

import femspde as fs


def draw_overview(mesh: fs.Mesh, path: fs.Simulation, result: fs.Result, file: Path) -> None:
    """A 2-D mesh, and the infected share on it: one sample, the mean and the standard deviation."""
    figure = Figure((12, 3.4), layout="constrained")
    first, *others = figure.subplots(1, 4, sharex=True, sharey=True)
    first.triplot(*mesh.local_points.T, mesh.cells, color="0.25", linewidth=0.7)
    first.set_title("The mesh")
    sample, mean = path.fields["I"], result.fields["mean_I"]
    panels = [
        ("Infected share: one sample", path.mesh, sample, "magma"),
        ("Mean", result.mesh, mean, "magma"),
        ("Standard deviation", result.mesh, np.sqrt(result.fields["variance_I"]), "viridis"),
    ]
    for axes, (title, fine, values, colours) in zip(others, panels, strict=True):
        bands = axes.tricontourf(*mesh.to_local(fine.points).T, fine.cells, values, levels=20, cmap=colours)
        figure.colorbar(bands, ax=axes, location="bottom", shrink=0.7, aspect=25).ax.locator_params(nbins=4)
        axes.set_title(title)
    for axes in (first, *others):
        axes.set_aspect("equal")
        axes.set_axis_off()
    figure.savefig(file, dpi=110)


parser = mesh_options(__doc__, mesh="hexagon.msh", rmse=1e-3)
parser.add_argument("--level", type=int, default=2, help="refinements for the sample path (default: %(default)s)")

with command_line(parser) as options:
    out, run = options.out, {"seed": options.seed, "workers": options.workers}
    problem = fs.models.epidemic(options.mesh)
    shares = {"infected": fs.Average("I"), "susceptible": fs.Average("S"), "recovered": fs.Average("R")}

    result = fs.estimate(problem, shares, rmse=options.rmse, **run)
    print(result)
    result.save(out)
    fs.plot_field(result.mesh, result.fields["mean_I"], out / "infected.png", title="Mean infected share at the end")

    path = fs.simulate(problem, level=options.level, out=out / "path", times=[step / 16 for step in range(17)], **run)
    print(path)
    if problem.mesh.dim == 2:
        draw_overview(problem.mesh, path, result, out / "overview.png")
