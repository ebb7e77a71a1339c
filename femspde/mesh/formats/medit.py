"""Medit's ASCII format. meshio reads only one of its layouts, and may round the coordinates."""

import re

from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import CORNERS, Kind, RawMesh, chain, from_blocks, numbered_groups
from femspde.mesh.formats.text import cut_short, table, unsupported, without_comments

_KEYWORD = re.compile(rb"\n(?!nan|inf)([a-z]\w*)", re.IGNORECASE)
_KINDS = {
    "Edges": Kind.LINE,
    "Triangles": Kind.TRIANGLE,
    "Quadrilaterals": Kind.QUAD,
    "Tetrahedra": Kind.TETRA,
    "Pyramids": Kind.PYRAMID,
    **dict.fromkeys(("Prisms", "Pentahedra"), Kind.WEDGE),
    **dict.fromkeys(("Hexahedra", "Hexaedra"), Kind.HEXAHEDRON),
}


def read_medit(content: bytes) -> RawMesh:
    words = _KEYWORD.split(b"\n" + without_comments(content))
    names = [re.sub(r"[pq]\d$", "", name.decode().capitalize()) for name in words[1::2]]
    if "Vertices" not in names:
        raise cut_short("before its vertices")
    if names.count("Vertices") > 1:
        raise unsupported("repeated Vertices sections", "Save each mesh in a file of its own.")
    dim = int(words[2 + 2 * names.index("Dimension")].split()[0])
    blocks, references = [], []
    for name, body in zip(names, words[2::2], strict=True):
        if name == "Vertices" or name in _KINDS:
            first, *rest = body.split(None, 1) or [b"1"]
            count, rows = int(first), b"".join(rest)
            check_size(**{"nodes" if name == "Vertices" else "cells": count})
        if name == "Vertices":
            points = table(rows, count, dim + 1, "vertices")[:, :dim]
        elif name in _KINDS:
            # Cells of second order have a keyword of their own, or from Gmsh just longer lines.
            width = len(rows[: rows.find(b"\n")].split()) if rows.strip().count(b"\n") == count - 1 else 0
            values = table(rows, count, max(width, CORNERS[_KINDS[name]] + 1), name.lower())
            blocks.append((_KINDS[name], values[:, :-1] - 1))
            references.append(values[:, -1])
    if names[-1] != "End" and not re.search(rb"\d\s*[\r\n]\s*$", content[-200:]):
        raise cut_short("before the keyword End")
    return from_blocks(points, blocks, numbered_groups(chain(references)))
