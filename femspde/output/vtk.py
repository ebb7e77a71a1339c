"""Files for ParaView: one VTU for a set of fields, and a PVD that lists them in time."""

import math
import os
import re
import zlib
from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.errors import InputError
from femspde.mesh.refinement import CHILDREN, QuadraticMesh
from femspde.mesh.simplicial import Mesh
from femspde.output.fields import vertex_values
from femspde.output.files import PathLike, as_path, storage_errors, write_atomically

# By degree and dimension.
CELL_TYPES = {1: {1: 3, 2: 5, 3: 10}, 2: {1: 21, 2: 22, 3: 24}}
CELL_KINDS = {
    "line": (1, 1),
    "triangle": (2, 1),
    "tetra": (3, 1),
    "line3": (1, 2),
    "triangle6": (2, 2),
    "tetra10": (3, 2),
}
# By dimension: a quadratic cell's nodes in VTK's order, and ours once its last two corners are swapped.
VTK_ORDER = {1: [0, 1, 2], 2: [0, 1, 2, 3, 5, 4], 3: [0, 1, 2, 3, 4, 7, 5, 6, 8, 9]}
MIRRORED = {1: [1, 0, 2], 2: [0, 2, 1, 4, 3, 5], 3: [0, 1, 3, 2, 4, 6, 5, 8, 7, 9]}
NUMBER_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}
# XML has no way to write these, not even escaped.
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
SERIES_START = (DECLARATION + '<VTKFile type="Collection" version="1.0">\n<Collection>\n').encode()
SERIES_END = b"</Collection>\n</VTKFile>\n"


def write_vtu(path: PathLike, mesh: Mesh, fields: Mapping[str, Floats]) -> None:
    """Write the mesh, in its file's coordinates, with `fields` of shape (vertices,) as point data.

    Each subdomain becomes a cell array of its name, 1 inside and 0 outside, since subdomains may overlap.
    The mesh of a result of degree 2 is written as quadratic cells.
    """
    write_atomically(path, _grid(mesh, _geometry(mesh), fields))


class TimeSeries:
    """NAME.pvd in `folder`, with one NAME_000000.vtu for each time. It replaces an earlier series NAME.

    The series can be opened after every `write`, and the folder can be moved.
    """

    def __init__(self, folder: PathLike, name: str, mesh: Mesh) -> None:
        if not isinstance(name, str) or not name or re.search(r"[/\\]", name) or NOT_IN_XML.search(name):
            raise InputError(f"{name!r} cannot name a time series. Use a file name without a folder.")
        self._folder, self._name, self._mesh = as_path(folder), name, mesh
        self._index = self._folder / f"{name}.pvd"
        self._geometry = _geometry(mesh)
        self._frames = 0
        self._last_time = -math.inf
        write_atomically(self._index, SERIES_START + SERIES_END)
        with storage_errors(self._index):
            for path in list(self._folder.iterdir()):
                if re.fullmatch(re.escape(name) + r"_[0-9]{6,}\.vtu", path.name):
                    path.unlink()

    @property
    def files(self) -> list[Path]:
        """The PVD file, then the frames in order."""
        return [self._index, *map(self._frame, range(self._frames))]

    def write(self, time: float, fields: Mapping[str, Floats]) -> None:
        """Add the `fields`, each (vertices,), at a time later than the last."""
        if not self._last_time < time < math.inf:
            raise InputError(f"Cannot add the time {time} to {self._index}. Write finite times in rising order.")
        frame = self._frame(self._frames)
        write_atomically(frame, _grid(self._mesh, self._geometry, fields))
        entry = f'<DataSet timestep="{float(time)!r}" part="0" file={quoteattr(frame.name)}/>\n'
        # Only the closing tags are written over, so a long series costs no more for each frame.
        with storage_errors(self._index), self._index.open("r+b") as index:
            index.seek(-len(SERIES_END), os.SEEK_END)
            index.write(entry.encode() + SERIES_END)
        self._frames += 1
        self._last_time = time

    def _frame(self, number: int) -> Path:
        return self._folder / f"{self._name}_{number:06d}.vtu"


def stored_mesh(points: Floats, cells: Indices, kind: str, subdomains: dict[str, Indices]) -> Mesh:
    """The mesh that `write_vtu` wrote, from its (points, 3) and its cells of a `kind` that meshio names."""
    dim, degree = CELL_KINDS[kind]
    points = points[:, : max(dim, np.flatnonzero(points.any(axis=0)).max() + 1)]
    if degree == 1:
        return Mesh(points, cells, subdomains=subdomains)
    children = cells[:, np.argsort(VTK_ORDER[dim])][:, CHILDREN[dim + 1]].reshape(-1, dim + 1)
    numbers = np.arange(len(children)).reshape(len(cells), -1)
    return QuadraticMesh(points, children, subdomains={name: numbers[own].ravel() for name, own in subdomains.items()})


def _grid(mesh: Mesh, geometry: str, fields: Mapping[str, Floats]) -> bytes:
    arrays = []
    for name, values in fields.items():
        if not isinstance(name, str) or not name or NOT_IN_XML.search(name):
            raise InputError(f"{name!r} cannot name a field. Use some text without control characters.")
        arrays.append(_array(name, "Float64", vertex_values(mesh, values, f"The field {name!r}")))
    shown_first = f" Scalars={quoteattr(next(iter(fields)))}" if fields else ""
    return (
        f'{DECLARATION}<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
        f"{geometry}<PointData{shown_first}>\n{''.join(arrays)}</PointData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"
    ).encode()


def _geometry(mesh: Mesh) -> str:
    degree = 2 if isinstance(mesh, QuadraticMesh) else 1
    cells = _oriented(mesh, mesh.parents if isinstance(mesh, QuadraticMesh) else mesh.cells)
    count, corners = cells.shape
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
    parts = [
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}">\n<Points>\n',
        _array("Points", "Float64", points),
        "</Points>\n<Cells>\n",
        _array("connectivity", "Int64", cells.ravel()),
        _array("offsets", "Int64", corners * np.arange(1, count + 1)),
        _array("types", "UInt8", np.full(count, CELL_TYPES[degree][mesh.dim])),
        "</Cells>\n<CellData>\n",
    ]
    for name, members in mesh.subdomains.items():
        inside = np.zeros(count, dtype=np.uint8)
        inside[members // degree**mesh.dim] = 1
        # These names come from the mesh file, so an odd one must not stop the output.
        parts.append(_array(NOT_IN_XML.sub("\ufffd", name) or "unnamed", "UInt8", inside))
    return "".join([*parts, "</CellData>\n"])


def _oriented(mesh: Mesh, cells: Indices) -> Indices:
    """VTK gives an inverted tetrahedron a negative volume, which would spoil its integrals."""
    corners = mesh.local_points[cells[:, : mesh.dim + 1]]
    inverted = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    nodes = slice(cells.shape[1])
    return np.where(inverted[:, None], cells[:, MIRRORED[mesh.dim][nodes]], cells)[:, VTK_ORDER[mesh.dim][nodes]]


def _array(name: str, number_type: str, values: np.ndarray) -> str:
    """A DataArray of shape (n,) or (n, components), as one compressed block."""
    raw = values.astype(NUMBER_TYPES[number_type], copy=False).tobytes()
    packed = zlib.compress(raw, level=1)
    header = np.array([1, len(raw), len(raw), len(packed)], dtype="<u8").tobytes()
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    return (
        f'<DataArray type="{number_type}" Name={quoteattr(name)}{components} format="binary">\n'
        f"{b64encode(header).decode()}{b64encode(packed).decode()}\n</DataArray>\n"
    )
