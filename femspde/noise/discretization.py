"""From a covariance to its increments on one space."""

from femspde.noise.covariances import Covariance
from femspde.noise.increments import Increments
from femspde.space.protocol import Space


def increments_on(
    space: Space, covariance: Covariance, modes: int | None, field: int, as_coefficients: bool
) -> Increments:
    return covariance.increments(space, modes, field, as_coefficients)
