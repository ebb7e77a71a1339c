"""COMSOL's text meshes, which none of the libraries reads. The comments that COMSOL writes mark their parts."""

import re
from typing import NamedTuple

import numpy as np

from femspde.arrays import Indices
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import DIMENSIONS, Kind, RawMesh, chain, from_blocks, join, numbered_groups
from femspde.mesh.formats.text import cut_short, decode, numbers, plain, table, unsupported, without_comments
from femspde.mesh.formats.through_meshio import unsupported_cells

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
    head, *parts = re.split(rb"\n(?:0 0 1\n)?\d+ (\w+) +# class", plain(content))
    objects = list(zip(parts[::2], parts[1::2], strict=True))
    tags = re.findall(rb"\n\d+ +([^\s#]+)", head.partition(b"# Tags")[2])
    selections = [_selection(text) for what, text in objects if what == b"Selection"]
    meshes = {number: text for number, (what, text) in enumerate(objects) if what == b"Mesh"}
    if not meshes:
        raise unsupported("COMSOL's geometry or data format", "Export the mesh from COMSOL as an .mphtxt file.")
    return join(
        [
            _mesh(text, [each for each in selections if len(meshes) == 1 or each.mesh == tags[number]])
            for number, text in meshes.items()
        ]
    )


class _Selection(NamedTuple):
    label: str
    mesh: bytes
    dim: int
    entities: Indices


def _selection(text: bytes) -> _Selection:
    found = re.match(rb"(?i)\n\d+.*\n\d+ (.*?)(?: +# label)?\n\d+ +([^\s#]+).*\n(?s:(.*))", text)
    values = numbers(without_comments(found[3]), np.int64) if found else chain([])
    if not found or len(values) < 2 or len(values) != 2 + values[1]:
        raise cut_short("within a selection")
    return _Selection(decode(found[1]), found[2], int(values[0]), values[2:])


def _mesh(text: bytes, selections: list[_Selection]) -> RawMesh:
    head, *parts = re.split(rb"\n\d+ ([a-z]+)2? +# type name", text)
    dim, (count, coordinates) = _run(head, "sdim")[0], _run(head, "number of mesh (?:points|vertices)")
    check_size(nodes=count)
    first = 0
    if b"# lowest mesh" in head.lower():  # Version 8 has no such line, and counts from 0.
        first, coordinates = _run(head, r"lowest mesh \w+ index")
    if len(parts) < 2 * _run(head, "number of element types")[0]:
        raise cut_short("before the last of its elements")
    blocks, tags, indices = [], [], []
    for name, part in zip(parts[::2], parts[1::2], strict=True):
        if name not in _TYPES:
            raise unsupported_cells(name.decode())
        (kind, order), size = _TYPES[name], _run(part, r"number of \w+ per element")[0]
        elements, rows = _run(part, "number of elements")
        nodes = table(rows, elements, size, "elements")[:, [*order, *range(len(order), size)]]
        blocks.append((kind, nodes - first))
        listed, entities = _run(part, "number of (?:domains|geometric entity indices)")
        indices.append(table(entities, elements, 1, "entities")[:, 0] if listed else np.full(elements, -1))
        # The program counts everything from 1, but files that count their nodes from 0 do so for boundaries too.
        tags.append((indices[-1] + (not first and DIMENSIONS[kind] < dim)).clip(min=0))
    raw = from_blocks(table(coordinates, count, dim, "points"), blocks, numbered_groups(chain(tags)))
    for each in selections:
        members = np.flatnonzero((DIMENSIONS[raw.kinds] == each.dim) & np.isin(chain(indices), each.entities))
        raw.groups[each.label] = chain([raw.groups.get(each.label, members[:0]), members])
    return raw


def _run(text: bytes, comment: str) -> tuple[int, bytes]:
    """The number before a comment, and the numbers that follow it up to the next such line."""
    found = re.search(rb"(?i)\n(\d+) +# %b.*((?:\n(?!\d+ +#).*)*)" % comment.encode(), text)
    if not found:
        raise cut_short("before the last of its elements")
    return int(found[1]), without_comments(found[2])
