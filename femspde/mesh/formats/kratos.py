"""Kratos model parts. An element's name tells its physics, and at most hints at its shape."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import DIMENSIONS, Kind, RawMesh, chain, from_blocks, node_places, places_of
from femspde.mesh.formats.text import cut_short, damaged, decode, numbers, plain, records
from femspde.mesh.formats.through_meshio import unsupported_cells

# How many numbers stand before the nodes: a label, and perhaps that of the properties.
_LEADING = {"Elements": 2, "Conditions": 2, "Geometries": 1}
# In rising dimension: the word for a shape, and its possible numbers of nodes.
_SHAPES = {
    Kind.VERTEX: ("Point", (1,)),
    Kind.LINE: ("Line(?!ar)|Beam|Truss|Cable", (2, 3, 4, 5)),
    Kind.TRIANGLE: ("Triangle", (3, 6, 10, 15)),
    Kind.QUAD: ("Quadrilateral", (4, 8, 9)),
    Kind.TETRA: ("Tetrahedr", (4, 10)),
    Kind.PYRAMID: ("Pyramid", (5, 13)),
    Kind.WEDGE: ("[Pp]rism", (6, 15)),
    Kind.HEXAHEDRON: ("Hexahedr", (8, 20, 27)),
}
_NAME = re.compile(rb"\s*([^\s\0]*)")
# The sub-model parts that a block lies in, its type, its name, and its content.
_Block = tuple[tuple[str, ...], str, str, bytes]


def read_kratos(content: bytes) -> RawMesh:
    blocks = list(_blocks(plain(re.sub(rb"//[^\r\n]*", b"", content))))
    listed = b"\n".join(body for _, what, _, body in blocks if what == "Nodes")
    check_size(nodes=listed.count(b"\n"))
    table = records(listed, 4, "a node")
    labels, points = {"Nodes": chain([table[:, 0]])}, table[:, 1:]
    elements, firsts, dim = list[tuple[Kind, Indices]](), {"Nodes": 0}, 0
    for wanted, leading in _LEADING.items():
        firsts[wanted], own = sum(len(rows) for _, rows in elements), []
        for name, body in [(name, body) for _, what, name, body in blocks if what == wanted and body]:
            check_size(cells=body.count(b"\n"))
            stated = re.search(r"\dD(\d+)", name)
            width = leading + int(stated[1]) if stated else len(body.partition(b"\n")[0].split())
            rows = records(body, width, f"an element of type {name}", np.int64)
            nodes = node_places(rows[:, leading:], labels["Nodes"], points)
            space = int(found[1]) if (found := re.search("([23])D", name)) else 0
            limit = (space or dim or 3) - 1 if wanted == "Conditions" else space or 3
            elements.append((_kind(name, nodes.shape[1], min(limit, _span(points[np.unique(nodes)]))), nodes))
            own.append(rows[:, 0])
        labels[wanted], dim = chain(own), max((DIMENSIONS[kind] for kind, _ in elements), default=0)
    groups, node_sets = _parts(blocks, labels, firsts)
    return replace(from_blocks(points, elements, groups), node_sets=node_sets)


def _blocks(text: bytes) -> Iterator[_Block]:
    opened: list[tuple[str, str, int]] = []
    for word in re.finditer(rb"\b(Begin|End) +(\w+)", text):
        what = word[2].decode()
        if word[1] == b"Begin":
            named = what in (*_LEADING, "SubModelPart", "Mesh") and _NAME.match(text, word.end())
            opened.append((what, decode(named[1]), named.end()) if named else (what, "", word.end()))
            continue
        if not opened or opened[-1][0] != what:
            raise damaged(f"End {what} has no Begin, as if it were cut short")
        parts = tuple(name for outer, name, _ in opened if outer in ("SubModelPart", "Mesh"))
        _, name, start = opened.pop()
        yield parts, what, name, text[start : word.start()].strip()
    if opened:
        raise cut_short(f"before End {opened[-1][0]}")


def _span(points: Floats) -> int:
    """The dimension of the least flat space that holds the points."""
    spread = np.linalg.svd(points - points[0], compute_uv=False)
    return int((spread > 1e-9 * spread[0]).sum())


def _kind(name: str, count: int, limit: int) -> Kind:
    """The shape with so many nodes that the name states, or else that of the highest dimension up to `limit`."""
    possible = [kind for kind, (_, counts) in _SHAPES.items() if count in counts]
    stated = [kind for kind in possible if re.search(_SHAPES[kind][0], name)]
    limit = min(limit, 2) if re.search("^Surface|(?<!Solid)Shell|Membrane", name) else limit
    if not (fitting := stated or [kind for kind in possible if DIMENSIONS[kind] <= limit]):
        raise unsupported_cells(f"{name} with {count} nodes", "Give them a plain type such as Element3D4N.")
    return fitting[-1]


def _parts(
    blocks: list[_Block], labels: dict[str, Indices], firsts: dict[str, int]
) -> tuple[dict[str, Indices], dict[str, Indices]]:
    """The elements and the nodes of each sub-model part, with those of the parts within it."""
    paths = dict.fromkeys(parts for parts, *_ in blocks if parts)
    uses = Counter(path[-1] for path in paths)
    names = {path: path[-1] if uses[path[-1]] == 1 else ".".join(path) for path in paths}
    groups, node_sets = defaultdict[str, list[Indices]](list), defaultdict[str, list[Indices]](list)
    for parts, what, _, body in blocks:
        listed = re.sub("^(SubModelPart|Mesh)", "", what)
        if parts and listed in labels and listed != what and body:
            if len(np.unique(labels[listed])) < len(labels[listed]) and listed != "Nodes":
                raise damaged(f"two {listed.lower()} share a number, so that the part {parts[-1]!r} is unclear")
            if ((places := places_of(numbers(body, np.int64), labels[listed])) < 0).any():
                raise damaged(f"the part {parts[-1]!r} lists {listed.lower()} that do not exist")
            for depth in range(len(parts)):
                (node_sets if listed == "Nodes" else groups)[names[parts[: depth + 1]]].append(firsts[listed] + places)
    # A part with nothing in it stays, so that a note can tell of it.
    kept = [name for name in names.values() if name in groups or name not in node_sets]
    return {name: chain(groups[name]) for name in kept}, {name: chain(each) for name, each in node_sets.items()}
