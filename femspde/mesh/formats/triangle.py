"""The .node and .ele files of Triangle and TetGen, with the markers of an .edge or .face file."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from femspde.arrays import Floats
from femspde.errors import MeshError
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import Kind, RawMesh, chain, from_blocks, numbered_groups, numeric, places_of
from femspde.mesh.formats.text import cut_short, damaged, numbers, without_comments


def read_triangle(path: Path, load: Callable[[Path], bytes]) -> RawMesh:
    """`path` is any file of the set, and `load` gives a file's content."""
    files = {other.suffix.lower(): other for other in path.parent.iterdir() if other.stem == path.stem}
    for suffix in (".node", ".ele"):
        if suffix not in files:
            raise MeshError(
                f"Its companion file {path.stem}{suffix} is missing. Triangle and TetGen keep the nodes in "
                "a .node file and the cells in an .ele file; put both in one folder."
            )
    header, nodes = _rows(load(files[".node"]), "nodes")
    dim, labels = header[1], nodes[:, 0].astype(np.int64)
    attributes, markers = np.split(nodes[:, dim + 1 :], [[*header, 0][2]], axis=1)
    header, cells = _rows(load(files[".ele"]), "cells")
    size = header[1]
    if size not in (3, 6, 4, 10) or cells.shape[1] <= size or nodes.shape[1] <= dim:
        raise damaged("the rows do not fit the header")
    solid = size in (4, 10)
    blocks = [(Kind.TETRA if solid else Kind.TRIANGLE, cells[:, 1 : size + 1])]
    regions = cells[:, -1] if cells.shape[1] > size + 1 else np.zeros(len(cells))
    tags = [np.where(regions % 1 == 0, regions, 0).astype(np.int64)]
    if marked := files.get(".face" if solid else ".edge"):
        header, facets = _rows(load(marked), "facets")
        if header[1:2] == [1]:
            blocks.append((Kind.TRIANGLE if solid else Kind.LINE, facets[:, 1 : 3 + solid]))
            tags.append(facets[:, 7 if size == 10 and facets.shape[1] > 7 else 3 + solid].astype(np.int64))
    numbered = [(kind, places_of(rows.astype(np.int64), labels)) for kind, rows in blocks]
    raw = from_blocks(nodes[:, 1 : dim + 1], numbered, numbered_groups(chain(tags)))
    raw.point_data.update(numeric({"attributes": attributes, "marker": markers}, len(nodes)))
    values = np.pad(cells[:, size + 1 :], ((0, len(raw.kinds) - len(cells)), (0, 0)))
    raw.cell_data.update(numeric({"attributes": values}, len(values)))
    return raw


def _rows(content: bytes, what: str) -> tuple[list[int], Floats]:
    first_line, _, body = without_comments(content).replace(b",", b" ").partition(b"\n")
    header = numbers(first_line, np.int64).tolist()
    if not header or not body:
        raise cut_short(f"before its {what}")
    check_size(**{"nodes" if what == "nodes" else "cells": header[0]})
    width, values = len(body[: body.find(b"\n")].split()), numbers(body)
    if len(values) != header[0] * width:
        raise cut_short(f"with other than the {header[0]:,} {what} that it announces")
    return header, values.reshape(-1, width)
