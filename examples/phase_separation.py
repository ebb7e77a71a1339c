"""A mixture on a periodic square that separates into two phases, u = ±1: the Cahn–Hilliard–Cook equation.

    du = Δw dt + sigma dW,    w = u³ − u − width² Δu

It is of fourth order, and is written as two coupled fields. The potential w has no time derivative.
Estimates the mean of u², which rises from 0 towards 1 as the phases form, and draws one sample.
"""

from command_line import command_line, common_options

import femspde as fs

parser = common_options(__doc__)
parser.add_argument("--width", type=float, default=0.05, help="of the layers between phases (default: %(default)s)")
parser.add_argument("--end-time", type=float, default=0.04, help="(default: %(default)s)")
parser.add_argument("--rmse", type=float, default=0.01, help="the accuracy (default: %(default)s)")
parser.add_argument("--level", type=int, default=3, help="refinements for the sample path (default: %(default)s)")

with command_line(parser) as options:
    out, run = options.out, {"seed": options.seed, "workers": options.workers}
    problem = fs.Problem(
        fs.box([1, 1], 8),
        fields=("u", "w"),
        algebraic=("w",),
        boundary=fs.Periodic(),
        # du = Δw dt, and 0 = −w − width² Δu − u + u³.
        diffusivity=0,
        reaction={"w": 1},
        coupling={
            ("u", "w"): fs.Coupling(diffusivity=1),
            ("w", "u"): fs.Coupling(diffusivity=-(options.width**2), reaction=1),
        },
        drift=lambda u: (0, u**3),
        noise=fs.Additive(fs.Fractional(1, field="u", mean_zero=True), scale={"u": 2}),
        end_time=options.end_time,
    )
    separation = fs.Average(lambda u: u**2)
    result = fs.estimate(problem, separation, rmse=options.rmse, **run)
    print(result)
    result.save(out)

    path = fs.simulate(problem, separation, level=options.level, steps=1024, out=out / "path", **run)
    fs.plot_field(path.mesh, path.fields["u"], out / "sample.png", title="One sample of the mixture")
