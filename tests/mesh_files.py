"""Small meshes, and their files in each format, made without femspde."""

import meshio
import numpy as np
import pytest
import skfem

from femspde.errors import MeshError
from femspde.mesh.reading import read_mesh


def grid(dim, cells=3):
    """Points and simplices of the unit interval, square or cube."""
    ticks = np.linspace(0, 1, cells + 1)
    if dim == 1:
        return ticks[:, None], np.column_stack([np.arange(cells), np.arange(1, cells + 1)])
    mesh = (skfem.MeshTri, skfem.MeshTet)[dim - 2].init_tensor(*[ticks] * dim)
    return mesh.p.T.copy(), mesh.t.T.astype(int)


def in_space(points):
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def side_by_side(first, second, shift):
    """Two meshes that share no node, the second one moved."""
    points = np.concatenate([first[0], second[0] + shift])
    return points, np.concatenate([first[1], second[1] + len(first[0])])


def refusal(*arguments, **names):
    with pytest.raises(MeshError) as raised:
        read_mesh(*arguments, **names)
    return str(raised.value).replace(str(arguments[0]), "")


def saved(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def sizes(groups):
    return {name: len(members) for name, members in groups.items()}


def centres(mesh, name):
    """The sorted midpoints of a boundary's facets, or else of a subdomain's cells."""
    simplices = mesh.boundaries[name] if name in mesh.boundaries else mesh.cells[mesh.subdomains[name]]
    return np.array(sorted(mesh.points[simplices].mean(axis=1).round(9).tolist()))


def has_note(mesh, *words):
    return any(all(word in note for word in words) for note in mesh.notes)


# The file's name, and meshio's options for writing it.
TEXT_FORMATS = {
    "v22.msh": {"file_format": "gmsh22", "binary": False},
    "v41.msh": {"file_format": "gmsh", "binary": False},
    "v42.vtk": {"file_format": "vtk42", "binary": False},
    "v51.vtk": {"binary": False},
    "text.vtu": {"binary": False},
    "packed.vtu": {},
    "text.xdmf": {"data_format": "XML"},
    "medit.mesh": {},
    "abaqus.inp": {},
    "faces.obj": {},
    "faces.off": {},
    "text.ply": {"binary": False},
    "text.stl": {"binary": False},
    "nastran.bdf": {},
    "tecplot.dat": {},
    "kratos.mdpa": {},
    "permas.post": {},
    "tin.wkt": {},
    "cells.avs": {},
    "dolfin.xml": {},
    "netgen.vol": {},
    "ansys.msh": {"file_format": "ansys", "binary": False},
}
FORMATS = TEXT_FORMATS | {
    "binary22.msh": {"file_format": "gmsh22"},
    "binary41.msh": {"file_format": "gmsh"},
    "binary.vtk": {},
    "heavy.xdmf": {},
    "binary.ply": {},
    "binary.stl": {"binary": True},
    "medit.meshb": {},
    "salome.med": {},
    "moab.h5m": {},
}


def square_file(folder, name):
    """The unit square in 16 vertices and 18 triangles."""
    points, cells = grid(2)
    mesh = meshio.Mesh(in_space(points), [("triangle", cells.astype(np.int32))])
    meshio.write(folder / name, mesh, **FORMATS[name])
    return folder / name


def assert_unit_square(mesh, vertices=16, cells=18):
    assert (mesh.dim, len(mesh.points), len(mesh.cells)) == (2, vertices, cells)
    assert mesh.measure == pytest.approx(1, rel=1e-6)
