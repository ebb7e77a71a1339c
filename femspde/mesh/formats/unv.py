"""The groups of nodes in an I-deas file. Gmsh reads the rest, and passes over these."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from femspde.arrays import Indices
from femspde.mesh.formats.raw import RawMesh, chain, node_places
from femspde.mesh.formats.text import damaged, decode, dropped, numbers, plain

# The data sets of groups that give four numbers for each member: its type, its label, and two more.
_GROUPS = (b"2435", b"2452", b"2467", b"2477")
_NODE = 7


def with_node_groups(raw: RawMesh, content: bytes) -> RawMesh:
    """Gmsh keeps the order of the nodes only within each entity, so they are found by their places."""
    sets = re.findall(rb"(?ms)^-1\n(\d+)\n(.*?)^-1$", plain(content))
    listed = [(number, *group) for number, text in sets if number in _GROUPS for group in _groups(text)]
    # Gmsh passes over this data set altogether.
    lost = [name for number, name, types, _ in listed if number == b"2467" and (types != _NODE).any()]
    raw = replace(raw, notes=raw.notes + dropped("elements of the group", lost, "; export as MED to keep them"))
    if not (groups := [(name, labels[types == _NODE]) for _, name, types, labels in listed if _NODE in types]):
        return raw
    table = numbers(b"".join(text for number, text in sets if number == b"2411")).reshape(-1, 7)
    tree, reach, node_sets = KDTree(raw.points), 1e-12 * np.abs(raw.points).max(), dict[str, Indices]()
    for name, labels in groups:
        found = tree.query_ball_point(table[node_places(labels, table[:, 0], table[:, 4:]), 4:], reach)
        node_sets[name] = chain([node_sets.get(name, labels[:0]), *found])
    return replace(raw, node_sets=node_sets)


def _groups(text: bytes) -> Iterator[tuple[str, Indices, Indices]]:
    """A group has a line that ends in its size, one with its name, and one for every two members."""
    lines, place = text.splitlines(), 0
    while place < len(lines):
        count = int(lines[place].split()[-1])
        end = place + 2 + (count + 1) // 2
        members = numbers(b" ".join(lines[place + 2 : end]), np.int64)
        if len(members) != 4 * count:
            raise damaged("a group lacks its name, or lists other than the members that it announces")
        yield decode(lines[place + 1]), members[::4], members[1::4]
        place = end
