"""Elements of one dimension by their corners alone, sorted into blocks of one shape."""

from dataclasses import dataclass

import numpy as np

from femspde.arrays import Indices
from femspde.errors import MeshError
from femspde.mesh.formats.raw import CORNERS, DIMENSIONS, Kind, RawMesh, members_by_tag

# By a solid's number of corners, its faces with their corners in turn.
FACES = {
    4: ([0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]),
    5: ([0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]),
    6: ([0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]),
    8: ([0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]),
}


@dataclass(frozen=True, eq=False)
class ElementBlock:
    """corners: (elements, corners) node numbers. numbers: (elements,) their places in the source.

    With the dimension, the number of corners tells the shape.
    """

    corners: Indices
    numbers: Indices


def corner_counts(raw: RawMesh) -> Indices:
    counts = np.where(raw.kinds == Kind.POLYGON, np.maximum(raw.sizes, 3), CORNERS[raw.kinds])
    if (raw.sizes < counts).any():
        raise MeshError("A cell has too few nodes: the mesh is damaged or cut short. Export it again.")
    return counts


def blocks_of(raw: RawMesh, dim: int) -> list[ElementBlock]:
    """Numbered from 0 among the elements of this dimension."""
    chosen = np.flatnonzero(DIMENSIONS[raw.kinds] == dim)
    return [
        ElementBlock(raw.nodes[raw.starts[chosen[numbers], None] + np.arange(count)], numbers)
        for count, numbers in members_by_tag(corner_counts(raw)[chosen]).items()
    ]


def faces_of(block: ElementBlock, dim: int) -> Indices:
    """Element after element, the (edges, 2) corners of polygons or the (faces, 4) corners of solids."""
    if dim == 3:
        faces = [[*face, face[-1]][:4] for face in FACES[block.corners.shape[1]]]  # A triangle repeats a corner.
        return block.corners[:, faces].reshape(-1, 4)
    return np.stack([block.corners, np.roll(block.corners, -1, axis=1)], axis=2).reshape(-1, 2)


def renumbered(blocks: list[ElementBlock], new_numbers: Indices) -> list[ElementBlock]:
    return [ElementBlock(new_numbers[block.corners], block.numbers) for block in blocks]
