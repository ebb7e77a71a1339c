"""Questions about the law of a quantity. Each is answered from the means of a few plain columns."""

from femspde.problem.questions.derivative import Derivative
from femspde.problem.questions.distribution import Distribution
from femspde.problem.questions.probability import Probability
from femspde.problem.questions.quantile import Quantile
from femspde.problem.questions.variance import Variance
from femspde.problem.questions.variance_share import VarianceShare

__all__ = ["Derivative", "Distribution", "Probability", "Quantile", "Variance", "VarianceShare"]
