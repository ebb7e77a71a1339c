"""Built-in shapes, and recognizing a box."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations, permutations, product
from typing import Any

import numpy as np
import psutil
from scipy.linalg import polar
from scipy.optimize import linear_sum_assignment

from femspde.arrays import Floats, Indices
from femspde.checks import finite_number
from femspde.errors import InputError, LimitError
from femspde.mesh.level_sets import on_level_sets
from femspde.mesh.refinement import refine
from femspde.mesh.simplicial import Mesh

SIDE_NAMES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}
HEXAGON_SIDES = ("upper_right", "top", "upper_left", "lower_left", "bottom", "lower_right")
# Relative to a side. Loose enough for files that store single precision.
BOX_TOLERANCE = 1e-6
# A generous allowance for building a mesh and finding its boundary.
BYTES_PER_CELL = 400


def box(sides: float | Sequence[float], cells: int | Sequence[int] = 4, *, origin: float | Sequence[float] = 0) -> Mesh:
    """An interval, rectangle or cuboid: origin ≤ x ≤ origin + sides.

    Each small square or cube is cut into simplices around its main diagonal (Kuhn's triangulation).
    The sides are named left/right along x, bottom/top along the last axis, and front/back along y in 3-D.

    Args:
        sides: Its length along each axis.
        cells: The number of divisions along each axis. One number serves for all.
        origin: Its lowest corner. One number serves for all axes.

    Returns:
        The mesh, with its sides as named boundaries.

    Example:
        ```python
        import femspde as fs

        channel = fs.box([4, 2], [16, 8], origin=[0, -1])
        ```
    """
    lengths, counts = _checked_box(sides, cells)
    dim = len(lengths)
    lines = [np.linspace(0, length, count + 1) for length, count in zip(lengths, counts, strict=True)]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    points += _checked_origin(origin, lengths, counts)
    numbers = np.arange(points.size // dim).reshape(points.shape[:-1])
    boundaries = {
        name: _kuhn_simplices(np.take(numbers, end, axis=axis))
        for axis, names in enumerate(SIDE_NAMES[dim])
        for name, end in zip(names, (0, -1), strict=True)
    }
    return Mesh(points.reshape(-1, dim), _kuhn_simplices(numbers), boundaries)


def _checked_box(sides: object, cells: object) -> tuple[list[float], list[int]]:
    lengths, counts = _up_to_three(sides, "iuf"), _up_to_three(cells, "iu")
    if lengths is None:
        raise InputError(f"A box needs one, two or three positive side lengths, such as (2, 1), not {sides!r}.")
    if counts is None:
        raise InputError(f"A box needs a positive whole number of cells, or one a side, not {cells!r}.")
    if lengths.ndim and counts.ndim and len(lengths) != len(counts):
        raise InputError(
            f"The box has {len(lengths)} side lengths but {len(counts)} cell counts. "
            "Give one count for each side, or a single count for all."
        )
    lengths, counts = np.broadcast_arrays(np.atleast_1d(lengths), counts)
    total = math.prod(counts.tolist()) * math.factorial(len(counts))
    if total * BYTES_PER_CELL > psutil.virtual_memory().total:
        raise LimitError(f"A box of {total:,} cells does not fit in this machine's memory. Use fewer cells.")
    return lengths.astype(float).tolist(), counts.tolist()


def _checked_origin(origin: Any, lengths: list[float], counts: list[int]) -> Floats:
    entries = list(origin) if isinstance(origin, list | tuple) or np.ndim(origin) else [origin] * len(lengths)
    corner = np.array([finite_number(entry, "Each coordinate of a box's origin") for entry in entries])
    if len(corner) != len(lengths):
        raise InputError(f"The box has {len(lengths)} side(s), but its origin is {origin!r}. Give one number a side.")
    if (np.spacing(np.abs(corner)) > BOX_TOLERANCE * np.divide(lengths, counts)).any():
        raise InputError("The box is so far from 0 that rounding would distort its cells. Move its origin closer.")
    return corner


def _up_to_three(given: object, kinds: str) -> np.ndarray | None:
    """`given` as an array, if it is one to three finite, positive numbers of these NumPy kinds."""
    try:
        numbers = np.asarray(given)
    except ValueError:
        return None
    if numbers.dtype.kind not in kinds or numbers.ndim > 1 or not 1 <= numbers.size <= 3:
        return None
    return numbers if np.all(np.isfinite(numbers) & (numbers > 0)) else None


def _kuhn_simplices(numbers: Indices) -> Indices:
    """The simplices of a grid of vertex numbers: one for each way along the edges across a grid cell."""
    dim = numbers.ndim
    simplices = []
    for order in permutations(range(dim)):
        corners = [
            numbers[tuple(slice(1, None) if axis in order[:walked] else slice(-1) for axis in range(dim))]
            for walked in range(dim + 1)
        ]
        simplices.append(np.stack(corners, axis=-1))
    return np.stack(simplices, axis=-2).reshape(-1, dim + 1)


def hexagon() -> Mesh:
    """The regular hexagon of side 1 around the origin, in 24 equilateral triangles."""
    height = math.sqrt(3) / 2
    x = [1, 0.5, -0.5, -1, -0.5, 0.5, 0]
    y = [0, height, height, 0, -height, -height, 0]
    sides = np.array([[corner, (corner + 1) % 6] for corner in range(6)])
    cells = np.column_stack([sides, np.full(6, 6)])
    return refine(Mesh(np.column_stack([x, y]), cells, dict(zip(HEXAGON_SIDES, sides[:, None], strict=True))))[0]


def disk() -> Mesh:
    """Of radius 1 around the origin, with the boundary "rim"."""
    return _made_round(hexagon(), "rim")


def ball() -> Mesh:
    """Of radius 1 around the origin, with the boundary "surface". It is an icosahedron, refined once."""
    golden = (1 + math.sqrt(5)) / 2
    rectangle = np.array([*product([0], (1, -1), (golden, -golden))]) / math.hypot(1, golden)
    points = np.vstack([*(np.roll(rectangle, turn, axis=1) for turn in range(3)), np.zeros(3)])
    cells = [
        (*face, 12)
        for face in combinations(range(12), 3)
        if all(points[one] @ points[other] > 0.1 for one, other in combinations(face, 2))
    ]
    return _made_round(refine(Mesh(points, np.array(cells)))[0], "surface")


def _made_round(mesh: Mesh, name: str) -> Mesh:
    named = Mesh(mesh.points, mesh.cells, {name: mesh.boundary_facets})
    return on_level_sets(named, {name: lambda x: np.linalg.norm(x, axis=0) - 1})


SHAPES: dict[str, Callable[[], Mesh]] = {
    "interval": lambda: box(1),
    "square": lambda: box((1, 1)),
    "cube": lambda: box((1, 1, 1)),
    "hexagon": hexagon,
    "disk": disk,
    "ball": ball,
}


def box_frame(mesh: Mesh) -> tuple[Floats, Floats] | None:
    """The corner (coordinates,) and edge vectors (dim, coordinates) of a domain that is a box, or None.

    The edges are ordered and signed to follow +x, +y, +z as closely as they can.
    """
    if mesh.curves:
        return None
    along_axes = np.eye(mesh.points.shape[1])[np.sort(np.argsort(np.ptp(mesh.points, axis=0))[-mesh.dim :])]
    if (frame := _frame_along(mesh, along_axes)) is not None:
        return frame
    directions = _side_normals(mesh) @ mesh.axes.T
    rows, nearest_axis = linear_sum_assignment(np.abs(directions), maximize=True)
    directions *= np.copysign(1, directions[rows, nearest_axis])[:, None]
    return _frame_along(mesh, directions[np.argsort(nearest_axis)])


def _frame_along(mesh: Mesh, directions: Floats) -> tuple[Floats, Floats] | None:
    """The bounding box along orthonormal `directions` (dim, coordinates), if the domain fills it."""
    start = mesh.points[np.lexsort(mesh.points.T[::-1])[0]]
    along = (mesh.points - start) @ directions.T
    low, high = along.min(axis=0), along.max(axis=0)
    tolerance = BOX_TOLERANCE * (high - low) + 8 * np.spacing(np.abs(mesh.points).max())
    if np.abs(mesh.points - start - along @ directions).max() > tolerance.max():
        return None
    # Holes, notches and slits all have facets away from the sides of the bounding box.
    facets = along[mesh.boundary_facets]
    on_side = (facets <= low + tolerance).all(axis=1) | (facets >= high - tolerance).all(axis=1)
    if not on_side.any(axis=1).all():
        return None
    return start + low @ directions, (high - low)[:, None] * directions


def _side_normals(mesh: Mesh) -> Floats:
    """(dim, dim) orthonormal local directions, which are normal to the sides if the domain is a box."""
    if mesh.dim == 1:
        return np.ones((1, 1))
    corners = mesh.local_points[mesh.boundary_facets]
    edges = corners[:, 1:] - corners[:, :1]
    normals = np.cross(edges[:, 0], edges[:, 1]) if mesh.dim == 3 else edges[:, 0, ::-1] * [1, -1]
    sizes = np.linalg.norm(normals, axis=1)
    sides = np.zeros((mesh.dim, mesh.dim))
    unassigned = np.ones(len(normals), dtype=bool)
    for side in sides:
        largest = np.argmax(sizes * unassigned)
        cosines = normals @ normals[largest] / (sizes * sizes[largest])
        parallel = np.abs(cosines) > 0.7
        # Summed over a whole side, the rounding errors of its small facets cancel.
        side[:] = np.sign(cosines[parallel]) @ normals[parallel]
        unassigned &= ~parallel
    return polar(sides)[0]
