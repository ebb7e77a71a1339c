"""Carry point and cell data from the source's numbering over to the repaired mesh."""

import numpy as np

from femspde.mesh.formats.raw import DIMENSIONS, Arrays, RawMesh, first_known
from femspde.mesh.repair.groups import Numbering


def point_data_of(raw: RawMesh, numbering: Numbering, notes: list[str]) -> Arrays:
    """A vertex that stands for several nodes gets their mean, or the first of whole numbers."""
    nodes = np.flatnonzero(numbering.vertices >= 0)
    vertices = numbering.vertices[nodes]
    _, firsts, copies = np.unique(vertices, return_index=True, return_counts=True)
    arrays = {}
    for name, values in raw.point_data.items():
        values = values[nodes]
        kept = arrays[name] = values[firsts]
        if np.array_equal(kept[vertices], values, equal_nan=True):
            continue
        if real := values.dtype.kind == "f":
            totals = np.zeros_like(kept)
            np.add.at(totals, vertices, values)
            arrays[name] = (totals.T / copies).T
        if not np.allclose(kept[vertices], values, 0, 1e-6 * np.nanmax(np.abs(values)), equal_nan=True):
            notes.append(
                f"The point data {name!r} differ between merged nodes; kept the {'mean' if real else 'first'}."
            )
    return arrays


def cell_data_of(raw: RawMesh, dim: int, numbering: Numbering) -> Arrays:
    """The pieces of a split cell share its value. A repeated cell keeps that of its first copy that has one."""
    is_cell = DIMENSIONS[raw.kinds] == dim
    return {
        name: first_known(values[is_cell], numbering.first_copies)[numbering.parents]
        for name, values in raw.cell_data.items()
        if not np.isnan(values[is_cell]).all()
    }
