"""A plate of copper and steel, held at 200 °C on the left and cooled on the right, with a flickering heat source.

The mesh is in metres. It needs the subdomains `copper` and `steel` and the boundaries `left` and `right`. The rest is
insulated. Estimates three temperatures and the loss of heat in one run, and writes one sample path.
"""

import numpy as np
from command_line import command_line, mesh_options

import femspde as fs

parser = mesh_options(__doc__, mesh="plate.msh", rmse=0.2)
parser.add_argument("--end-time", type=float, default=12 * 3600, help="in seconds (default: %(default)s)")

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
        capacity={"copper": 3.45e6, "steel": 3.7e6},  # J / m³ K
        diffusivity={"copper": 400, "steel": 45},  # W / m K
        # Water at 20 °C takes 100 W / m² K.
        boundary={"left": fs.Dirichlet(200), "right": fs.Robin(100, flux=100 * 20), ...: fs.Neumann()},
        noise=fs.Additive(fs.Matern(0.3, nu=2.5), scale=6e5),  # J / m³ √s
        initial=20,
        end_time=options.end_time,
    )
    temperatures = {
        "steel": fs.Average(over="steel"),
        "copper": fs.Average(over="copper"),
        "right edge": fs.Average(over="right"),
    }
    # In watts for each metre of depth. An error of 1 K at the cooled edge is one of 100 W.
    loss = {"loss": fs.Flux("right")}
    rmse = dict.fromkeys(temperatures, options.rmse) | {"loss": 100 * options.rmse}
    result = fs.estimate(problem, temperatures | loss, rmse=rmse, **run)
    print(result)
    result.save(out)
    fs.plot_field(result.mesh, result.fields["mean"], out / "mean.png", title="Mean temperature, °C")
    fs.plot_field(result.mesh, np.sqrt(result.fields["variance"]), out / "deviation.png", title="Standard deviation")

    print(fs.simulate(problem, temperatures, level=1, out=out / "path", **run))
