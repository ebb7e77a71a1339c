"""Adaptive multilevel Monte Carlo, for any hierarchy that can sample its levels."""

from femspde.mlmc.driver import estimate, sample_fixed
from femspde.mlmc.forecasting import Forecast, forecast
from femspde.mlmc.memory import format_bytes, require_memory
from femspde.mlmc.moments import Moments, Spread
from femspde.mlmc.outcome import Outcome, Progress
from femspde.mlmc.protocol import Cost, Sampler, Samples, Term
from femspde.mlmc.runners import Runner, open_runner
from femspde.mlmc.store import Store
from femspde.mlmc.tally import Tally
from femspde.mlmc.warnings import level_warnings, telescoping_score

__all__ = [
    "Cost",
    "Forecast",
    "Moments",
    "Outcome",
    "Progress",
    "Runner",
    "Sampler",
    "Samples",
    "Spread",
    "Store",
    "Tally",
    "Term",
    "estimate",
    "forecast",
    "format_bytes",
    "level_warnings",
    "open_runner",
    "require_memory",
    "sample_fixed",
    "telescoping_score",
]
