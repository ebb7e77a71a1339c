"""Elements of one dimension by their corners alone, sorted into blocks of one shape."""

from dataclasses import dataclass

import numpy as np

from femspde.arrays import Indices
from femspde.errors import MeshError
from femspde.mesh.formats.raw import CORNERS, DIMENSIONS, Kind, RawMesh, members_by_tag


@dataclass(frozen=True, eq=False)
class Block:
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


def blocks_of(raw: RawMesh, dim: int) -> list[Block]:
    """Numbered from 0 among the elements of this dimension."""
    chosen = np.flatnonzero(DIMENSIONS[raw.kinds] == dim)
    return [
        Block(raw.nodes[raw.starts[chosen[numbers], None] + np.arange(count)], numbers)
        for count, numbers in members_by_tag(corner_counts(raw)[chosen]).items()
    ]


def renumbered(blocks: list[Block], new_numbers: Indices) -> list[Block]:
    return [Block(new_numbers[block.corners], block.numbers) for block in blocks]
