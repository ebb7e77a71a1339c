"""Tell a file's format, by its content where that shows it and otherwise by its extension."""

import contextlib
import gzip
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import meshio
import numpy as np

from femspde.errors import MeshError
from femspde.mesh.formats import limits, mending
from femspde.mesh.formats.abaqus import read_abaqus
from femspde.mesh.formats.comsol import read_comsol
from femspde.mesh.formats.foreign import refuse_foreign
from femspde.mesh.formats.gmsh import read_gmsh
from femspde.mesh.formats.kratos import read_kratos
from femspde.mesh.formats.libraries import NeedsLibraryError, converted
from femspde.mesh.formats.med import read_med
from femspde.mesh.formats.medit import read_medit
from femspde.mesh.formats.nastran import read_nastran
from femspde.mesh.formats.ply import read_ply
from femspde.mesh.formats.raw import DIMENSIONS, RawMesh, welded, with_nodes
from femspde.mesh.formats.surfaces import read_obj, read_off, read_stl
from femspde.mesh.formats.text import cut_short, decode, narrow
from femspde.mesh.formats.through_meshio import contained, from_meshio, parse
from femspde.mesh.formats.triangle import read_triangle
from femspde.mesh.formats.unv import with_node_groups
from femspde.mesh.formats.vtk_legacy import read_legacy_vtk
from femspde.mesh.formats.vtk_xml import read_vtk_xml
from femspde.mesh.formats.xdmf import read_xdmf


class _Format(NamedTuple):
    """`signature` is sought at the start of a file.

    `reader` is a function of the content, a library's reader as in `NeedsLibraryError`, or None for a format
    whose reader needs the path.
    """

    suffixes: str
    signature: bytes = b"(?!)"
    reader: Callable[[bytes], RawMesh] | str | None = None


_FORMATS = {
    "Gmsh MSH": _Format(".msh", rb"(?m)^\s*\$MeshFormat", read_gmsh),
    "legacy VTK": _Format(".vtk", rb"(?i)^# vtk DataFile", read_legacy_vtk),
    "VTK XML": _Format(".vtu .vtp", rb"<VTKFile", read_vtk_xml),
    "XDMF": _Format(".xdmf .xmf", rb"<Xdmf"),
    "PLY": _Format(".ply", rb"^ply\s", read_ply),
    "OFF": _Format(".off", rb"^(ST)?C?N?OFF\s", read_off),
    "Medit": _Format(".mesh", rb"(?m)^\s*MeshVersionFormatted", read_medit),
    "OBJ": _Format(".obj", reader=read_obj),
    "STL": _Format(".stl", reader=read_stl),
    "Abaqus": _Format(".inp", rb"(?im)\A(?!(?s:.*)^\*keyword)(?s:.*)^\*(heading|node *(,|\s$|$)|part *,)"),
    "Nastran": _Format(".bdf .fem .nas .blk", rb"(?im)^ *(BEGIN +BULK|CEND *$|GRID[*,\t ][\t ,]*\d+[\t ,])"),
    "Triangle or TetGen": _Format(".node .ele .edge .face"),
    "COMSOL": _Format(".mphtxt", rb"^# Created by COMSOL|# Major & minor version", read_comsol),
    "SU2": _Format(".su2", rb"(?m)^NDIME *=", mending.read_su2),
    "PERMAS": _Format(".post .dato", rb"(?m)^\$ENTER COMPONENT", mending.read_permas),
    "Tecplot": _Format(".dat .tec", rb"(?ims)^ *VARIABLES *=.*^ *ZONE\b", mending.read_tecplot),
    "Kratos MDPA": _Format(".mdpa", reader=read_kratos),
    "WKT": _Format(".wkt", reader=mending.read_wkt),
    "FLAC3D": _Format(".f3grid", reader=mending.read_flac3d),
    "Fluent": _Format(".cas", rb'^\(\s*\d+[\s"(]', mending.read_fluent),
    "MED": _Format(".med .rmed .mmed", reader=read_med),
    "AVS UCD": _Format(".avs .ucd", rb"^(#.*+\s+)*\d+([ \t]+\d+){4}\s*\n\s*\d+([ \t]+\S+){3}\s*\n", mending.read_ucd),
    "Exodus": _Format(
        ".e .exo .ex2 .exii .g .gen",
        rb"(?s)^(CDF|.HDF).*(num_el_blk|floating_point_word)",
        "IOExodus.vtkExodusIIReader",
    ),
    "VTKHDF": _Format(".vtkhdf .hdf", reader="IOHDF.vtkHDFReader"),
    "CGNS": _Format(".cgns", reader="gmsh.cgns"),
    "EnSight": _Format(".case .encas", reader="IOEnSight.vtkGenericEnSightReader"),
    "I-deas UNV": _Format(".unv", reader="gmsh.unv"),
    "Gmsh MSH version 1": _Format("", rb"^\$NOD\s", "gmsh.msh"),
}


