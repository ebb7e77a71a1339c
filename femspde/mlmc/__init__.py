"""Adaptive multilevel Monte Carlo, for any hierarchy that can sample its levels."""

from femspde.mlmc.moments import Moments, Spread
from femspde.mlmc.outcome import Outcome, Progress
from femspde.mlmc.protocol import Cost, Sampler, Samples, Term
from femspde.mlmc.tally import Tally
from femspde.mlmc.warnings import level_warnings, telescoping_score

__all__ = [
    "Cost",
    "Moments",
    "Outcome",
    "Progress",
    "Sampler",
    "Samples",
    "Spread",
    "Tally",
    "Term",
    "level_warnings",
    "telescoping_score",
]
