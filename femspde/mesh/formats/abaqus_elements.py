"""What the name of an Abaqus element type says about its shape."""

import re

import numpy as np

from femspde.arrays import Indices
from femspde.mesh.formats.raw import Kind
from femspde.mesh.formats.text import damaged, records
from femspde.mesh.formats.through_meshio import unsupported_cells

_LINES = dict.fromkeys((2, 3), Kind.LINE)
_FACES = dict.fromkeys((3, 6), Kind.TRIANGLE) | dict.fromkeys((4, 8, 9), Kind.QUAD)
_SOLIDS = (
    dict.fromkeys((4, 10), Kind.TETRA)
    | dict.fromkeys((5, 13), Kind.PYRAMID)
    | dict.fromkeys((6, 15), Kind.WEDGE)
    | dict.fromkeys((8, 20, 27), Kind.HEXAHEDRON)
)
# The first pattern that fits gives the number of nodes.
_FAMILIES = (
    (r"(?:T[23]D|R2D|RB[23]D|[A-Z]+1D|RAX)(\d)", _LINES),
    (r"(?:[A-Z]*C3D|COH3D|SC|CSS)(\d+)", _SOLIDS),
    (r"(?:[A-Z]+2D|M3D|R3D|SFM3D|CPS|CPEG?|[A-Z]*CG?AX|STRI|D?S)(\d)", _FACES),
)
# The digit gives the order, of which only the second has a middle node.
_BEAM = re.compile(r"(?:B|PIPE|ELBOW)[23](\d)|FRAME[23]D")
# Gmsh gives a linear type to these cells of higher order, for which Abaqus has none.
_HIGHER_ORDER = {
    Kind.TRIANGLE: (6, 10, 15),
    Kind.QUAD: (8, 9, 16, 25),
    Kind.TETRA: (10, 20, 35),
    Kind.PYRAMID: (13, 14),
    Kind.WEDGE: (15, 18),
    Kind.HEXAHEDRON: (20, 27, 64),
}
# Masses, springs and the like are no part of a domain.
ATTACHMENTS = re.compile(r"MASS|ROTARYI|SPRING|DASHPOT|CONN|D?COUP|GAP|JOINT|HEATCAP")
SHELLS = re.compile(r"D?S\d|STRI|M3D|R3D|SFM3D")
# The corners of the faces S1, S2, …, from 1 as in the manual.
_FACE_CORNERS = {
    Kind.LINE: "1 2",
    Kind.TRIANGLE: "12 23 31",
    Kind.QUAD: "12 23 34 41",
    Kind.TETRA: "123 142 243 341",
    Kind.PYRAMID: "1234 152 253 354 451",
    Kind.WEDGE: "123 465 1452 2563 3641",
    Kind.HEXAHEDRON: "1234 5876 1562 2673 3784 4851",
}
# (kinds, 6, 4) the same from 0, filled up with -1.
FACES = np.full((len(Kind), 6, 4), -1)
for _kind, _faces in _FACE_CORNERS.items():
    for _number, _face in enumerate(_faces.split()):
        FACES[_kind, _number, : len(_face)] = [int(corner) - 1 for corner in _face]


def elements_of(element_type: str, body: bytes) -> tuple[Kind, Indices]:
    """The kind, and for each element its label and the labels of its nodes."""
    what = f"an element of type {element_type}"
    if beam := _BEAM.match(element_type):
        width = 4 if beam[1] == "2" else 3
        return Kind.LINE, records(_without_orientation(body, width, what), width, what, np.int64)
    kind, size = _shape_of(element_type)
    listed = len(re.split(rb"(?<!,)\n", body, maxsplit=1)[0].replace(b",", b" ").split()) - 1
    if listed in _HIGHER_ORDER.get(kind, ()) and not body.endswith(b","):
        size = max(size, listed)
    return kind, records(body.replace(b",", b" "), size + 1, what, np.int64)


def _without_orientation(body: bytes, width: int, what: str) -> bytes:
    """Any beam may list one more node, which turns its cross-section and is no part of it."""
    rows: list[list[bytes]] = [[]]
    lines = body.splitlines()
    for before, line in zip([b"", *lines], lines, strict=False):
        words = line.replace(b",", b" ").split()
        if len(rows[-1]) >= width and not (before.endswith(b",") and len(words) == 1):
            rows.append([])
        rows[-1] += words
        if len(rows[-1]) > width + 1:
            raise damaged(f"{what} is listed with other than {width} or {width + 1} numbers")
    return b"\n".join(b" ".join(row[:width]) for row in rows)


def _shape_of(element_type: str) -> tuple[Kind, int]:
    """The kind and the number of nodes."""
    for pattern, kinds in _FAMILIES:
        if (found := re.match(pattern, element_type)) and int(found[1]) in kinds:
            return kinds[int(found[1])], int(found[1])
    raise unsupported_cells(element_type, "Delete these elements, or give them a plain type such as CPS4 or C3D8.")
