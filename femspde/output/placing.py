"""Placing a line or plane in space on the axes of a picture."""

import numpy as np
from matplotlib.axes import Axes

from femspde.arrays import Floats

# A domain more slender than this is stretched, or nothing could be seen in it.
LONGEST_ASPECT = 20


def flattened(axes: Axes, points: Floats, directions: Floats) -> Floats:
    """Coordinates (points, dim) on a line or plane spanned by `directions`; also labels the axes.

    They are the file's own coordinates wherever the line or plane contains that coordinate's axis.
    """
    remaining = directions @ directions.T
    chosen = {}
    for _ in range(directions.shape[1]):
        axis = int(np.argmax(np.round(remaining.diagonal(), 9)))
        chosen[axis] = remaining[axis] / np.linalg.norm(remaining[axis])
        remaining = remaining - np.outer(chosen[axis], chosen[axis])
    for drawn, axis in zip((axes.xaxis, axes.yaxis), sorted(chosen), strict=False):
        drawn.set_label_text(
            "xyz"[axis] if chosen[axis][axis] > 1 - 1e-12 else f"along {vector_text(chosen[axis].round(2))}"
        )
    return np.column_stack([points @ chosen[axis] for axis in sorted(chosen)])


def vector_text(vector: Floats) -> str:
    return "(" + ", ".join(f"{entry + 0.0:.8g}" for entry in vector) + ")"


def true_to_scale(axes: Axes, points: Floats) -> None:
    extent = np.ptp(points, axis=0)
    axes.set_aspect("equal" if extent.max() < LONGEST_ASPECT * extent.min() else "auto")