def read_file(path: Path) -> RawMesh:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    content = b"" if suffix == ".foam" else _load(path)  # That file is empty by design.
    start = content[:4096].lstrip().replace(b"\r", b"\n")
    signed = [name for name, known in _FORMATS.items() if re.search(known.signature, start)]
    if not signed:
        refuse_foreign(start, suffix)
        # A deck may open with any amount of comments, and often has an extension that tells nothing.
        if suffix == ".dat" or not any(suffix in known.suffixes.split() for known in _FORMATS.values()):
            text = b"" if b"\0" in start else content.replace(b"\r", b"\n")
            signed = [name for name in ("Abaqus", "Nastran") if re.search(_FORMATS[name].signature, text)]
    name = next(iter(signed or (name for name, known in _FORMATS.items() if suffix in known.suffixes.split())), suffix)
    with contained(name):
        try:
            raw = _read_as(name, content.lstrip() if signed and name != "Exodus" else content, path)
        except NeedsLibraryError as need:
            raw = _read_by_library(need, content, path)
            raw = with_node_groups(raw, content) if name == "I-deas UNV" else raw
    return _with_encoding_note(raw, content)


def _read_as(name: str, content: bytes, path: Path) -> RawMesh:
    if name == "XDMF":
        return read_xdmf(content, path)
    if name not in _FORMATS:
        return _read_other(content, path, name)
    reader = _FORMATS[name].reader
    if name == "I-deas UNV" and not re.search(rb"[\r\n] *-1\s*$", content[-200:]):
        raise cut_short("within a data set")  # Gmsh would read as far as it goes.
    if isinstance(reader, str):
        raise NeedsLibraryError(name, reader)
    if reader is None:
        return {"Abaqus": read_abaqus, "Nastran": read_nastran}.get(name, read_triangle)(path, _load)
    return reader(content)


def _read_by_library(need: NeedsLibraryError, content: bytes, path: Path) -> RawMesh:
    read = read_gmsh if need.reader.startswith("gmsh") else read_vtk_xml
    try:
        parts = [(name, read(part)) for name, part in converted(need, path, content)]
    except MeshError as error:
        # meshio reads the cells of some such files, above all of those that it has written.
        suffix = {"Exodus": ".e", "CGNS": ".cgns"}.get(need.what)
        with contextlib.suppress(MeshError), contained(need.what):
            if suffix:
                raw = from_meshio(parse(content, suffix))
                why = error if isinstance(error, NeedsLibraryError) else "The format's own library failed on this file."
                return replace(raw, notes=(*raw.notes, f"Dropped any blocks and side sets. {why}"))
        raise
    dim = max(DIMENSIONS[part.kinds].max(initial=0) for _, part in parts)
    for name, part in parts:
        if name and (DIMENSIONS[part.kinds].any() or dim == 1):
            part.groups[name] = np.arange(len(part.kinds))
        elif name:
            part.node_sets[name] = part.nodes
    raw = welded(sorted((part for _, part in parts), key=lambda part: -DIMENSIONS[part.kinds].max(initial=0)))
    # VTK lists the nodes of an Exodus block as its cells use them, and this array tells the file's order.
    order = np.argsort(raw.point_data.pop("ImplicitNodeId", np.arange(len(raw.points))))
    data = {name: values[order] for name, values in raw.point_data.items()}
    return with_nodes(replace(raw, points=raw.points[order], point_data=data), np.argsort(order))


def may_be_cut(path: Path) -> bool:
    """Whether the file stops within a line, in a format that has no closing keyword to tell."""
    if path.suffix.lower() not in (".obj", ".off", ".ply", ".inp", ".ele", ".node", ".bdf", ".nas", ".fem"):
        return False
    try:
        content = _load(path)
    except MeshError:
        return False
    return b"\0" not in content and not content.endswith((b"\n", b"\r"))


def _load(path: Path) -> bytes:
    try:
        limits.check_size(file_bytes=path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise MeshError(f"Cannot open {path.name}: {error.strerror}. Check the path and its permissions.") from None
    if content.startswith(b"\x1f\x8b"):
        content = _unzip(path)
    content = narrow(content)
    if not content or content.isspace():
        raise MeshError(f"The file {path.name} is empty. Export the mesh again, and check that the export ends.")
    return content


def _unzip(path: Path) -> bytes:
    pieces, size = [], 0
    with contained("gzip"), gzip.open(path) as stream:
        while piece := stream.read(1 << 24):
            size += len(piece)
            limits.check_size(file_bytes=size)
            pieces.append(piece)
    return b"".join(pieces)


def _read_other(content: bytes, path: Path, suffix: str) -> RawMesh:
    if suffix not in meshio.extension_to_filetypes or (suffix == ".xml" and b"<dolfin" not in content):
        raise MeshError(
            f"The format is unknown: neither the extension {suffix!r} nor the content shows it. Give a "
            ".msh, .vtu, .vtk, .vtp, .xdmf, .inp, .bdf, .mesh, .ele, .obj, .off, .ply or .stl file."
        )
    if b"\0" not in content:
        content = re.sub(r"^\s*<\?xml[^>]*>", "", decode(content)).replace("\r\n", "\n").replace("\r", "\n").encode()
    # The extension before .ugrid tells its number types.
    raw = from_meshio(parse(content, "".join(path.suffixes[-2:]).lower() if suffix == ".ugrid" else suffix))
    markers = ("Dropped the markers in its mesh_value_collection.",) * (b"<mesh_value_collection" in content)
    return replace(raw, notes=raw.notes + markers)


def _with_encoding_note(raw: RawMesh, content: bytes) -> RawMesh:
    guessed = [name for name in raw.groups if not name.isascii() and name.encode("cp1252", "replace") in content]
    if not guessed:
        return raw
    note = f"The names are not in UTF-8 and were read as Windows-1252 (Latin-1), such as {guessed[0]!r}."
    return replace(raw, notes=(*raw.notes, note))
