"""Nastran bulk data. meshio ignores coordinate systems, and fails on many valid cards."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from femspde.arrays import Flags, Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.local_frames import AXISYMMETRIC, axes_of, from_cylindrical, from_spherical
from femspde.mesh.formats.nastran_cards import cards_of, labels_of, values_of
from femspde.mesh.formats.raw import (
    CORNERS,
    Kind,
    RawMesh,
    members_by_tag,
    node_places,
    numbered_groups,
    places_of,
)
from femspde.mesh.formats.text import decode, dropped, included, numbers, unsupported

# The pattern of a card's name, its kind, and the most nodes that it lists.
_ELEMENTS = (
    ("CBAR|CBEAM3?|CBEND|CROD|CTUBE|CONROD", Kind.LINE, 2),
    ("CTRIA6|CTRIAX6?|CTRAX6|CTAXI|CTPSTN|CPLST[NS]6", Kind.TRIANGLE, 6),
    ("CTRIA([123R]|3K)|CTRAX3|CPLST[NS]3", Kind.TRIANGLE, 3),
    ("CQUAD[9X]?", Kind.QUAD, 9),
    ("CQUADX?8|CQAXI|CQPSTN|CPLST[NS]8", Kind.QUAD, 8),
    ("CQUAD([124R]|4K|X4)|CSHEAR|CPLST[NS]4", Kind.QUAD, 4),
    ("CTETRA_?", Kind.TETRA, 10),
    ("CPYRA[M_]?", Kind.PYRAMID, 13),
    ("CPENTA_?", Kind.WEDGE, 15),
    ("CHEXA_?", Kind.HEXAHEDRON, 20),
)
# Programs list the nodes of these either round the edge or corners first, and a setting may switch between the two.
_EITHER_ORDER = ("CTRIAX6", "CTRAX6", "CTAXI", "CQAXI")
# The names of elements start with C. These others are springs, masses, loads, settings and the like.
_HARMLESS = (
    "ORD|ELAS|DAMP|MASS|ONM|BUSH|GAP|VISC|WELD|FAST|SEAM|JOINT|HBDY|ONV|AERO|AABSF|SET|LOAD|REEP|Y|SSCHD|ONT|END|BARAO"
    "|[MD]SMETH|AMPBLL|OHESI|OMB|OUPLE|ONNECT"
)
_UNREAD = re.compile(rf"C(?!{_HARMLESS}).*|EGRID|GRID.+|RINGAX|SE(BULK|LOC|MPLN)|INSTNCE|RELOC")
_BEGIN = re.compile(rb"(?im)^ *BEGIN +BULK\b(?! +(?:SUPER|MODULE|AUXMODEL)).*")


def read_nastran(path: Path, load: Callable[[Path], bytes]) -> RawMesh:
    bulk = _with_includes(path, load, ()).upper()
    if re.search(rb"(?m)^ *BEGIN +(BULK +)?(SUPER|MODULE|AUXMODEL)", bulk):
        raise unsupported("Nastran superelements or modules (a second BEGIN)", "Save each in a file of its own.")
    bulk, *after = re.split(rb"(?m)^ *ENDDATA", bulk)
    check_size(nodes=bulk.count(b"\nGRID"))
    cards: dict[str, list[list[bytes]]] = {}
    shapes: dict[str, tuple[Kind, int] | None] = {}
    names, heads, words = [], [], []
    for name, fields in cards_of(bulk):
        if name not in shapes:
            shapes[name] = next(((kind, most) for names, kind, most in _ELEMENTS if re.fullmatch(names, name)), None)
            if not shapes[name] and _UNREAD.fullmatch(name):
                raise unsupported(
                    f"the Nastran card {name}",
                    "Export the mesh with GRID, CQUAD4, CHEXA and the like. Delete the card if it is no element.",
                )
        if shape := shapes[name]:
            fields = [fields[0], b"", *fields[1:3]] if name == "CONROD" else fields
            names.append(name)
            heads += fields[:2]
            words += (fields[2:] + [b""] * shape[1])[: shape[1]]
        elif name.startswith(("GRID", "GRDSET", "CORD", "SET")):
            cards.setdefault(name, []).append(fields)
    labels, points = _Grids(cards).placed()
    kinds, sizes = np.array([shapes[name] for name in names], int).reshape(-1, 2).T
    listed = RawMesh(points, kinds, sizes, labels_of(words))
    raw = _with_places(listed, labels, np.isin(names, _EITHER_ORDER))
    elements, properties = labels_of(heads).reshape(-1, 2).T
    notes = (AXISYMMETRIC,) * any("AX" in name or "QUADX" in name for name in set(names))
    raw = replace(raw, groups=numbered_groups(properties), notes=notes, closing="" if after else "ENDDATA")
    return _with_sets(raw, cards, labels, elements)


def _with_places(raw: RawMesh, labels: Indices, either_order: Flags) -> RawMesh:
    """From all the fields for nodes, which hold labels or 0, to the places of the nodes with the corners first."""
    nodes = raw.nodes.copy()
    for kind in np.unique(raw.kinds[either_order]):
        corners = CORNERS[kind]
        fields = raw.starts[either_order & (raw.kinds == kind), None] + np.arange(2 * corners)
        orders = nodes[fields], np.hstack([nodes[fields[:, ::2]], nodes[fields[:, 1::2]]])
        # The true corners are all given, and enclose at least twice the area of the other choice.
        first, second = (_areas(raw.points, places_of(order[:, :corners], labels)) for order in orders)
        nodes[fields] = np.where((first > second)[:, None], *orders)
    element = np.repeat(np.arange(len(raw.kinds)), raw.sizes)
    kept = (nodes != 0) | (np.arange(len(nodes)) - raw.starts[element] < CORNERS[raw.kinds[element]])
    sizes = np.bincount(element[kept], minlength=len(raw.kinds))
    return replace(raw, sizes=sizes, nodes=node_places(nodes[kept], labels, raw.points))


def _areas(points: Floats, polygons: Indices) -> Floats:
    """Twice the area of each, or -1 if it lacks a corner."""
    spokes = points[polygons[:, 1:]] - points[polygons[:, :1]]
    areas = np.linalg.norm(np.cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1), axis=1)
    return np.where((polygons >= 0).all(axis=1), areas, -1)


def _with_sets(raw: RawMesh, cards: dict[str, list[list[bytes]]], nodes: Indices, elements: Indices) -> RawMesh:
    """SET3 and OptiStruct's SET say whether they list nodes or elements. SET1 does not."""
    groups, node_sets = dict(raw.groups), dict[str, Indices]()
    others = [decode(fields[0]) for fields in cards.get("SET1", [])]
    for number, what, *fields in (*cards.get("SET3", []), *cards.get("SET", [])):
        name = f"set {decode(number)}" if decode(number) in raw.groups else decode(number)
        text = b" ".join(fields).strip().removeprefix(b"LIST")
        if what not in (b"GRID", b"ELEM") or re.search(rb"[^\d ]", re.sub(rb"\d +THRU +(?=\d)", b"", text)):
            others.append(decode(number))
            continue
        labels = nodes if what == b"GRID" else elements
        held = np.isin(labels, numbers(text.replace(b"THRU", b" ")))
        for first, last in re.findall(rb"(\d+) +THRU +(?=(\d+))", text):
            held |= (int(first) <= labels) & (labels <= int(last))
        (node_sets if what == b"GRID" else groups)[name] = np.flatnonzero(held)
    notes = dropped("set", others, ", for want of a plain list that is marked GRID or ELEM")
    return replace(raw, groups=groups, node_sets=node_sets, notes=raw.notes + notes)


