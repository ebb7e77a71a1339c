"""A first estimate: E‖X(1)‖² for dX = (0.05 ΔX + X − X³) dt + 0.25 X dW, with zero boundary values."""

from command_line import command_line, mesh_options

import femspde as fs

with command_line(mesh_options(__doc__, mesh="polygon.msh", rmse=2e-3)) as options:
    problem = fs.Problem(
        fs.read_mesh(options.mesh),
        diffusivity=0.05,
        drift=lambda u: u - u**3,
        noise=fs.Pointwise(lambda u: 0.25 * u, fs.Fractional(smoothness=2)),
        initial=fs.Series([1]),  # the lowest eigenfunction of the domain
    )
    result = fs.estimate(problem, fs.SquaredNorm(), rmse=options.rmse, seed=options.seed, workers=options.workers)
    print(result)
    result.save(options.out)
    fs.plot_field(result.mesh, result.fields["mean"], options.out / "mean.png", title="Mean of X(1)")
