"""A mesh as its source lists it: elements of any kind and dimension, not yet checked."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from femspde.arrays import Floats, Indices
from femspde.errors import MeshError

Arrays: TypeAlias = dict[str, NDArray[Any]]


class Kind(IntEnum):
    VERTEX = 0
    LINE = 1
    TRIANGLE = 2
    QUAD = 3
    POLYGON = 4
    TETRA = 5
    PYRAMID = 6
    WEDGE = 7
    HEXAHEDRON = 8


# Both are indexed by Kind. Every node of a polygon is a corner.
DIMENSIONS = np.array([0, 1, 2, 2, 2, 3, 3, 3, 3])
CORNERS = np.array([1, 2, 3, 4, 0, 4, 5, 6, 8])


@dataclass(frozen=True, eq=False)
class RawMesh:
    """Elements in the order of the source.

    points: (nodes, coordinates).
    kinds, sizes: (elements,) the Kind and the number of nodes of each.
    nodes: (sum of sizes,) node numbers from 0, element after element, corners first and in Gmsh's order.
    groups: for each name, element numbers. Their dimension makes them a boundary or a subdomain.
    point_data, cell_data: for each name, a row for each node or element.
    closing: if nothing shows that the file is whole, a last line that would.
    node_sets: for each name, node numbers.
    """

    points: Floats
    kinds: Indices
    sizes: Indices
    nodes: Indices
    groups: dict[str, Indices] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    point_data: Arrays = field(default_factory=dict)
    cell_data: Arrays = field(default_factory=dict)
    closing: str = ""
    node_sets: dict[str, Indices] = field(default_factory=dict)

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes


def from_blocks(
    points: Floats, blocks: Sequence[tuple[Kind, Indices]], groups: dict[str, Indices] | None = None
) -> RawMesh:
    """Each block is (elements, nodes of one element). Groups count elements through all the blocks."""
    lengths = np.array([len(rows) for _, rows in blocks], dtype=np.int64)
    kinds = np.repeat(np.array([kind for kind, _ in blocks], dtype=np.int8), lengths)
    sizes = np.repeat(np.array([rows.shape[1] for _, rows in blocks], dtype=np.int64), lengths)
    return RawMesh(points, kinds, sizes, chain([rows.ravel() for _, rows in blocks]), groups or {})


def join(parts: Sequence[RawMesh], notes: tuple[str, ...] = ()) -> RawMesh:
    """One mesh from parts that each number their own nodes and elements."""
    if len(parts) == 1:
        return replace(parts[0], notes=parts[0].notes + notes)
    width = max(part.points.shape[1] for part in parts)
    nodes, groups, node_sets = [], defaultdict(list), defaultdict(list)
    first_node = first_element = 0
    for part in parts:
        check_node_numbers(part.nodes, len(part.points))
        nodes.append(part.nodes + first_node)
        for name, members in part.groups.items():
            groups[name].append(members + first_element)
        for name, members in part.node_sets.items():
            node_sets[name].append(members + first_node)
        first_node += len(part.points)
        first_element += len(part.kinds)
    return RawMesh(
        np.concatenate([np.pad(part.points, ((0, 0), (0, width - part.points.shape[1]))) for part in parts]),
        chain([part.kinds for part in parts]),
        chain([part.sizes for part in parts]),
        chain(nodes),
        {name: chain(members) for name, members in groups.items()},
        tuple(dict.fromkeys(note for part in parts for note in part.notes)) + notes,
        _stacked([(part.point_data, len(part.points)) for part in parts]),
        _stacked([(part.cell_data, len(part.kinds)) for part in parts]),
        node_sets={name: chain(members) for name, members in node_sets.items()},
    )


def welded(parts: Sequence[RawMesh], notes: tuple[str, ...] = ()) -> RawMesh:
    """Joined, for files whose boundaries bring nodes of their own. Those that one part keeps apart stay apart."""
    raw = join(parts, notes)
    if len(parts) == 1:
        return raw
    # VTK's array holds each node's number in an Exodus file.
    copies = raw.point_data.get("ImplicitNodeId", chain([_copy_numbers(part.points) for part in parts]))
    keys = np.column_stack([raw.points + 0.0, copies])
    _, firsts, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    kept = np.sort(firsts)
    data = {name: first_known(values, firsts[which])[kept] for name, values in raw.point_data.items()}
    return with_nodes(replace(raw, points=raw.points[kept], point_data=data), np.searchsorted(kept, firsts)[which])


def _copy_numbers(points: Floats) -> Indices:
    """For each point, how many earlier ones lie at the same place."""
    _, which, counts = np.unique(points + 0.0, axis=0, return_inverse=True, return_counts=True)
    return ranges(0 * counts, counts)[np.argsort(np.argsort(which, kind="stable"))]


def with_nodes(raw: RawMesh, numbers: Indices) -> RawMesh:
    """With each node called by its new number, in the elements and in the sets."""
    return replace(raw, nodes=numbers[raw.nodes], node_sets={name: numbers[own] for name, own in raw.node_sets.items()})


def first_known(values: NDArray[Any], first_copies: Indices) -> NDArray[Any]:
    """The rows, where each that is a first copy has the first value among its copies that is not NaN."""
    known = np.flatnonzero(~np.isnan(values).reshape(len(values), -1).all(axis=1))
    rows, firsts = np.unique(first_copies[known], return_index=True)
    filled = values.copy()
    filled[rows] = values[known[firsts]]
    return filled


def _stacked(parts: Sequence[tuple[Arrays, int]]) -> Arrays:
    """The parts' arrays end to end, with NaN in the rows of a part that lacks one."""
    shapes = {name: values.shape[1:] for arrays, _ in parts for name, values in arrays.items()}
    return {
        name: np.concatenate([part[name] if name in part else np.full((rows, *shape), np.nan) for part, rows in parts])
        for name, shape in shapes.items()
    }