def _with_includes(path: Path, load: Callable[[Path], bytes], parents: tuple[Path, ...]) -> bytes:
    def expand(line: re.Match[bytes]) -> bytes:
        other = included(path, re.sub(rb"\s*\n\s*", b"", line[1]), parents)
        return _with_includes(other, load, (*parents, path.resolve()))

    text = re.sub(rb"\$.*|(?m:^(//|#).*)", b"", load(path).replace(b"\r", b"\n"))
    # What the control sections include holds no mesh.
    text = _BEGIN.split(text, 1)[-1] if not parents or re.search(rb"(?im)^ *CEND\b", text) else text
    text = re.split(rb"(?im)^ *CEND\b", text, maxsplit=1)[-1]
    return re.sub(rb"""(?im)^ *INCLUDE +('[^']*'|"[^"]*"|\S+)""", expand, text)


class _Grids:
    """Nodes and coordinate systems, each of which may be defined by the others."""

    def __init__(self, cards: dict[str, list[list[bytes]]]) -> None:
        default = cards.get("GRDSET", [[b"", b""]])[0][1]
        rows = ([label, system or default, *rest, b""][:5] for label, system, *rest in cards.get("GRID", []))
        self.table = values_of([word for row in rows for word in row]).reshape(-1, 5)
        self.systems: dict[int, tuple[str, Floats]] = {}
        for name in filter(re.compile("CORD[12][RCS]").fullmatch, cards):
            for fields in cards[name]:
                values = values_of((fields + [b""] * 11)[: 11 if name[4] == "2" else 8])
                for row in [values] if name[4] == "2" else values.reshape(2, 4):
                    self.systems[int(row[0])] = name, row[1:]

    def placed(self) -> tuple[Indices, Floats]:
        points = np.empty((len(self.table), 3))
        for system, members in members_by_tag(self.table[:, 1].astype(np.int64)).items():
            points[members] = self._basic(self.table[members, 2:], system, ())
        return self.table[:, 0].astype(np.int64), points

    def _basic(self, rows: Floats, system: int, pending: tuple[int, ...]) -> Floats:
        """(n, 3) coordinates in a system, as coordinates in the basic one."""
        if system == 0:
            return rows
        if system not in self.systems or system in pending:
            raise MeshError(
                f"The coordinate system {system} has no CORD1 or CORD2 card, or is defined by itself. Add its card."
            )
        name, values = self.systems[system]
        if name[4] == "2":
            origin, on_z, in_xz = self._basic(values[1:].reshape(3, 3), int(values[0]), (*pending, system))
        else:
            grids = self.table[node_places(values, self.table[:, 0], self.table)]
            origin, on_z, in_xz = (self._basic(grid[None, 2:], int(grid[1]), (*pending, system))[0] for grid in grids)
        if name[5] != "R":
            rows = from_cylindrical(rows) if name[5] == "C" else from_spherical(rows)
        return origin + rows @ axes_of(on_z - origin, in_xz - origin)[[1, 2, 0]]
