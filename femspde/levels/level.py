"""One level, as a user gives it."""

from dataclasses import KW_ONLY, dataclass

from femspde.checks import whole_number
from femspde.errors import InputError


@dataclass(frozen=True)
class Level:
    """One level of a hierarchy. What is left out gets its default.

    Give a list of these as `hierarchy`, coarsest first. Each level's steps must be a multiple of the last one's.

    Attributes:
        steps: The number of time steps M.
        refinements: How often the mesh is refined. Negative numbers are the cheaper spaces below a fine mesh.
        dofs: The number of unknowns N, in place of refinements. Finite elements take the first mesh with at least
            so many.
        modes: The number of noise modes K. A level never takes more than it has unknowns.

    Example:
        ```python
        levels = [fs.Level(refinements=level, steps=4 ** (level + 1)) for level in range(3)]
        print(fs.rates(fs.models.heat("interval"), hierarchy=levels, samples=32, seed=1))
        ```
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
