"""The lines of a table of terms."""

from typing import Any

from femspde.levels.sampling import PathSampler
from femspde.mlmc import Term, TermStatistics

Row = dict[str, Any]


def row_of(sampler: PathSampler, term: Term, stats: TermStatistics, partner: int | None = None, column: int = 0) -> Row:
    """For one quantity. With `partner`, it has that level's sizes."""
    bundle, column = sampler.bundle(term), column + (partner or 0) * len(sampler.quantities)
    plan = bundle.fine if partner is None else bundle.partners[partner]
    dofs, modes = stats.extras["sizes"].mean[0 if partner is None else 1 + partner]
    milstein = "antithetic" if term.antithetic else "milstein"
    finest = stats.extras.get("finest", stats.fine)
    return {
        "level": term.level,
        "dofs": round(dofs),
        "steps": plan.steps,
        "modes": round(modes),
        "samples": stats.count,
        "mean": float(stats.sample.mean[column]),
        "variance": float(stats.sample.variance[column]),
        "kurtosis": float(stats.sample.kurtosis[column]),
        "seconds": stats.seconds,
        "work": sampler.cost(term).work,
        "method": "euler" if sampler.discretization.method == "euler" else milstein,
        "fine_mean": float(finest.mean[column]),
        "fine_variance": float(finest.variance[column]),
    }
