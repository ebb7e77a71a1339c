"""VTK's XML files. PolyData (.vtp), and grids (.vtu) that meshio cannot read in full, are read here."""

import base64
import lzma
import re
import zlib
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from femspde.arrays import Indices
from femspde.errors import MeshError
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.markup import parse_xml
from femspde.mesh.formats.raw import RawMesh, chain, join
from femspde.mesh.formats.text import Cursor, cut_short, damaged, numbers
from femspde.mesh.formats.vtk_cells import POLY_LINE, POLYGON, STRIP, from_vtk_cells, meshio_or

_LISTS = {"Cells": None, "Lines": POLY_LINE, "Polys": POLYGON, "Strips": STRIP}
_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


def read_vtk_xml(content: bytes) -> RawMesh:
    if b"</VTKFile>" not in content[-1000:]:
        raise cut_short("before the closing tag </VTKFile>")
    document = _Document(content)
    dataset = document.root.get("type")
    if dataset not in ("UnstructuredGrid", "PolyData"):
        raise MeshError(
            f"A VTK {dataset} file is not supported. Open it in ParaView, apply Merge Blocks or "
            "Tetrahedralize, and save the result as one .vtu file."
        )
    cells = sum(document.count(name) for name in _LISTS)
    check_size(cells=cells, nodes=document.count("Points"))
    if dataset == "PolyData":
        return document.mesh()
    return meshio_or(document.mesh, content, ".vtu", cells)


class _Document:
    def __init__(self, content: bytes) -> None:
        self.appended, self.raw = b"", False
        # Raw appended data is not XML.
        if found := re.search(rb"<AppendedData([^>]*)>\s*_", content):
            self.appended, self.raw = content[found.end() :], b"raw" in found[1]
            content = content[: found.start()] + b"</VTKFile>"
        self.root = parse_xml(content)
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"

    def count(self, name: str) -> int:
        return sum(int(piece.get(f"NumberOf{name}", 0)) for piece in self.root.iter("Piece"))

    def mesh(self) -> RawMesh:
        return join([self._piece(piece) for piece in self.root.iter("Piece")])

    def _piece(self, piece: Element) -> RawMesh:
        points = self._array(piece, "Points/DataArray").reshape(-1, 3)
        sizes: list[Indices] = []
        types, nodes = [], []
        for name, vtk_type in _LISTS.items():
            if count := int(piece.get(f"NumberOf{name}", 0)):
                path = name + "/DataArray[@Name='{}']"
                sizes.append(np.diff(chain([np.zeros(1, int), self._array(piece, path.format("offsets"))])))
                nodes.append(self._array(piece, path.format("connectivity")))
                types.append(np.full(count, vtk_type) if vtk_type else self._array(piece, path.format("types")))
        return from_vtk_cells(points, chain(types), chain(sizes), chain(nodes))

    def _dtype(self, vtk_type: str) -> np.dtype[Any]:
        return np.dtype(vtk_type.lower()).newbyteorder(">" if self.order == ">" else "<")

    def _array(self, piece: Element, path: str) -> NDArray[Any]:
        array = piece.find(path)
        if array is None:
            raise damaged(f"it has no {path}")
        dtype, text = self._dtype(array.attrib["type"]), (array.text or "").encode()
        if array.get("format", "ascii") == "ascii":
            return numbers(text, float if dtype.kind == "f" else np.int64)
        if array.get("format") == "appended":
            start = int(array.attrib["offset"])
            offsets = (int(other.get("offset", 0)) for other in self.root.iter("DataArray"))
            text = self.appended[start : min((end for end in offsets if end > start), default=None)]
            if self.raw:
                return np.frombuffer(self._unpack(text), dtype)
        # The header and the data may be encoded apart, each with its own padding.
        runs = re.findall(rb"[^=]+=*", b"".join(text.partition(b"<")[0].split()))
        return np.frombuffer(self._unpack(b"".join(map(base64.b64decode, runs))), dtype)

    def _unpack(self, block: bytes) -> bytes:
        cursor = Cursor(block, True, "in a data array")
        size = self._dtype(self.root.get("header_type", "UInt32"))
        compressor = self.root.get("compressor")
        if not compressor:
            return cursor.take(cursor.integer(size), "u1").tobytes()
        if compressor not in _DECOMPRESSORS:
            raise MeshError(f"{compressor} is not supported. Save the file with ZLib compression, or none.")
        lengths = cursor.take(int(cursor.take(3, size)[0]), size).tolist()
        return b"".join(_DECOMPRESSORS[compressor](cursor.take(length, "u1")) for length in lengths)
