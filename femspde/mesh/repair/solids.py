"""Tetrahedra from pyramids, wedges and hexahedra, without new vertices.

Each face is cut through its lowest-numbered corner, so neighbours agree. A cell is then the cone from
its own lowest-numbered corner over its faces.
"""

import numpy as np

from femspde.arrays import Indices
from femspde.mesh.repair.element_blocks import FACES, ElementBlock
from femspde.mesh.repair.vertex_rows import has_repeats


def split_faces(faces: Indices) -> list[Indices]:
    """Fans from the lowest-numbered corner: arrays (faces, 3), in which a collapsed face repeats a vertex."""
    count = faces.shape[1]
    turned = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(count)) % count, axis=1)
    return [turned[:, [0, corner, corner + 1]] for corner in range(1, count - 1)]


def split_solids(block: ElementBlock) -> list[ElementBlock]:
    apex = block.corners.min(axis=1)
    pieces, filled = [], np.zeros(len(apex), bool)
    for face in FACES[block.corners.shape[1]]:
        for triangles in split_faces(block.corners[:, face]):
            tetrahedra = np.column_stack([apex, triangles])
            proper = ~has_repeats(tetrahedra)
            pieces.append(ElementBlock(tetrahedra[proper], block.numbers[proper]))
            filled |= proper
    # A cell that has collapsed altogether stays, to be refused with its place.
    return [*pieces, ElementBlock(tetrahedra[~filled], block.numbers[~filled])]
