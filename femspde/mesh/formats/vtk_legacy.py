"""Legacy .vtk files. POLYDATA, and grids that meshio cannot read in full, are read here."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femspde.arrays import Indices
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import RawMesh, chain
from femspde.mesh.formats.text import Cursor, cut_short, plain
from femspde.mesh.formats.through_meshio import from_meshio, parse
from femspde.mesh.formats.vtk_cells import POLY_LINE, POLY_VERTEX, POLYGON, STRIP, from_vtk_cells, meshio_or

_HEADER = re.compile(rb"(?i)[\r\n]\s*(ASCII|BINARY)\s+DATASET\s+(\w+)")
_LISTS = {b"VERTICES": POLY_VERTEX, b"LINES": POLY_LINE, b"POLYGONS": POLYGON, b"TRIANGLE_STRIPS": STRIP}
_TYPES = {b"float": ">f4", b"double": ">f8", b"vtktypeint64": ">i8", b"long": ">i8", b"short": ">i2"}
_NEXT_KEYWORD = re.compile(rb"(?i)\n(?!nan|inf)[a-z]|\Z")


def read_legacy_vtk(content: bytes) -> RawMesh:
    header = _HEADER.search(content)
    if not header:
        raise cut_short("in its header")
    binary, dataset = header[1].upper() == b"BINARY", header[2].upper()
    body = content[header.end() :] if binary else b"\n" + plain(content[header.end() :])
    # Version 5 changed only the lists of cells, and meshio reads grids without them only as version 4.
    grid = re.search(rb"\nDIMENSIONS((?: +\d+){3})", body[:1000])
    version = b"5.1" if not grid and re.match(rb"\D*[5-9]", content) else b"4.2"
    # The title is free text in any encoding, and may be blank.
    content = b"# vtk DataFile Version %b\nmesh\n%b\nDATASET %b%b" % (version, header[1], dataset, body)
    if grid:
        check_size(cells=math.prod(max(int(count) - 1, 1) for count in grid[1].split()))
        return from_meshio(parse(content, ".vtk"))
    counts = {name: int(count) for name, count in re.findall(rb"\n(POINTS|CELLS|POLYGONS) +(\d+) ", body)}
    # From version 5 the count is that of the offsets, which is one more.
    cells = counts.get(b"CELLS", counts.get(b"POLYGONS", 0)) - (version == b"5.1")
    check_size(nodes=counts.get(b"POINTS", 0), cells=cells)
    if dataset == b"POLYDATA":
        return _Body(body, binary).mesh()
    return meshio_or(_Body(body, binary).mesh, content, ".vtk", cells)


class _Body:
    """Walks through the geometry of a file, and passes over its data arrays."""

    def __init__(self, content: bytes, binary: bool) -> None:
        self.content, self.binary, self.position = content, binary, 0

    def mesh(self) -> RawMesh:
        found = self._find(rb"POINTS +(\d+) +(\w+)")
        if not found:
            raise cut_short("before its points")
        points = self._values(3 * int(found[1]), found[2], "points").reshape(-1, 3)
        types, sizes, nodes = [], [], []
        while found := self._find(rb"(CELLS|%b) +(\d+) +(\d+)" % b"|".join(_LISTS)):
            list_sizes, list_nodes = self._cells(int(found[2]), int(found[3]))
            sizes.append(list_sizes)
            nodes.append(list_nodes)
            if found[1].upper() in _LISTS:
                types.append(np.full(len(list_sizes), _LISTS[found[1].upper()]))
            elif self._find(rb"CELL_TYPES +\d+"):
                types.append(self._values(len(list_sizes), b"int", "cell types"))
            else:
                raise cut_short("before its cell types")
        return from_vtk_cells(points, chain(types), chain(sizes), chain(nodes))

    def _find(self, pattern: bytes) -> re.Match[bytes] | None:
        found = re.compile(rb"(?i)\n%b *\r?\n" % pattern).search(self.content, max(self.position - 1, 0))
        if found:
            self.position = found.end()
        return found

    def _values(self, count: int, vtk_type: bytes, what: str) -> NDArray[Any]:
        dtype, where = _TYPES.get(vtk_type.lower(), ">i4"), f"before the last of its {what}"
        if self.binary:
            cursor = Cursor(self.content, True, where, self.position)
            values = cursor.take(count, dtype)
            self.position = cursor.position
            return values
        start = self.position
        self.position = next(_NEXT_KEYWORD.finditer(self.content, start - 1)).start()
        return Cursor(self.content[start : self.position], False, where).take(count, dtype)

    def _cells(self, count: int, total: int) -> tuple[Indices, Indices]:
        """Sizes and nodes, from the offsets of version 5 or the counted lists of older versions."""
        if self.content.startswith(b"OFFSETS", self.position) and (found := self._find(rb"OFFSETS +(\w+)")):
            offsets = self._values(count, found[1], "cells")
            if not (found := self._find(rb"CONNECTIVITY +(\w+)")):
                raise cut_short("before its cells")
            return np.diff(offsets), self._values(total, found[1], "cells")
        values = self._values(total, b"int", "cells")
        heads, place = np.empty(count, np.int64), 0
        for cell in range(count):
            heads[cell] = place
            place += int(values[place]) + 1
        return values[heads], np.delete(values, heads)
