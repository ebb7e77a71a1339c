"""Medit's ASCII format, laid out as meshio expects it."""

import re

from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import RawMesh
from femspde.mesh.formats.text import cut_short, table, without_comments
from femspde.mesh.formats.through_meshio import from_meshio, parse

_KEYWORD = re.compile(rb"\n(?!nan|inf)([a-z]\w*)", re.IGNORECASE)
_CORNERS = {
    "Edges": 2,
    "Triangles": 3,
    "Quadrilaterals": 4,
    "Tetrahedra": 4,
    "Pyramids": 5,
    "Prisms": 6,
    "Hexahedra": 8,
    "Hexaedra": 8,
}


def read_medit(content: bytes) -> RawMesh:
    words = _KEYWORD.split(b"\n" + without_comments(content))
    sections = [(name.decode().capitalize(), body) for name, body in zip(words[1::2], words[2::2], strict=True)]
    if "Vertices" not in dict(sections):
        raise cut_short("before its vertices")
    dim = int(dict(sections)["Dimension"].split()[0])
    # Version 1 would make meshio round the coordinates to single precision.
    kept = [b"MeshVersionFormatted 2\nDimension %d" % dim]
    for keyword, body in sections:
        name = re.sub(r"[pq]\d$", "", keyword)
        if name == "Vertices" or name in _CORNERS:
            kept.append(_section(name, body, dim))
    if sections[-1][0] != "End" and not re.search(rb"\d\s*[\r\n]\s*$", content[-200:]):
        raise cut_short("before the keyword End")
    return from_meshio(parse(b"\n".join([*kept, b"End\n"]), ".mesh"))


def _section(name: str, body: bytes, dim: int) -> bytes:
    first, *rest = body.split(None, 1) or [b"1"]
    count, rows = int(first), b"".join(rest)
    check_size(**{"nodes" if name == "Vertices" else "cells": count})
    if name == "Vertices":
        table(rows, count, dim + 1, "vertices")
        return b"Vertices\n%d\n%b" % (count, rows.replace(b"D", b"e"))
    # Cells of second order have a keyword of their own, or from Gmsh just longer lines.
    corners = _CORNERS[name]
    width = len(rows[: rows.find(b"\n")].split()) if rows.strip().count(b"\n") == count - 1 else 0
    values = table(rows, count, max(width, corners + 1), name.lower())
    if width > corners + 1:
        rows = " ".join(map(str, values[:, [*range(corners), -1]].astype(int).ravel().tolist())).encode()
    return b"%b\n%d\n%b" % (name.encode(), count, rows)
