"""VTK's .vtu and .vtp files. meshio reads no PolyData, skips some cells, and mixes up raw arrays."""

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
from femspde.mesh.formats.libraries import NeedsLibraryError
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import Arrays, RawMesh, chain, from_blocks, join
from femspde.mesh.formats.text import Cursor, cut_short, damaged, dropped, numbers, parse_xml, unsupported
from femspde.mesh.formats.vtk_cells import POLY_LINE, POLY_VERTEX, POLYGON, STRIP, from_vtk_cells

# In the order in which cell data count them.
_LISTS = {"Cells": None, "Verts": POLY_VERTEX, "Lines": POLY_LINE, "Polys": POLYGON, "Strips": STRIP}
_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


def read_vtk_xml(content: bytes) -> RawMesh:
    if b"</VTKFile>" not in content[-1000:]:
        raise cut_short("before the closing tag </VTKFile>")
    document = _Document(content)
    dataset, compressor = document.root.get("type"), document.root.get("compressor") or None
    if dataset == "Collection":
        raise unsupported("ParaView's .pvd format, a list of other files", "Give one of the files that it lists.")
    if dataset not in ("UnstructuredGrid", "PolyData") or compressor not in (None, *_DECOMPRESSORS):
        what = f"VTK {dataset}" + f" with {compressor}" * (compressor not in (None, *_DECOMPRESSORS))
        name = re.sub("^vtk|(?<=MultiBlockData)Set", "", str(dataset))
        raise NeedsLibraryError(what, f"IOXML.vtkXML{name}Reader")
    check_size(cells=sum(document.count(name) for name in _LISTS), nodes=document.count("Points"))
    return document.mesh()


class _Document:
    def __init__(self, content: bytes) -> None:
        self.appended, self.raw, self.unread = b"", False, list[str]()
        # Raw appended data is not XML.
        if found := re.search(rb"<AppendedData([^>]*)>\s*_", content):
            self.appended, self.raw = content[found.end() :], b"raw" in found[1]
            content = content[: found.start()] + b"</VTKFile>"
        self.root = parse_xml(content)
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"

    def count(self, name: str) -> int:
        return sum(int(piece.get(f"NumberOf{name}", 0)) for piece in self.root.iter("Piece"))

    def mesh(self) -> RawMesh:
        pieces = [self._piece(piece) for piece in self.root.iter("Piece") if int(piece.get("NumberOfPoints", 0))]
        return join(pieces or [from_blocks(np.empty((0, 3)), [])], dropped("incomplete array", self.unread))

    def _piece(self, piece: Element) -> RawMesh:
        width = next((int(array.get("NumberOfComponents") or 3) for array in piece.iterfind("Points/DataArray")), 3)
        points = self._required(piece, "Points/DataArray").reshape(-1, width)
        sizes: list[Indices] = []
        types, nodes = [], []
        for name, vtk_type in _LISTS.items():
            if count := int(piece.get(f"NumberOf{name}", 0)):
                path = name + "/DataArray[@Name='{}']"
                sizes.append(np.diff(chain([np.zeros(1, int), self._required(piece, path.format("offsets"))])))
                nodes.append(self._required(piece, path.format("connectivity")))
                types.append(np.full(count, vtk_type) if vtk_type else self._required(piece, path.format("types")))
        data = self._arrays(piece, "PointData"), self._arrays(piece, "CellData"), self._arrays(self.root, "*/FieldData")
        return from_vtk_cells(points, chain(types), chain(sizes), chain(nodes), *data)

    def _arrays(self, parent: Element, path: str) -> Arrays:
        arrays = {}
        for array in parent.findall(f"{path}/DataArray"):
            if re.fullmatch(r"(U?Int|Float)\d+", array.get("type", "")):
                name, width = array.get("Name", ""), int(array.get("NumberOfComponents") or 1)
                try:
                    arrays[name] = self._array(array).reshape((-1,) if parent is self.root else (-1, width))
                except (MeshError, ValueError):
                    self.unread.append(name)
        return arrays

    def _dtype(self, vtk_type: str) -> np.dtype[Any]:
        return np.dtype(vtk_type.lower()).newbyteorder(">" if self.order == ">" else "<")

    def _required(self, piece: Element, path: str) -> NDArray[Any]:
        array = piece.find(path)
        if array is None:
            raise damaged(f"it has no {path}")
        return self._array(array)

    def _array(self, array: Element) -> NDArray[Any]:
        # The values stand before or after any InformationKey.
        dtype = self._dtype(array.attrib["type"])
        text = "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
        if array.get("format", "ascii") == "ascii":
            values = numbers(text)
            return values if dtype.kind == "f" or (values % 1).any() else values.astype(np.int64)
        if array.get("format") == "appended":
            start = int(array.attrib["offset"])
            offsets = (int(other.get("offset", 0)) for other in self.root.iterfind(".//*[@offset]"))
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
            return block[size.itemsize : size.itemsize + cursor.integer(size)]
        lengths = cursor.take(int(cursor.take(3, size)[0]), size).tolist()
        return b"".join(_DECOMPRESSORS[compressor](cursor.take(length, "u1")) for length in lengths)
