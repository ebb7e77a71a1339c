"""Calling meshio quietly, and taking over its meshes."""

import contextlib
import io
import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np

from femspde.arrays import Indices
from femspde.errors import FemspdeError, MeshError
from femspde.mesh.formats.endless import WAITING_FORMATS, open_impatiently
from femspde.mesh.formats.raw import DIMENSIONS, Kind, RawMesh, chain, from_blocks, members_by_tag, numeric

# Cell data that holds group numbers.
GROUP_TAGS = ("gmsh:physical", "medit:ref", "su2:tag", "netgen:index", "cell_tags")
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
        raise MeshError(f"Reading {format_name} needs another package. Run `pip install {error.name}`.") from error
    except (Exception, SystemExit) as error:
        reason = printed.getvalue() if isinstance(error, SystemExit) else str(error)
        reason = " ".join(reason.split())[:120]
        raise MeshError(
            f"The file cannot be read as {format_name}{f' ({reason})' if reason else ''}. It is cut short, "
            "damaged or in another format. Copy it again, or export the mesh as Gmsh .msh or VTK .vtu."
        ) from error


def parse(content: bytes, suffix: str, file_format: str | None = None) -> meshio.Mesh:
    """What meshio makes of a file with this content. Its readers need a real file."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, contained(suffix):
        path = Path(folder, "mesh" + suffix)
        path.write_bytes(content)
        if file_format and file_format in WAITING_FORMATS.values():
            with open_impatiently(path, file_format) as stream:
                return meshio.read(stream, file_format)
        return meshio.read(path, file_format)


def from_meshio(mesh: meshio.Mesh) -> RawMesh:
    """The elements, with groups from the cell sets and from the cell data in GROUP_TAGS."""
    blocks = [(_kind(block.type), np.asarray(block.data)) for block in mesh.cells]
    blocks = [(kind, rows if rows.size else np.empty((0, 1), int)) for kind, rows in blocks]
    if any(rows.ndim != 2 or (rows.dtype.kind == "f" and (rows % 1).any()) for _, rows in blocks):
        raise MeshError("The cells are damaged: they are not rows of node numbers. Export the mesh again.")
    raw = from_blocks(np.asarray(mesh.points, dtype=float), blocks)
    pieces = defaultdict(list)
    for name, members in (*_tagged(mesh, DIMENSIONS[raw.kinds]), *_listed(mesh)):
        pieces[name].append(members)
    raw.groups.update({name: chain(members) for name, members in pieces.items()})
    raw.point_data.update(numeric(mesh.point_data, len(raw.points)))
    for name, arrays in mesh.cell_data.items():
        with contextlib.suppress(ValueError):  # Its blocks differ in their components.
            raw.cell_data.update(numeric({name: np.concatenate(arrays)}, len(raw.kinds)))
    return raw


def _kind(cell_type: str) -> Kind:
    name = re.sub(r"^vtk_(lagrange|bezier)_|\d+$", "", cell_type.lower())
    try:
        return Kind[_OTHER_NAMES.get(name, name).upper()]
    except KeyError:
        raise unsupported_cells(cell_type) from None


def unsupported_cells(cell_type: str) -> MeshError:
    return MeshError(
        f"Cells of type {cell_type} are not supported. Export the mesh as triangles or tetrahedra "
        "(in ParaView, with the Tetrahedralize filter)."
    )


def _tagged(mesh: meshio.Mesh, dimensions: Indices) -> Iterator[tuple[str, Indices]]:
    names = {
        (int(value[1]), int(value[0])): [name]
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu"
    }
    families = getattr(mesh, "cell_tags", {})  # MED's names for each tag
    for key in GROUP_TAGS:
        tags = chain([np.ravel(block) for block in mesh.cell_data.get(key, [])])
        if len(tags) != len(dimensions):
            continue
        for code, members in members_by_tag(4 * tags + dimensions).items():
            tag, dim = divmod(code, 4)
            if tag != 0:
                for name in names.get((dim, tag)) or families.get(tag) or [str(tag)]:
                    yield name, members


def _listed(mesh: meshio.Mesh) -> Iterator[tuple[str, Indices]]:
    firsts = np.cumsum([0, *(len(block) for block in mesh.cells)])
    for name, blocks in mesh.cell_sets.items():
        if not str(name).startswith("gmsh:"):
            for first, end, listed in zip(firsts, firsts[1:], blocks, strict=False):
                members = first + np.asarray([] if listed is None else listed, dtype=np.int64)
                if ((members < first) | (members >= end)).any():
                    raise MeshError(f"The cell set {name!r} lists cells that do not exist. Correct the set.")
                yield str(name), members
