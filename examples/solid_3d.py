"""Random heating of a solid that is cooled through its surface: dX = 0.05 ΔX dt + dW, from 0.

Estimates E‖X(1)‖², draws slices of the variance and of one sample, and writes the files for ParaView.
"""

import numpy as np
from command_line import command_line, mesh_options

import femspde as fs

ALONG_Y = np.array([0.0, 1.0, 0.0])

parser = mesh_options(__doc__, mesh="wedge.msh", rmse=5e-3)
parser.add_argument("--level", type=int, default=1, help="refinements for the sample path (default: %(default)s)")

with command_line(parser) as options:
    out, run = options.out, {"seed": options.seed, "workers": options.workers}
    mesh = fs.read_mesh(options.mesh)
    if mesh.dim != 3:
        raise fs.InputError(f"This example needs a 3-D mesh, but {options.mesh} is {mesh.dim}-D. Try meshes/wedge.msh.")
    fs.plot_mesh(mesh, out / "mesh.png")

    problem = fs.Problem(mesh, diffusivity=0.05, boundary=fs.Robin(0.05), noise=fs.Additive(fs.Matern(0.5, nu=2.5)))
    result = fs.estimate(problem, fs.SquaredNorm(), rmse=options.rmse, **run)
    print(result)
    result.save(out)
    fs.plot_field(result.mesh, result.fields["variance"], out / "variance.png", title="Variance", normal=ALONG_Y)

    # The fine, antithetic and coarse paths of one sample, to compare side by side.
    path = fs.simulate(
        problem, level=options.level, out=out / "path", coupled=True, times=[0, 0.25, 0.5, 0.75, 1], **run
    )
    print(path)
    fs.plot_field(path.mesh, path.fields["u"], out / "sample.png", title="One sample", normal=ALONG_Y)
