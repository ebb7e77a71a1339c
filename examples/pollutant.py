"""A leak in a channel, upstream of a pier, that grows and decays at random. How likely is too much at an intake?

    du = (κ Δu − ∇·(b u) + leak) dt + 0.5 u dW

The mesh needs the boundaries `inlet`, `outlet`, `banks` and `pier`. The flow b is computed here with scikit-fem, and
handed over as an array, as that of any flow solver can be.
"""

import numpy as np
import skfem
from command_line import command_line, mesh_options
from skfem.models import laplace

import femspde as fs

LEAK, INTAKE, LIMIT = (0.4, 0.5), (2.5, 0.5), 0.6


def potential_flow(mesh: fs.Mesh) -> np.ndarray:
    """(cells, 2) velocities of a flow that enters at speed 1. As the curl of a stream function, it has no sources."""
    cells = mesh.to_skfem()
    basis = skfem.Basis(cells, cells.elem())
    stream, pier = mesh.points[:, 1].copy(), np.unique(mesh.boundaries["pier"])
    stream[pier] = stream[pier].mean()
    stream = skfem.solve(*skfem.condense(laplace.assemble(basis), x=stream, D=mesh.boundary_vertices))
    slopes = basis.interpolate(stream).grad.mean(axis=-1)
    return np.column_stack([slopes[1], -slopes[0]])


def leak(x: np.ndarray) -> np.ndarray:
    return 4 * np.exp(-((x[0] - LEAK[0]) ** 2 + (x[1] - LEAK[1]) ** 2) / 0.15**2)


parser = mesh_options(__doc__, mesh="channel.msh", rmse=0.01)
parser.add_argument("--level", type=int, default=2, help="refinements for the sample path (default: %(default)s)")

with command_line(parser) as options:
    out, run = options.out, {"seed": options.seed, "workers": options.workers}
    mesh = fs.read_mesh(options.mesh)
    if not {"inlet", "outlet", "banks", "pier"} <= set(mesh.boundaries):
        raise fs.InputError(
            "This example needs the boundaries 'inlet', 'outlet', 'banks' and 'pier', but the mesh has "
            f"{list(mesh.boundaries)}. Name them as meshes/channel.geo does."
        )
    problem = fs.Problem(
        mesh,
        diffusivity=0.01,
        velocity=potential_flow(mesh),
        boundary={"inlet": fs.Dirichlet(0), ...: fs.Neumann()},
        drift=leak,
        noise=fs.Pointwise(lambda u: 0.5 * u, fs.Matern(0.5, nu=2.5)),
        end_time=3,
    )
    result = fs.estimate(problem, fs.Probability(fs.PointValue(INTAKE), above=LIMIT), rmse=options.rmse, **run)
    print(result)
    result.save(out)

    path = fs.simulate(problem, level=options.level, steps=120, out=out / "path", times=[0, 1, 2, 3], **run)
    fs.plot_field(path.mesh, path.fields["u"], out / "sample.png", title="One sample of the pollutant at time 3")
