"""Nastran bulk data. meshio ignores coordinate systems, and fails on many valid cards."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from femspde.arrays import Floats
from femspde.errors import MeshError
from femspde.mesh.formats.frames import axes_of, from_cylindrical, from_spherical
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import CORNERS, Kind, RawMesh, members_by_tag, node_places, numbered_groups
from femspde.mesh.formats.text import decode, included, numbers, unsupported

# The pattern of a card's name, its kind, and the most nodes that it lists.
_ELEMENTS = (
    ("CBAR|CBEAM3?|CBEND|CROD|CTUBE|CONROD", Kind.LINE, 2),
    ("CTRIA6|CTRIAX6?|CTRAX6|CPLST[NS]6", Kind.TRIANGLE, 6),
    (r"CTRI\w+|CTRAX3|CPLST[NS]3", Kind.TRIANGLE, 3),
    ("CQUAD[89X]?|CQUADX8|CQAXI|CPLST[NS]8", Kind.QUAD, 8),
    (r"CQUAD\w+|CSHEAR|CPLST[NS]4", Kind.QUAD, 4),
    ("CTETRA_?", Kind.TETRA, 10),
    ("CPYRA[M_]?", Kind.PYRAMID, 13),
    ("CPENTA_?", Kind.WEDGE, 15),
    ("CHEXA_?", Kind.HEXAHEDRON, 20),
)
_UNREAD = re.compile(r"C(IHEX|HEXA\d|WEDGE|TRAP|TRMEM|TRPLT|QDMEM|QDPLT|TAXI)\w*|EGRID|GRIDG|CGEN")
_BEGIN = re.compile(rb"(?im)^ *BEGIN +BULK\b(?! +(?:SUPER|MODULE|AUXMODEL)).*")
_EXPAND = "Run `pip install pyNastran`, and write the cards out with its read_bdf(FILE, xref=False).write_bdf(NEW)."


def read_nastran(path: Path, load: Callable[[Path], bytes]) -> RawMesh:
    bulk = _with_includes(path, load, ()).upper()
    if re.search(rb"(?m)^ *BEGIN +(BULK +)?(SUPER|MODULE|AUXMODEL)", bulk):
        raise unsupported("Nastran superelements or modules (a second BEGIN)", "Save each in a file of its own.")
    bulk, *after = re.split(rb"(?m)^ *ENDDATA", bulk)
    check_size(nodes=bulk.count(b"\nGRID"))
    cards: dict[str, list[list[bytes]]] = {}
    shapes: dict[str, tuple[Kind, int] | None] = {}
    kinds, properties, rows = [], [], []
    for name, fields in _cards(bulk):
        if name not in shapes:
            shapes[name] = next(((kind, most) for names, kind, most in _ELEMENTS if re.fullmatch(names, name)), None)
        if shape := shapes[name]:
            listed = fields[1:3] if name == "CONROD" else fields[2 : 2 + shape[1]]
            listed = listed[::2] + listed[1::2] if name == "CTRIAX6" else listed  # It lists its nodes round the edge.
            corners = CORNERS[shape[0]]
            kinds.append(shape[0])
            properties.append(b"" if name == "CONROD" else fields[1])
            rows.append([*listed[:corners], *(node for node in listed[corners:] if node.strip(b"0"))])
        elif name in ("GRID", "GRDSET") or name.startswith("CORD"):
            cards.setdefault(name, []).append(fields)
    if unread := next(filter(_UNREAD.fullmatch, shapes), None):
        raise unsupported(f"the Nastran card {unread}", "Export the mesh with GRID, CQUAD4, CHEXA and the like.")
    labels, points = _Grids(cards).placed()
    nodes = node_places(_values([node for row in rows for node in row]).astype(np.int64), labels, points)
    groups = numbered_groups(_values(properties).astype(np.int64))
    raw = RawMesh(points, np.array(kinds, int), np.array(list(map(len, rows)), int), nodes, groups)
    return replace(raw, closing="" if after else "ENDDATA")


def _with_includes(path: Path, load: Callable[[Path], bytes], parents: tuple[Path, ...]) -> bytes:
    def expand(line: re.Match[bytes]) -> bytes:
        other = included(path, re.sub(rb"\s*\n\s*", b"", line[1]), parents)
        return _with_includes(other, load, (*parents, path.resolve()))

    text = re.sub(rb"\$.*|(?m:^(//|#).*)", b"", load(path).replace(b"\r", b"\n"))
    text = text if parents else _BEGIN.split(text, 1)[-1]  # What the control sections include holds no mesh.
    return re.sub(rb"""(?im)^ *INCLUDE +('[^']*'|"[^"]*"|\S+)""", expand, text)


def _cards(bulk: bytes) -> Iterator[tuple[str, list[bytes]]]:
    """Each card's name and data fields, from lines with free, small or large fields."""
    name, fields = "", list[bytes]()
    for line in filter(bytes.strip, bulk.expandtabs(8).splitlines()):
        head = line[:8].partition(b",")[0].strip()
        count = 4 if b"*" in head else 8
        if b"," in line[:72]:
            words = [word.strip() for word in line.split(b",")[1:]]
            if len(words) == count + 1 and not words[-1].isdigit():
                words.pop()  # the mark of a continuation
            words += [b""] * (count - len(words))
        else:
            words = [line[start : start + 64 // count].strip() for start in range(8, 72, 64 // count)]
        if head.startswith(b"=") or (head.startswith((b"GRID", b"C")) and re.search(rb"=|, *\*[(\d.]", line[4:72])):
            raise unsupported("Nastran's replication of cards (= and *)", _EXPAND)
        if head[:1] in (b"", b"+", b"*"):
            fields += words
        else:
            yield name, fields
            name, fields = decode(head).rstrip("* "), words
    yield name, fields


def _values(words: list[bytes]) -> Floats:
    """A blank field is zero, and 1.5-3 is 1.5E-3."""
    text = b" ".join(word.replace(b" ", b"") or b"0" for word in words)
    return numbers(re.sub(rb"(?<=[\d.])(?=[-+])", b"E", text))


class _Grids:
    """Nodes and coordinate systems, each of which may be defined by the others."""

    def __init__(self, cards: dict[str, list[list[bytes]]]) -> None:
        default = cards.get("GRDSET", [[b"", b""]])[0][1]
        rows = ([label, system or default, *rest, b""][:5] for label, system, *rest in cards.get("GRID", []))
        self.table = _values([word for row in rows for word in row]).reshape(-1, 5)
        self.systems: dict[int, tuple[str, Floats]] = {}
        for name in filter(re.compile("CORD[12][RCS]").fullmatch, cards):
            for fields in cards[name]:
                values = _values((fields + [b""] * 11)[: 11 if name[4] == "2" else 8])
                for row in [values] if name[4] == "2" else values.reshape(2, 4):
                    self.systems[int(row[0])] = name, row[1:]

    def placed(self) -> tuple[Floats, Floats]:
        points = np.empty((len(self.table), 3))
        for system, members in members_by_tag(self.table[:, 1].astype(np.int64)).items():
            points[members] = self._basic(self.table[members, 2:], system, ())
        return self.table[:, 0], points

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
