"""Statistics alone: given the moments so far, what the answer is (`estimator`) and what to sample next (`planner`)."""

from femspde.mlmc.moments import Moments, Spread
from femspde.mlmc.outcome import Outcome, Progress
from femspde.mlmc.protocol import Axis, BlowUp, Cost, Request, Sampler, Samples, Term
from femspde.mlmc.term_statistics import TermStatistics
from femspde.mlmc.warnings import level_warnings, telescoping_score

__all__ = [
    "Axis",
    "BlowUp",
    "Cost",
    "Moments",
    "Outcome",
    "Progress",
    "Request",
    "Sampler",
    "Samples",
    "Spread",
    "Term",
    "TermStatistics",
    "level_warnings",
    "telescoping_score",
]
