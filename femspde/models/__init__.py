"""The stock equations. Each is a function of a mesh and parameters that returns a `Problem`."""

from femspde.models.aquifers import groundwater
from femspde.models.coupled_operators import cahn_hilliard, wave
from femspde.models.linear import anderson, coupled, heat, shift
from femspde.models.nonlinear import allen_cahn, epidemic

__all__ = ["allen_cahn", "anderson", "cahn_hilliard", "coupled", "epidemic", "groundwater", "heat", "shift", "wave"]
