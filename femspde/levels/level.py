"""One level, as a user gives it."""

from dataclasses import KW_ONLY, dataclass

from femspde.checks import whole_number
from femspde.errors import InputError


@dataclass(frozen=True)
class Level:
    """One level of a hierarchy. What is left out gets its default.

    steps: the time steps M.
    refinements: of the mesh. Negative numbers are the cheaper spaces below a fine mesh.
    dofs: the unknowns N, in place of refinements. Finite elements take the first mesh with at least so many.
    modes: the noise modes K. A level never takes more than it has unknowns.
    """

    _: KW_ONLY
    steps: int | None = None
    refinements: int | None = None
    dofs: int | None = None
    modes: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("steps", 1), ("refinements", None), ("dofs", 1), ("modes", 1)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(value, name, least))
        if self.refinements is not None and self.dofs is not None:
            raise InputError("A Level takes refinements or dofs. Give one of the two.")
