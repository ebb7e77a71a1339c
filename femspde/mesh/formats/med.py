"""MED files. meshio wants one mesh, names in ASCII, and fields that fit the mesh."""

import io
from dataclasses import replace

import h5py
import meshio
import numpy as np

from femspde.mesh.formats.raw import RawMesh
from femspde.mesh.formats.text import decode, unsupported
from femspde.mesh.formats.through_meshio import from_meshio, parse

meshio.med._med.med_to_meshio_type.update(TR7="triangle7", QU9="quad9", P18="wedge18", H27="hexahedron27", SE4="line4")
_NAME_BYTES = 80


def read_med(content: bytes) -> RawMesh:
    stream = io.BytesIO(content)
    with h5py.File(stream, "r+") as file:
        for folder in (file["ENS_MAA"], file.require_group("FAS"), file.require_group("CHA")):
            for name in [name for name in folder if isinstance(name, bytes)]:  # h5py decodes only UTF-8.
                folder.move(name, decode(name))
        first, *others = file["ENS_MAA"]
        attributes = file["ENS_MAA"][first].attrs
        if attributes.get("REP", 0) in (1, 2) or attributes.get("TYP", 0):
            raise unsupported(
                "a MED grid that is structured, cylindrical or spherical", "Save it as unstructured, in x, y, z."
            )
        for name in others:
            del file["ENS_MAA"][name]
        for name, field in list(file["CHA"].items()):
            field.attrs.pop("NOM", None)  # the names of its components
            if others and decode(field.attrs.get("MAI", b"")) != first:
                del file["CHA"][name]
        families = file["ENS_MAA"][first].get("FAS") or file["FAS"].require_group(first)
        names = [_taken_names(families, kind) for kind in ("ELEME", "NOEUD")]
    mesh = parse(stream.getvalue(), ".med")
    mesh.cell_tags, mesh.point_tags = names
    raw = from_meshio(mesh)
    note = f"The file holds {len(others) + 1} meshes. Read {first!r}, and left out {', '.join(others)}."
    return replace(raw, notes=(note,) * bool(others) + raw.notes)


def _taken_names(families: h5py.Group, kind: str) -> dict[int, list[str]]:
    """The groups of each family, which is then removed from the file."""
    names = {}
    if kind in families:
        for family in families[kind].values():
            if "GRO" in family:
                rows = np.frombuffer(family["GRO/NOM"][()].tobytes(), f"S{_NAME_BYTES}")
                names[int(family.attrs["NUM"])] = [decode(row.partition(b"\0")[0]).strip() for row in rows]
        del families[kind]
    return names
