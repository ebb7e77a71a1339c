"""Files that are often taken for a mesh that can be read, and what to do with each."""

import re

from femspde.errors import MeshError

_MESH_IT = "Mesh it first, for example with `gmsh -2 FILE` or `gmsh -3 FILE`, and give the .msh file."
_SCRIPT = f"This is a Gmsh geometry script, not a mesh. {_MESH_IT}"
_CAD = f"This is a CAD geometry that has not been meshed. {_MESH_IT}"
_NATIVE_CAD = f"This is a CAD geometry that has not been meshed. Export it as STEP. {_MESH_IT}"
_ARCHIVE = "This is a compressed archive. Unpack it and give the mesh file inside."
_ANSYS = (
    "This is an Ansys archive, which is not supported. Run `pip install mapdl-archive pyvista`, and convert it with "
    '`mapdl_archive.Archive("FILE").grid.save("mesh.vtu")`.'
)
_FOAM = (
    "This is part of an OpenFOAM case, which is not supported. Open the case in ParaView, and save it as .vtm or .vtu."
)
_EXPORT = "which is not supported. Export the mesh from its program as Nastran .bdf, Abaqus .inp, Fluent .msh or .vtu."

_BY_CONTENT = (
    (rb"(?ims).*^\*KEYWORD", f"This is an LS-DYNA keyword file, {_EXPORT}"),
    (rb"(?s).{0,200}GAMBIT NEUTRAL", f"This is a Gambit neutral file, {_EXPORT}"),
    (rb"(?ims).*^(/PREP7|NBLOCK)", _ANSYS),
    (rb"#!TDV", f"This is Tecplot's binary format, {_EXPORT}"),
    (rb"(?s).{0,2000}FoamFile", _FOAM),
    (
        rb"MFEM ",
        "The file is in MFEM's own format, not Medit's. Save it as VTK (Mesh::PrintVTK, or MFEM's "
        "mesh-explorer), or give the mesh that it was made from.",
    ),
    (rb"ISO-10303|DBRep_DrawableShape|CASCADE Topology", _CAD),
    (rb"(?s:.*\n)?(SetFactory *\(|Point *\(\w+\) *= *\{)", _SCRIPT),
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
    ".cdb": _ANSYS,
    ".foam": _FOAM,
    ".mph .mphbin": "This is a binary COMSOL file, which is not supported. Export the mesh as COMSOL text (.mphtxt).",
    ".odb .cae": "This is an Abaqus database, which is not supported. Write the job's .inp file, and give that.",
    ".op2": "This is a Nastran result, which is not supported. Give the .bdf file.",
    ".k .key .dyn": f"This is an LS-DYNA keyword file, {_EXPORT}",
    ".neu": f"This is a neutral file of Gambit, Femap or Netgen, {_EXPORT}",
    ".feb": f"This is an FEBio model, {_EXPORT}",
    ".frd": "This is a CalculiX result, which is not supported. Give the .inp file.",
}


def refuse_foreign(start: bytes, suffix: str) -> None:
    """`start` is the beginning of the file, without leading white space."""
    if suffix == ".msh" and re.match(rb"\d+ +\d+ +\d+\s", start):
        raise MeshError("The file is in FreeFEM's format, not Gmsh's. Save it with savemesh(Th, \"a.mesh\").")
    for pattern, message in _BY_CONTENT:
        if re.match(pattern, start):
            raise MeshError(message)
    for suffixes, message in _BY_SUFFIX.items():
        if suffix in suffixes.split():
            raise MeshError(message)
