"""COMSOL's text meshes, which none of the libraries reads. The comments that COMSOL writes mark their parts."""

import re

import numpy as np

from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import DIMENSIONS, Kind, RawMesh, chain, from_blocks, join, numbered_groups
from femspde.mesh.formats.text import cut_short, decode, dropped, plain, table, unsupported, without_comments

# COMSOL lists the corners of a quadrilateral row by row.
_TYPES = {
    b"edg": (Kind.LINE, [0, 1]),
    b"tri": (Kind.TRIANGLE, [0, 1, 2]),
    b"quad": (Kind.QUAD, [0, 1, 3, 2]),
    b"tet": (Kind.TETRA, [0, 1, 2, 3]),
    b"pyr": (Kind.PYRAMID, [0, 1, 3, 2, 4]),
    b"prism": (Kind.WEDGE, [0, 1, 2, 3, 4, 5]),
    b"hex": (Kind.HEXAHEDRON, [0, 1, 3, 2, 4, 5, 7, 6]),
    b"vtx": (Kind.VERTEX, [0]),
}


def read_comsol(content: bytes) -> RawMesh:
    text = plain(content)
    meshes = [part.partition(b"# class")[0] for part in text.split(b"Mesh # class")[1:]]
    if not meshes:
        raise unsupported("COMSOL's geometry or data format", "Export the mesh from COMSOL as an .mphtxt file.")
    selections = re.findall(r"\n\d+ (.*) # Label", decode(text))
    return join([_mesh(part) for part in meshes], dropped("COMSOL selection", selections))


def _mesh(text: bytes) -> RawMesh:
    head, *parts = re.split(rb"\n\d+ ([a-z]+)2? # type name", text)
    dim, count = _run(head, "sdim")[0], _run(head, "number of mesh (?:points|vertices)")[0]
    check_size(nodes=count)
    first, coordinates = _run(head, r"lowest mesh \w+ index")
    if len(parts) < 2 * _run(head, "number of element types")[0]:
        raise cut_short("before the last of its elements")
    blocks, tags = [], []
    for name, part in zip(parts[::2], parts[1::2], strict=True):
        (kind, order), size = _TYPES[name], _run(part, r"number of \w+ per element")[0]
        elements, rows = _run(part, "number of elements")
        nodes = table(rows, elements, size, "elements")[:, [*order, *range(len(order), size)]]
        blocks.append((kind, nodes - first))
        listed, entities = _run(part, "number of (?:domains|geometric entity indices)")
        numbers = table(entities, listed, 1, "entities")[:, 0] if listed else np.zeros(elements, int)
        # The program counts everything from 1, but files that count their nodes from 0 do so for boundaries too.
        tags.append(numbers + bool(listed and not first and DIMENSIONS[kind] < dim))
    return from_blocks(table(coordinates, count, dim, "points"), blocks, numbered_groups(chain(tags)))


def _run(text: bytes, comment: str) -> tuple[int, bytes]:
    """The number before a comment, and the numbers that follow it up to the next such line."""
    found = re.search(rb"\n(\d+) +# %b.*((?:\n(?!\d+ +#).*)*)" % comment.encode(), text)
    if not found:
        raise cut_short("before the last of its elements")
    return int(found[1]), without_comments(found[2])
