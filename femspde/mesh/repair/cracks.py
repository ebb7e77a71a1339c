"""Coincident nodes that stay apart: those on the two lips of a crack that ends inside the domain."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from femspde.arrays import Flags, Indices
from femspde.errors import MeshError
from femspde.mesh.formats.raw import chain
from femspde.mesh.repair.element_blocks import ElementBlock, faces_of
from femspde.mesh.repair.vertex_rows import first_copies, row_keys


def first_joined(blocks: list[ElementBlock], places: Indices, dim: int, merge: bool | None) -> tuple[Indices, Flags]:
    """For each node, the first one that it is joined to, and whether cells may touch there without sharing it.

    places: for each node, the first one that coincides with it.
    """
    nodes = np.arange(len(places))
    joined, lips = places, np.zeros(len(places), bool)
    if merge or (places == nodes).all():
        return joined, lips
    # Where no cells share a node, as in STL, nothing can be the tip of a crack.
    if dim > 1 and (merge is False or sum(block.corners.size for block in blocks) > len(places)):
        twins, is_crack = _twins(blocks, places, dim)
        lips[twins[:, is_crack | (merge is False)]] = True
        first, second = np.broadcast_arrays(twins[0, ~is_crack, :, None], twins[1, ~is_crack, None, :])
        same = places[first] == places[second]
        along_seams = first_copies(_components(first[same], second[same], len(places))[:, None])
        lips = np.isin(places, places[lips])
        joined = np.where(lips, along_seams, places)
    if merge is False:
        joined, lips = nodes, lips | (np.bincount(places)[places] > 1)
    for block in blocks if lips.any() else []:
        if len(_distinct(block, joined).numbers) > len(_distinct(block, places).numbers):
            raise MeshError("Cells overlap: some are repeated on nodes of their own. Read the mesh with merge=True.")
    return joined, lips


def _twins(blocks: list[ElementBlock], places: Indices, dim: int) -> tuple[Indices, Flags]:
    """(2, pairs, corners) the faces that only merging would join, and which pairs belong to a crack."""
    blocks = [_distinct(block, places) for block in blocks]
    listed = [faces_of(block, dim) for block in blocks]
    owners = chain([np.repeat(b.numbers, len(own) // len(b.numbers)) for b, own in zip(blocks, listed, strict=True)])
    faces = np.concatenate(listed)
    proper = (_as_sets(places[faces]) > 0).sum(axis=1) >= dim
    faces, owners = faces[proper], owners[proper]
    partners = first_copies(_as_sets(places[faces]))
    outer = faces[np.bincount(partners)[partners] == 1]
    later = np.flatnonzero(partners != np.arange(len(faces)))
    pairs = np.array([partners[later], later])
    shared = (_as_sets(faces[pairs[0]]) == _as_sets(faces[pairs[1]])).all(axis=1)
    pieces = _components(owners[pairs[0, shared]], owners[pairs[1, shared]], owners.max(initial=0) + 1)
    pairs = pairs[:, ~shared]
    # Parts that merely touch lie in different pieces.
    is_crack = pieces[owners[pairs[0]]] == pieces[owners[pairs[1]]]
    is_crack[is_crack] = _reach_a_tip(faces[pairs[:, is_crack]], outer, places, dim)
    return faces[pairs], is_crack


def _reach_a_tip(twins: Indices, outer: Indices, places: Indices, dim: int) -> Flags:
    """Which twins lie in a sheet whose lips meet at a vertex in 2-D, or an edge in 3-D, off the `outer` faces."""

    def rims(faces: Indices) -> Indices:
        return np.sort(np.stack([faces, np.roll(faces, 1, axis=1)][: dim - 1], axis=2), axis=2)

    own, other = rims(twins[0]), rims(twins[1])
    meet = (own[:, :, None] == other[:, None]).all(axis=3).any(axis=2)
    proper = (np.diff(places[own], axis=2) != 0).all(axis=2)
    keys = row_keys(rims(places[np.concatenate([twins[0], outer])]).reshape(-1, dim - 1))
    keys = np.unique(keys, return_inverse=True)[1].reshape(-1, twins.shape[2])
    count = twins.shape[1]
    is_tip = meet & proper & ~np.isin(keys[:count], keys[count:])
    sheets = _components(np.nonzero(proper)[0], count + keys[:count][proper], count + keys.size)[:count]
    return np.isin(sheets, sheets[is_tip.any(axis=1)])


def _distinct(block: ElementBlock, numbers: Indices) -> ElementBlock:
    """Each cell once, if its nodes had these numbers."""
    kept = np.unique(first_copies(np.sort(numbers[block.corners], axis=1)))
    return ElementBlock(block.corners[kept], block.numbers[kept])


def _as_sets(rows: Indices) -> Indices:
    """Sorted and counted from 1, with 0 for each repeat."""
    rows = np.sort(rows, axis=1) + 1
    return np.sort(np.where(np.diff(rows, axis=1, prepend=0) > 0, rows, 0), axis=1)


def _components(left: Indices, right: Indices, count: int) -> Indices:
    links = coo_array((np.ones(len(left), bool), (left, right)), shape=(count, count))
    return connected_components(links, directed=False)[1]
