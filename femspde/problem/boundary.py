"""Boundary conditions. n is the outward normal and κ the diffusivity. Data are numbers, or functions of x and t."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """u = value"""

    value: Any = 0.0


@dataclass(frozen=True, eq=False)
class Neumann:
    """n·κ∇u = flux, which flows into the domain where it is positive."""

    flux: Any = 0.0


@dataclass(frozen=True, eq=False)
class Robin:
    """n·κ∇u + coefficient · u = flux. The coefficient may depend on x, but not on t."""

    coefficient: Any
    flux: Any = 0.0


Condition = Dirichlet | Neumann | Robin
