"""Signs that a sound mesh is only the first part of a larger one."""

import numpy as np

from femspde.errors import MeshError
from femspde.mesh.formats.raw import RawMesh
from femspde.mesh.repair.vertex_rows import facets_of, row_keys
from femspde.mesh.simplicial import Mesh


def check_whole(raw: RawMesh, mesh: Mesh, unfinished: bool) -> tuple[str, ...]:
    """Refuse a file without counts that shows two signs of a cut, and return a note on one that shows one.

    The signs are a last line that is `unfinished`, or an ENDDATA that is missing; nodes that belong to no element;
    and a boundary that touches itself, as it does where scattered cells are missing.
    """
    if not (unfinished or raw.closing):
        return ()
    unused = len(raw.points) - len(np.unique(raw.nodes))
    many = unused > 3 + 0.05 * len(raw.points)
    ridges = row_keys(facets_of(mesh.boundary_facets))
    pinched = mesh.dim > 1 and bool(np.unique(ridges, return_counts=True)[1].max() > 2)
    remedy = f"add the last line `{raw.closing}`" if raw.closing else "end its last line"
    lacks_end = raw.closing == "ENDDATA"
    if (unfinished and many) or (pinched and (unfinished or unused)) or (lacks_end and (unused or pinched)):
        raise MeshError(
            f"Cells seem to be missing, as in a file cut short. Copy it again, or if it is whole, {remedy}."
        )
    signs = {"ENDDATA is missing": lacks_end, "The boundary touches itself": pinched, "Many nodes are in no cell": many}
    return tuple(f"{sign}, so the file may be cut short. If it is whole, {remedy}." for sign in signs if signs[sign])
