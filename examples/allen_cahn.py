"""Allen–Cahn: dX = (A X + X − X³) dt + σ dW from 0. Estimates E‖X(1)‖² and writes one sample path."""

from command_line import command_line, mesh_options

import femspde as fs

parser = mesh_options(__doc__, mesh="polygon.msh", rmse=1e-3)
parser.add_argument("--level", type=int, default=3, help="refinements for the sample path (default: %(default)s)")

with command_line(parser) as options:
    out, run = options.out, {"seed": options.seed, "workers": options.workers}
    problem = fs.models.allen_cahn(options.mesh)

    result = fs.estimate(problem, rmse=options.rmse, **run)
    print(result)
    result.save(out)
    fs.plot_field(result.mesh, result.fields["variance"], out / "variance.png", title="Variance of X(1)")

    path = fs.simulate(problem, level=options.level, out=out / "path", times=[step / 16 for step in range(17)], **run)
    print(path)
    fs.plot_field(path.mesh, path.fields["u"], out / "sample.png", title="One sample of X(1)")
