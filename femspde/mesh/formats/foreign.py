"""Files that are often taken for a mesh that can be read, and what to do with each."""

import re

from femspde.errors import MeshError

_MESH_IT = "Mesh it first, for example with `gmsh -2 FILE` or `gmsh -3 FILE`, and give the .msh file."
_SCRIPT = f"This is a Gmsh geometry script, not a mesh. {_MESH_IT}"
_CAD = f"This is a CAD geometry that has not been meshed. {_MESH_IT}"
_NATIVE_CAD = f"This is a CAD geometry that has not been meshed. Export it as STEP. {_MESH_IT}"
_ARCHIVE = "This is a compressed archive. Unpack it and give the mesh file inside."

_BY_CONTENT = (
    (
        rb"MFEM ",
        "The file is in MFEM's own format, not Medit's. Save it as VTK (Mesh::PrintVTK, or MFEM's "
        "mesh-explorer), or give the mesh that it was made from.",
    ),
    (rb"ISO-10303|DBRep_DrawableShape|CASCADE Topology", _CAD),
    (rb"(?s:.*\n)?(SetFactory *\(|Point *\(\w+\) *= *\{)", _SCRIPT),
    (rb"\$NOD\s", "The file is in the old MSH version 1. Open it in Gmsh and save it as version 4.1."),
    (rb"version https://git-lfs", "This is a Git LFS pointer, not the mesh itself. Run `git lfs pull`."),
    (rb"(?i:<!doctype html|<html)", "This is a web page (HTML), not a mesh. Download the raw file."),
    (rb"PK\x03\x04", _ARCHIVE),
)
_BY_SUFFIX = {
    ".geo .geo_unrolled": _SCRIPT,
    ".step .stp .iges .igs .brep .brp .xao": _CAD,
    ".dxf .dwg .sat .x_t .x_b .sldprt .ipt .fcstd .3dm .scad .svg .catpart .f3d": _NATIVE_CAD,
    ".poly .smesh": "This is a geometry for Triangle or TetGen that has not been meshed. Mesh it "
    "(`triangle -pq FILE` or `tetgen -pq FILE`) and give the .ele file.",
    ".h5 .hdf5": "This is an HDF5 data file. Give the .xdmf file that describes it.",
    ".unv .cdb .neu .mphtxt .key": "This format is not supported. Export the mesh as Gmsh .msh, VTK .vtu "
    "or Abaqus .inp; Gmsh converts many formats with `gmsh FILE -save -o mesh.msh`.",
}


def refuse_foreign(start: bytes, suffix: str) -> None:
    """`start` is the beginning of the file, without leading white space."""
    if suffix == ".msh" and re.match(rb"\d+ +\d+ +\d+\s", start):
        raise MeshError("The file is in FreeFEM's format, not Gmsh's. Save it with savemesh(Th, \"a.mesh\").")
    for suffixes, message in _BY_SUFFIX.items():
        if suffix in suffixes.split():
            raise MeshError(message)
    for pattern, message in _BY_CONTENT:
        if re.match(pattern, start):
            raise MeshError(message)
