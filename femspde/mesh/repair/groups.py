"""Carry groups of elements from the source's numbering over to the repaired mesh."""

from dataclasses import dataclass

import numpy as np

from femspde.arrays import Indices
from femspde.mesh.formats.raw import DIMENSIONS, RawMesh, chain, ranges
from femspde.mesh.formats.text import dropped
from femspde.mesh.repair.element_blocks import ElementBlock, blocks_of, renumbered
from femspde.mesh.repair.solids import split_faces
from femspde.mesh.repair.vertex_rows import are_facets, has_repeats
from femspde.mesh.repair.wording import counted


@dataclass(frozen=True, eq=False)
class Numbering:
    """What became of the nodes and cells of a source.

    vertices: (source nodes,) the vertex of each, or -1.
    first_copies: (source cells,) the first source cell with the same corners.
    parents: (cells,) the source cell that each is a piece of, in rising order.
    """

    vertices: Indices
    first_copies: Indices
    parents: Indices

    def cells(self, source_cells: Indices) -> Indices:
        return _pieces(self.parents, self.first_copies[source_cells])

    def facets(self, blocks: list[ElementBlock], dim: int) -> ElementBlock:
        """Source facets as simplices with sorted vertices, cut as the cells' faces are."""
        pieces = [ElementBlock(np.empty((0, dim), np.int64), chain([]))]
        for block in renumbered(blocks, self.vertices):
            for rows in split_faces(block.corners) if dim == 3 else [block.corners]:
                proper = ~has_repeats(rows) | (rows < 0).any(axis=1)
                pieces.append(ElementBlock(np.sort(rows[proper], axis=1), block.numbers[proper]))
        return in_source_order(pieces)


def in_source_order(blocks: list[ElementBlock]) -> ElementBlock:
    numbers = chain([block.numbers for block in blocks])
    order = np.argsort(numbers, kind="stable")
    return ElementBlock(np.concatenate([block.corners for block in blocks])[order], numbers[order])


def _pieces(parents: Indices, chosen: Indices) -> Indices:
    """The places in the sorted `parents` that hold one of `chosen`."""
    chosen = np.unique(chosen)
    starts = np.searchsorted(parents, chosen)
    return ranges(starts, np.searchsorted(parents, chosen, side="right") - starts)


def _groups_of(raw: RawMesh, dim: int) -> dict[str, Indices]:
    """The groups that have elements of this dimension, numbered as in `blocks_of`."""
    chosen = DIMENSIONS[raw.kinds] == dim
    numbers = np.cumsum(chosen) - 1
    groups = {name: numbers[members[chosen[members]]] for name, members in raw.groups.items()}
    return {name: members for name, members in groups.items() if len(members)}


def lost_groups(raw: RawMesh, dim: int) -> tuple[str, ...]:
    """Notes on the groups, or parts of groups, that give neither a subdomain nor a boundary."""
    empty = [name for name, members in raw.groups.items() if not len(members)]
    low = [name for name, members in raw.groups.items() if (DIMENSIONS[raw.kinds[members]] < dim - 1).any()]
    parts = "points" if dim < 3 else "points and edges"
    return dropped(f"{parts} of the group", low) + dropped("group", empty, ", without cells or facets")


def subdomains_of(raw: RawMesh, dim: int, numbering: Numbering) -> dict[str, Indices]:
    return {name: numbering.cells(members) for name, members in _groups_of(raw, dim).items()}


def boundaries_of(raw: RawMesh, cells: Indices, numbering: Numbering) -> tuple[dict[str, Indices], list[str]]:
    """The named facets, inner ones included, and notes on those that belong to no cell."""
    dim = cells.shape[1] - 1
    groups = _groups_of(raw, dim - 1)
    if not groups:
        return {}, []
    facets = numbering.facets(blocks_of(raw, dim - 1), dim)
    real = are_facets(facets.corners, cells)
    boundaries, notes = {}, []
    for name, members in groups.items():
        pieces = _pieces(facets.numbers, members)
        if real[pieces].any():
            boundaries[name] = np.unique(facets.corners[pieces[real[pieces]]], axis=0)
        if strays := int((~real[pieces]).sum()):
            notes.append(f"Dropped {counted(strays, 'element')} of the group {name!r} that no cell has as a facet.")
    return boundaries, notes
