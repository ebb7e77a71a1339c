"""The losses on the tranches of a large credit portfolio, after Giles and Reisinger (SIAM J. Financial Math. 3, 2012).

    du = (½ u″ − drift · u′) dt − √correlation · u′ dW,   u(0) = 0

u is the density of the firms' distance to default, and W the market that moves them all. A firm defaults when its
distance reaches 0, so the portfolio has lost (1 − recovery) (1 − ∫u). A tranche bears the losses between two limits.
"""

import numpy as np
from command_line import command_line, common_options
from matplotlib.figure import Figure
from scipy.stats import norm

import femspde as fs

DRIFT, RECOVERY, YEARS = 0.08, 0.4, [1, 2, 3, 4, 5]
TRANCHES = [(0, 0.03), (0.03, 0.06), (0.06, 0.12), (0.12, 0.22), (0.22, 1)]


def tranche_loss(lower: float, upper: float) -> fs.Functional:
    """The share of the tranche that is lost."""
    return fs.Functional(
        lambda u, integral: np.clip(((1 - RECOVERY) * (1 - integral(u)) - lower) / (upper - lower), 0, 1)
    )


parser = common_options(__doc__)
parser.add_argument("--correlation", type=float, default=0.2, help="between two firms, below 1 (default: %(default)s)")
parser.add_argument("--rmse", type=float, default=5e-3, help="the accuracy (default: %(default)s)")

with command_line(parser) as options:
    if options.correlation < 0:
        raise fs.InputError("The correlation cannot be negative.")
    loading = options.correlation**0.5
    problem = fs.Problem(
        fs.box(16.0, 32),
        diffusivity=0.5,
        velocity=DRIFT,
        noise=fs.Divergence(lambda u: loading * u, fs.Brownian()),
        initial=lambda x: norm.pdf(x[0], 3, 0.4),
        end_time=YEARS[-1],
    )
    losses = {f"{lower:.0%} to {upper:.0%}": fs.At(tranche_loss(lower, upper), YEARS) for lower, upper in TRANCHES}
    result = fs.estimate(problem, losses, rmse=options.rmse, seed=options.seed, workers=options.workers)
    print(result)
    result.save(options.out)

    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for name in losses:
        axes.errorbar(YEARS, result[name].value, 2 * np.asarray(result[name].rmse), marker="o", label=name)
    axes.set(xlabel="Years", ylabel="Expected share lost", title="Losses on each tranche, ± 2 RMSE", xticks=YEARS)
    figure.legend(title="Tranche", loc="outside right center")
    figure.savefig(options.out / "tranches.png", dpi=120)
