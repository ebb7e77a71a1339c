"""Legacy .vtk files. meshio reads no POLYDATA, skips some cells, and fails on many data sections."""

import math
import re
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from femspde.arrays import Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.formats.libraries import NeedsLibraryError
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import Arrays, RawMesh, chain, join
from femspde.mesh.formats.text import Cursor, cut_short, decode, dropped, plain, unsupported
from femspde.mesh.formats.vtk_cells import PIXEL, POLY_LINE, POLY_VERTEX, POLYGON, STRIP, VOXEL, from_vtk_cells

_HEADER = re.compile(rb"(?i)[\r\n]\s*(ASCII|BINARY)\s+DATASET\s+(\w+)")
# In the order in which cell data count them.
_LISTS = {"VERTICES": POLY_VERTEX, "LINES": POLY_LINE, "POLYGONS": POLYGON, "TRIANGLE_STRIPS": STRIP}
_TYPES = {"float": "f4", "double": "f8", "char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_TYPE = r"(?:(?:un)?signed_)?(?:char|short|int|long)|float|double|bit|vtkidtype|vtktype\w+"
_KEYWORDS = (
    r"(?:POINTS|[XYZ]_COORDINATES|BLANKING) +\d+ +\w+|(?:OFFSETS|CONNECTIVITY) +\w+|COLOR_SCALARS +\S+ +\d+",
    rf"(?:CELLS|{'|'.join(_LISTS)}) +\d+ +\d+|(?:CELL_TYPES|POINT_DATA|CELL_DATA) +\d+",
    r"(?:DIMENSIONS|ORIGIN|SPACING|ASPECT_RATIO)(?: +\S+){3}",
    rf"(?:SCALARS|{'|'.join(_COMPONENTS)}) +\S+ +(?:{_TYPE})(?: +\d+)?(?:\s+LOOKUP_TABLE +\S+)?",
)
# The header of an array in a FIELD, or a line with a keyword. Whatever else there is, such as METADATA, is passed over.
_LINE = re.compile(rf"(?im)^ *(?:(\S+ +\d+ +\d+ +(?:{_TYPE}))|{'|'.join(_KEYWORDS)})(?:[ \r]*\n| +)".encode())
_NEXT_WORD = re.compile(rb"(?i)\n(?!nan\s|inf\s)(?:[^-+.\d]|\S+ \d+ \d+ [a-z]{3}\w+\n)|\Z")


def read_legacy_vtk(content: bytes) -> RawMesh:
    header = _HEADER.search(content)
    if not header:
        if re.search(rb"(?i)\n(ASCII|BINARY)\s+FIELD", content):
            raise unsupported("VTK's format for field data, with no mesh,", "Give the file that holds the mesh.")
        raise cut_short("in its header")
    binary, dataset = header[1].upper() == b"BINARY", header[2].decode().upper()
    if not re.fullmatch("POLYDATA|(UN)?STRUCTURED_GRID|STRUCTURED_POINTS|RECTILINEAR_GRID", dataset):
        raise NeedsLibraryError(f"VTK {dataset}", "IOLegacy.vtkGenericDataObjectReader")
    return _Body(content[header.end() :] if binary else plain(content[header.end() :]), binary).mesh()


class _Body:
    def __init__(self, content: bytes, binary: bool) -> None:
        self.content, self.binary, self.position = content, binary, 0
        self.found: dict[str, Any] = {}
        self.data: dict[str, Arrays] = {"FIELD": {}, "POINT_DATA": {}, "CELL_DATA": {}}
        self.unread: list[str] = []
        arrays, rows = self.data["FIELD"], 0
        while line := self._line():
            key, *words = decode(line[0]).split()
            if line[1]:
                self._array(arrays, key, int(words[1]), words[2], int(words[0]))
            elif (key := key.upper()) in self.data:
                arrays, rows = self.data[key], int(words[0])
            elif key == "SCALARS" or key in _COMPONENTS:
                width = int(words[2]) if words[2:] and words[2].isdigit() else _COMPONENTS.get(key, 1)
                self._array(arrays, words[0], rows, words[1], width)
            elif key == "COLOR_SCALARS":  # VTK writes any scalars of one byte so, in text as shares of 255.
                self._array(arrays, words[0], rows, "unsigned_char", int(words[1]))
                if not binary and (name := unquote(words[0])) in arrays:
                    arrays[name] = np.rint(255 * arrays[name]).astype(int)
            elif key in self.found:
                raise unsupported(f"a repeated {key} section", "Save each mesh in a file of its own.")
            else:
                self.found[key] = self._geometry(key, words)

    def _array(self, arrays: Arrays, name: str, rows: int, vtk_type: str, width: int) -> None:
        try:
            arrays[unquote(name)] = self._values(rows, vtk_type, width)
        except MeshError:
            if name == "vtkGhostType":
                raise
            self.unread.append(unquote(name))

    def _geometry(self, key: str, words: list[str]) -> Any:
        if key in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            return np.array(words, float)
        check_size(**{"cells" if key == "CELLS" or key in _LISTS else "nodes": int(words[0]) - 1})
        if key == "CELLS" or key in _LISTS:
            return self._cells(int(words[0]), int(words[1]))
        return self._values(int(words[0]), [*words, "int"][1], 3 if key == "POINTS" else 1)

    def mesh(self) -> RawMesh:
        found, point_data = self.found, self.data["POINT_DATA"]
        if "BLANKING" in found:
            point_data["vtkGhostType"] = 2 * (found["BLANKING"] == 0)
        if "DIMENSIONS" in found:
            points, types, sizes, nodes = _lattice(found)
        elif "POINTS" not in found or ("CELLS" in found) != ("CELL_TYPES" in found):
            raise cut_short("before its points or cell types")
        else:
            lists = [(found[key], _LISTS.get(key)) for key in ("CELLS", *_LISTS) if key in found]
            points, (sizes, nodes) = found["POINTS"], (chain([cells[part] for cells, _ in lists]) for part in (0, 1))
            types = chain(
                [np.full(len(cells[0]), kind) if kind else found["CELL_TYPES"][:, 0] for cells, kind in lists]
            )
        fields = {name: values.ravel() for name, values in self.data["FIELD"].items()}
        raw = from_vtk_cells(points, types, sizes, nodes, point_data, self.data["CELL_DATA"], fields)
        return join([raw], dropped("incomplete array", self.unread))

    def _line(self) -> re.Match[bytes] | None:
        # Binary data need not end with a line end.
        found = _LINE.match(self.content[self.position : self.position + 300])
        if found:
            self.position += found.end()
        elif found := _LINE.search(self.content, self.position):
            self.position = found.end()
        return found

    def _values(self, rows: int, vtk_type: str, width: int = 1) -> NDArray[Any]:
        name, start = vtk_type.lower(), self.position
        dtype = np.dtype(name[7:] if name.startswith("vtktype") else _TYPES.get(name.split("_")[-1], "u1"))
        dtype = np.dtype(f"u{dtype.itemsize}" if name.startswith("unsigned") else dtype).newbyteorder(">")
        where = "before the last of its points, cells or values"
        if not self.binary:
            self.position = next(_NEXT_WORD.finditer(self.content, start - 1)).start()
            values = Cursor(self.content[start : self.position], False, where).take(rows * width, "f8")
            return (values if (values % 1).any() or dtype.kind == "f" else values.astype(np.int64)).reshape(rows, width)
        cursor = Cursor(self.content, True, where, start)
        values = cursor.take(-(-rows * width // 8) if name == "bit" else rows * width, dtype)
        self.position = cursor.position
        return (np.unpackbits(values)[: rows * width] if name == "bit" else values).reshape(rows, width)

    def _cells(self, count: int, total: int) -> tuple[Indices, Indices]:
        """Sizes and nodes, from the offsets of version 5 or the counted lists of older versions."""
        if self.content.startswith(b"OFFSETS", self.position) and (line := self._line()):
            offsets = self._values(count, decode(line[0]).split()[1])[:, 0]
            if not (line := self._line()):
                raise cut_short("before its cells")
            return np.diff(offsets), self._values(total, decode(line[0]).split()[1])[:, 0]
        values = self._values(total, "int")[:, 0].astype(np.int64)
        listed, heads, place = values.data, np.empty(count, np.int64), 0
        for cell in range(count):
            heads[cell] = place
            place += listed[place] + 1
        return values[heads], np.delete(values[:place], heads)


def _lattice(found: dict[str, Any]) -> tuple[Floats, Indices, Indices, Indices]:
    """Points, types, sizes and nodes of a structured grid, in which x runs fastest."""
    counts = found["DIMENSIONS"].astype(int).tolist()
    check_size(cells=math.prod(max(count - 1, 1) for count in counts))
    points = found.get("POINTS")
    if points is None:
        steps = found.get("SPACING", found.get("ASPECT_RATIO"))
        if steps is None and "Z_COORDINATES" not in found:
            raise cut_short("before its points")
        ticks = [
            found[f"{name}_COORDINATES"][:, 0] if steps is None else steps[axis] * np.arange(counts[axis])
            for axis, name in enumerate("XYZ")
        ]
        points = np.stack(np.meshgrid(*ticks[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3) + found.get(
            "ORIGIN", 0
        )
    numbers = np.arange(math.prod(counts)).reshape(counts[::-1]).squeeze()
    nodes = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * numbers.ndim).reshape(-1, 2**numbers.ndim)
    kind = (POLY_VERTEX, POLY_LINE, PIXEL, VOXEL)[numbers.ndim]
    return points, np.full(len(nodes), kind), np.full(len(nodes), nodes.shape[1]), nodes.ravel()
