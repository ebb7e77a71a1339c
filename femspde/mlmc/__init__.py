"""Adaptive multilevel Monte Carlo, for any hierarchy that can sample its levels."""

from femspde.mlmc.moments import Moments, Spread
from femspde.mlmc.protocol import Cost, Sampler, Samples, Term
from femspde.mlmc.tally import Tally

__all__ = ["Cost", "Moments", "Sampler", "Samples", "Spread", "Tally", "Term"]
