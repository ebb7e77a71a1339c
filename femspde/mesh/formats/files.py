"""Tell a file's format, by its content where that shows it and otherwise by its extension."""

import gzip
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import meshio

from femspde.errors import MeshError
from femspde.mesh.formats import limits
from femspde.mesh.formats.abaqus import read_abaqus
from femspde.mesh.formats.endless import WAITING_FORMATS, check_ending
from femspde.mesh.formats.foreign import refuse_foreign
from femspde.mesh.formats.gmsh import read_gmsh
from femspde.mesh.formats.medit import read_medit
from femspde.mesh.formats.raw import RawMesh
from femspde.mesh.formats.surfaces import read_obj, read_off, read_ply, read_stl
from femspde.mesh.formats.text import decode, narrow
from femspde.mesh.formats.through_meshio import contained, from_meshio, parse
from femspde.mesh.formats.triangle import read_triangle
from femspde.mesh.formats.vtk_legacy import read_legacy_vtk
from femspde.mesh.formats.vtk_xml import read_vtk_xml
from femspde.mesh.formats.xdmf import read_xdmf

_SIGNATURES = {
    ".msh": rb"(?m)^\s*\$MeshFormat",
    ".vtk": rb"(?i)^# vtk DataFile",
    ".vtu": rb"<VTKFile",
    ".xdmf": rb"<Xdmf",
    ".ply": rb"^ply\s",
    ".off": rb"^(ST)?C?N?OFF\s",
    ".mesh": rb"(?m)^\s*MeshVersionFormatted",
}
_READERS: dict[str, Callable[[bytes], RawMesh]] = {
    ".msh": read_gmsh,
    ".vtk": read_legacy_vtk,
    ".vtu": read_vtk_xml,
    ".vtp": read_vtk_xml,
    ".ply": read_ply,
    ".off": read_off,
    ".mesh": read_medit,
    ".obj": read_obj,
    ".stl": read_stl,
}
_BINARY_SUFFIXES = (".meshb", ".med", ".cgns", ".h5m", ".hmf", ".e", ".exo", ".ex2")


def read_file(path: Path) -> RawMesh:
    content = _load(path)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    start = content[:4096].lstrip()
    signed = next((known for known, pattern in _SIGNATURES.items() if re.search(pattern, start)), None)
    if not signed:
        refuse_foreign(start, suffix)
    suffix = signed or suffix
    with contained(suffix):
        if suffix == ".inp":
            raw = read_abaqus(path, _load)
        elif suffix in (".node", ".ele", ".edge", ".face"):
            raw = read_triangle(path, _load)
        elif suffix in (".xdmf", ".xmf"):
            raw = read_xdmf(content, path)
        elif suffix == ".msh" and start.startswith(b"("):
            raw = _read_other(content, suffix)  # Ansys shares the extension with Gmsh.
        elif suffix in _READERS:
            raw = _READERS[suffix](content.lstrip() if signed else content)
        else:
            raw = _read_other(content, suffix)
    return _with_encoding_note(raw, content)


def may_be_cut(path: Path) -> bool:
    """Whether the file stops within a line, in a format that has no closing keyword to tell."""
    if path.suffix.lower() not in (".obj", ".off", ".ply", ".inp", ".ele", ".node"):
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


def _read_other(content: bytes, suffix: str) -> RawMesh:
    if suffix not in meshio.extension_to_filetypes:
        raise MeshError(
            f"The format is unknown: neither the extension {suffix!r} nor the content shows it. Give a "
            ".msh, .vtu, .vtk, .vtp, .xdmf, .inp, .mesh, .ele, .obj, .off, .ply or .stl file."
        )
    if suffix not in _BINARY_SUFFIXES and b"\0" not in content:
        content = decode(content).replace("\r\n", "\n").replace("\r", "\n").encode()
    if suffix in (".bdf", ".fem", ".nas") and b"BEGIN BULK" not in content:
        content = b"BEGIN BULK\n" + content  # Gmsh leaves this line out.
    check_ending(content, suffix)
    return from_meshio(parse(content, suffix, WAITING_FORMATS.get(suffix)))


def _with_encoding_note(raw: RawMesh, content: bytes) -> RawMesh:
    guessed = [name for name in raw.groups if not name.isascii() and name.encode() not in content]
    if not guessed:
        return raw
    note = f"The names are not in UTF-8 and were read as Windows-1252 (Latin-1), such as {guessed[0]!r}."
    return replace(raw, notes=(*raw.notes, note))
