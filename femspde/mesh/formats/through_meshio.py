"""Calling meshio quietly, and taking over its meshes."""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from femspde.arrays import Indices
from femspde.errors import FemspdeError, MeshError
from femspde.mesh.formats.labels import with_labels
from femspde.mesh.formats.libraries import NeedsLibraryError, unreadable
from femspde.mesh.formats.raw import Kind, RawMesh, chain, from_blocks, numeric
from femspde.mesh.formats.text import cut_short

# meshio's readers for these never return from a file that is cut short.
_WAITING = ("tecplot", "ansys")
_OTHER_NAMES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}

# meshio parses these two second-order cells, and then fails for want of their dimension.
for _cell_type in ("wedge15", "pyramid13"):
    meshio._mesh.topological_dimension.setdefault(_cell_type, 3)


@contextlib.contextmanager
def contained(format_name: str) -> Iterator[None]:
    """Silence a parser, and turn any way in which it fails, an exit included, into a MeshError."""
    printed = io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
        ):
            yield
    except (FemspdeError, MemoryError):
        raise
    except ImportError as error:
        raise NeedsLibraryError(format_name) from error
    except (Exception, SystemExit) as error:
        raise unreadable(format_name, printed.getvalue() if isinstance(error, SystemExit) else str(error)) from error


class _ImpatientFile(io.FileIO):
    """Raises when it is read again and again at its end."""

    empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.empty_reads += not count
        if self.empty_reads > 100:
            raise cut_short("within a section")
        return count


def parse(content: bytes, suffix: str, file_format: str | None = None) -> meshio.Mesh:
    """What meshio makes of a file with this content. Its readers need a real file."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "mesh" + suffix)
        path.write_bytes(content)
        if file_format in _WAITING:
            with io.BufferedReader(_ImpatientFile(path)) as stream:
                return meshio.read(
                    io.TextIOWrapper(stream, "utf-8") if file_format == "tecplot" else stream, file_format
                )
        return meshio.read(path, file_format)


def from_meshio(mesh: meshio.Mesh) -> RawMesh:
    """The elements, with groups from the cell sets and from labels among the cell data."""
    blocks = [(kind_of(block.type), np.asarray(block.data)) for block in mesh.cells]
    blocks = [(kind, rows if rows.size else np.empty((0, 1), int)) for kind, rows in blocks]
    if any(rows.ndim != 2 or (rows.dtype.kind == "f" and (rows % 1).any()) for _, rows in blocks):
        raise MeshError("The cells are damaged: they are not rows of node numbers. Export the mesh again.")
    raw = from_blocks(np.asarray(mesh.points, dtype=float), blocks)
    for name, arrays in mesh.cell_data.items():
        with contextlib.suppress(ValueError):  # Its blocks differ in their components.
            raw.cell_data.update(numeric({name: np.concatenate(arrays)}, len(raw.kinds)))
    raw = replace(raw, groups=dict(_listed(mesh)), node_sets=_node_sets(mesh))
    raw.point_data.update(numeric(mesh.point_data, len(raw.points)))
    return with_labels(raw, mesh.field_data, getattr(mesh, "cell_tags", {}))


def kind_of(cell_type: str) -> Kind:
    name = re.sub(r"^vtk_(lagrange|bezier)_|\d+$", "", cell_type.lower())
    try:
        return Kind[_OTHER_NAMES.get(name, name).upper()]
    except KeyError:
        raise unsupported_cells(cell_type) from None


def unsupported_cells(cell_type: str, remedy: str = "") -> MeshError:
    remedy = remedy or "Export the mesh as triangles or tetrahedra (in ParaView, with the Tetrahedralize filter)."
    return MeshError(f"Cells of type {cell_type} are not supported. {remedy}")


def _node_sets(mesh: meshio.Mesh) -> dict[str, Indices]:
    sets = {str(name): chain([np.ravel(nodes)]) for name, nodes in mesh.point_sets.items()}
    # The attributes point_tags and cell_tags hold MED's names for each number.
    for tag, names in getattr(mesh, "point_tags", {}).items():
        for name in names:
            nodes: Indices = np.flatnonzero(np.equal(mesh.point_data.get("point_tags", []), tag))
            sets[name] = chain([sets.get(name, nodes[:0]), nodes])
    for name, nodes in sets.items():
        if ((nodes < 0) | (nodes >= len(mesh.points))).any():
            raise MeshError(f"The node set {name!r} lists nodes that do not exist. Correct the set.")
    return sets


def _listed(mesh: meshio.Mesh) -> Iterator[tuple[str, Indices]]:
    firsts = np.cumsum([0, *(len(block) for block in mesh.cells)])
    for name, blocks in mesh.cell_sets.items():
        if not str(name).startswith("gmsh:"):
            lists = [np.asarray([] if listed is None else listed, dtype=np.int64) for listed in blocks]
            if any(((rows < 0) | (rows >= len(block))).any() for rows, block in zip(lists, mesh.cells, strict=False)):
                raise MeshError(f"The cell set {name!r} lists cells that do not exist. Correct the set.")
            yield str(name), chain([first + rows for first, rows in zip(firsts[:-1], lists, strict=False)])
