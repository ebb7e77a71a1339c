"""What the name of an Abaqus element type says about its shape."""

import re

import numpy as np

from femspde.mesh.formats.raw import Kind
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


def shape_of(element_type: str) -> tuple[Kind, int]:
    """The kind and the number of nodes."""
    if beam := re.match(r"(?:B|PIPE)[23](\d)", element_type):
        return Kind.LINE, 3 if beam[1] == "2" else 2
    for pattern, kinds in _FAMILIES:
        if (found := re.match(pattern, element_type)) and int(found[1]) in kinds:
            return kinds[int(found[1])], int(found[1])
    raise unsupported_cells(element_type, "Delete these elements, or give them a plain type such as CPS4 or C3D8.")
