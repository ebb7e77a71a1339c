"""Quantities Ψ(X). Each kind carries its own behaviour; `base` says what that is."""

from femspde.problem.quantities.at import At
from femspde.problem.quantities.base import Quantity, observed_shares
from femspde.problem.quantities.extremes import RunningMax, RunningMin
from femspde.problem.quantities.flux import Flux
from femspde.problem.quantities.given import check_quantity, named_quantities
from femspde.problem.quantities.integrals import Average, Functional, Integral
from femspde.problem.quantities.mean_field import MeanField
from femspde.problem.quantities.norms import Norm, SquaredNorm, squared_norm
from femspde.problem.quantities.passage import FirstPassage
from femspde.problem.quantities.point_value import PointValue
from femspde.problem.quantities.time_average import TimeAverage

__all__ = [
    "At",
    "Average",
    "FirstPassage",
    "Flux",
    "Functional",
    "Integral",
    "MeanField",
    "Norm",
    "PointValue",
    "Quantity",
    "RunningMax",
    "RunningMin",
    "SquaredNorm",
    "TimeAverage",
    "check_quantity",
    "named_quantities",
    "observed_shares",
    "squared_norm",
]