def numeric(arrays: Mapping[str, Any], rows: int) -> Arrays:
    """Those that hold numbers in so many rows, as 64-bit ones, and flat if they have one component."""
    kept = {}
    for name, values in arrays.items():
        values = np.asarray(values)
        if values.dtype.kind in "fiub" and values.shape[:1] == (rows,) and values.size:
            values = values.astype(float if values.dtype.kind == "f" else np.int64)
            kept[str(name)] = values.reshape(rows) if values.size == rows else values
    return kept


def chain(pieces: Sequence[Indices]) -> Indices:
    """Integer arrays end to end; there may be none."""
    return np.concatenate([np.empty(0, np.int64), *pieces], dtype=np.int64, casting="unsafe")


def ranges(starts: Indices, lengths: Indices) -> Indices:
    """The runs start, start + 1, ..., start + length - 1, end to end."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def members_by_tag(tags: Indices) -> dict[int, Indices]:
    """For each value in `tags`, the places that hold it."""
    order = np.argsort(tags, kind="stable")
    values, firsts = np.unique(tags[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, firsts[1:]), strict=False))


def numbered_groups(tags: Indices) -> dict[str, Indices]:
    """Groups named by their number, where 0 means no group."""
    return {str(tag): members for tag, members in members_by_tag(tags).items() if tag != 0}


def places_of(wanted: Indices, labels: Indices) -> Indices:
    """Where each of `wanted` stands among `labels`, or -1."""
    if not len(labels):
        return np.full(wanted.shape, -1)
    order = np.argsort(labels, kind="stable")
    places = order[np.minimum(np.searchsorted(labels[order], wanted), len(labels) - 1)]
    return np.where(labels[places] == wanted, places, -1)


def node_places(wanted: NDArray[Any], labels: NDArray[Any], points: Floats) -> Indices:
    """`places_of` for nodes, which must all exist, and lie at one place however often they are listed."""
    if len(clashes := labels[np.abs(points[places_of(labels, labels)] - points).max(axis=1, initial=0) > 0]):
        raise MeshError(
            f"The node {clashes[0]:.0f} is listed twice, at different places, as if repeated sections held several "
            "meshes. Give each node a number of its own, or save each mesh in a file of its own."
        )
    places = places_of(wanted, labels)
    check_node_numbers(places, len(labels))
    return places


def check_node_numbers(nodes: Indices, count: int) -> None:
    if nodes.size and (nodes.min() < 0 or nodes.max() >= count):
        raise MeshError(
            f"A cell refers to a node that does not exist: its index is out of range for the {count:,} "
            "nodes. Export the mesh again if its file is cut short; in arrays, number the nodes from 0."
        )
