"""A plate of copper and steel, held hot on the left and cooled on the right, with a flickering heat source.

The mesh needs the subdomains `copper` and `steel` and the boundaries `left` and `right`. The rest is insulated.
Estimates three temperatures in one run, and writes one sample path.
"""

import numpy as np
from command_line import command_line, mesh_options

import femspde as fs

parser = mesh_options(__doc__, mesh="plate.msh", rmse=2e-3)
parser.add_argument("--end-time", type=float, default=2, help="(default: %(default)s)")

with command_line(parser) as options:
    out, run = options.out, {"seed": options.seed, "workers": options.workers}
    mesh = fs.read_mesh(options.mesh)
    if not ({"copper", "steel"} <= set(mesh.subdomains) and {"left", "right"} <= set(mesh.boundaries)):
        raise fs.InputError(
            "This example needs the subdomains 'copper' and 'steel' and the boundaries 'left' and 'right'. The mesh "
            f"has the subdomains {list(mesh.subdomains)} and the boundaries {list(mesh.boundaries)}. "
            "Name its parts as meshes/plate.geo does, or change the names in this script."
        )
    fs.plot_mesh(mesh, out / "mesh.png")

    problem = fs.Problem(
        mesh,
        fields=("temperature",),
        diffusivity={"copper": 1.0, "steel": 0.2},
        boundary={"left": fs.Dirichlet(1), "right": fs.Robin(0.5), ...: fs.Neumann()},
        noise=fs.Additive(fs.Matern(0.3, nu=2.5), scale=0.2),
        end_time=options.end_time,
    )
    temperatures = {
        "steel": fs.Average(over="steel"),
        "copper": fs.Average(over="copper"),
        "right edge": fs.Average(over="right"),
    }
    result = fs.estimate(problem, temperatures, rmse=options.rmse, **run)
    print(result)
    result.save(out)
    fs.plot_field(result.mesh, result.fields["mean"], out / "mean.png", title="Mean temperature")
    fs.plot_field(result.mesh, np.sqrt(result.fields["variance"]), out / "deviation.png", title="Standard deviation")

    print(fs.simulate(problem, temperatures, level=1, out=out / "path", **run))
