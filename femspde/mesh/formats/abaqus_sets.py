"""The sets and surfaces of an Abaqus file. The assembly and each instance name theirs independently."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from femspde.arrays import Indices
from femspde.errors import MeshError
from femspde.mesh.formats.abaqus_elements import FACES
from femspde.mesh.formats.abaqus_keywords import LIST_ALL, spelled_out
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import DIMENSIONS, Kind, RawMesh, chain, ranges
from femspde.mesh.formats.text import damaged, decode, numbers, unsupported

# The instance, or "" for the scope's own; labels; and what they stand for. That is "" for whole elements, a face of
# them such as "s2", NODES, or the NODES_OF elements.
Members = list[tuple[str, Indices, str]]
NODES, NODES_OF = "NODES", "NODES OF"
# Surfaces of the other types are no part of the mesh. They stay empty, and so are named in a note.
_SURFACE_TYPES = ("element", "node", "segments", "cylinder", "revolution", "user", "cuttingsurface", "eulerianmaterial")


@dataclass
class Sets:
    """One scope's sets and surfaces, by keyword and name in lower case. `origin` is the part that defines them.

    `surfaces` wait for the end of the scope, since they may use sets that follow them.
    """

    origin: str = ""
    named: dict[tuple[str, str], tuple[str, Members]] = field(default_factory=dict)
    surfaces: list[tuple[dict[str, str], bytes]] = field(default_factory=list)

    def members(self, keyword: str, name: str) -> Members:
        return self.named.setdefault((keyword, name.lower()), (name, []))[1]

    def add(self, keyword: str, options: dict[str, str], body: bytes, instances: dict[str, "Sets"]) -> None:
        members, what = self.members(keyword, options[keyword]), NODES * (keyword == "nset")
        instance = options.get("instance", "").lower()
        if instance and instance not in instances:
            raise _undefined("instance", options["instance"])
        if keyword == "nset" and "elset" in options:
            sources = [options["elset"].lower(), *(entry for row in _rows(body) for entry in row if entry)]
            members += [
                (*each[:2], NODES_OF) for one in sources for each in self._find("elset", one, instance, instances)
            ]
        elif "generate" in options:
            for line in body.replace(b",", b" ").splitlines():
                listed = numbers(line, np.int64).tolist()
                if len(listed) not in (2, 3) or listed[1] < listed[0] or min(listed) < 0:
                    raise damaged(f"the set {options[keyword]} is not generated from a first, a last and a step")
                first, last, step = listed[0], listed[1], sum(listed[2:]) or 1
                check_size(cells=(last - first) // step // 4)  # A range may span gaps in the labels.
                members.append((instance, np.arange(first, last + 1, step), what))
        elif not re.search(rb"[^\d\s,]", body):
            members.append((instance, numbers(body.replace(b",", b" "), np.int64), what))
        else:
            entries = [entry for row in _rows(body) for entry in row if entry]
            members += [each for entry in entries for each in self._find(keyword, entry, instance, instances)]

    def add_surfaces(self, instances: dict[str, "Sets"]) -> None:
        for options, body in sorted(self.surfaces, key=lambda surface: "combine" in surface[0]):
            members, kind = self.members("surface", options["name"]), options.get("type", "element")
            kind = spelled_out(kind, _SURFACE_TYPES, f"*SURFACE, TYPE={kind}")
            for entry, face, *others in ([*row, ""] for row in _rows(body)):
                if "combine" in options:
                    spelled_out(options["combine"], ["union"], f"*SURFACE, COMBINE={options['combine']}")
                    for name in filter(None, (entry, face, *others)):
                        members += self._find("surface", name, "", instances)
                elif kind in ("node", "element") and not entry:
                    raise unsupported(f"a surface of the whole model ({options['name']})", LIST_ALL)
                elif kind == "node":
                    members += self._find("nset", entry, "", instances)
                elif kind == "element":
                    members += [(*each[:2], face or "free") for each in self._find("elset", entry, "", instances)]
        self.surfaces = []

    def _find(self, keyword: str, entry: str, instance: str, instances: dict[str, "Sets"]) -> Members:
        """An entry is a label or another set, either of them perhaps as instance.entry."""
        own = self.named.get((keyword, entry))
        if prefix := max((name for name in instances if entry.startswith(f"{name}.")), key=len, default=""):
            instance, entry = prefix, entry[len(prefix) + 1 :]
        if instance in instances and (keyword, entry) in instances[instance].named:
            return [(instance, *each[1:]) for each in instances[instance].named[keyword, entry][1]]
        if entry.isdigit():
            return [(instance, np.array([int(entry)]), NODES * (keyword == "nset"))]
        if own is None:
            raise _undefined(keyword, entry)
        return list(own[1])


def _rows(body: bytes) -> Iterator[list[str]]:
    """The entries of each line, in lower case and without their quotes."""
    for line in decode(body).lower().splitlines():
        yield [entry.replace('"', "").strip() for entry in re.findall(r'(?:^|,)((?:"[^"]*"|[^,])*)', line)]


def _undefined(keyword: str, name: str) -> MeshError:
    return MeshError(f"A set or surface uses the {keyword.upper()} {name!r}, which is not defined. Define it first.")


class Scope(NamedTuple):
    """The model or an instance, with the labels of its elements and nodes."""

    name: str
    sets: Sets
    elements: Indices
    nodes: Indices


def with_sets(raw: RawMesh, scopes: Sequence[Scope], shells: bool) -> RawMesh:
    """The scopes are in the order of `raw`."""
    firsts = np.cumsum([(0, 0), *((len(scope.elements), len(scope.nodes)) for scope in scopes)], axis=0)
    owners = {scope.name.lower(): (scope, first) for scope, first in zip(scopes, firsts, strict=False)}
    origins = defaultdict(list)
    for scope in scopes:
        for key in scope.sets.named:
            origins[key].append(scope.sets.origin)
    groups, node_sets = defaultdict[str, list[Indices]](list), defaultdict[str, list[Indices]](list)
    faces, renamed = _Faces(raw, shells), []
    for scope in scopes:
        for key, (name, members) in scope.sets.named.items():
            lists, found = defaultdict(list), []
            for instance, labels, what in members:
                lists[instance or scope.name.lower(), what].append(labels)
            for (instance, what), listed in lists.items():
                owner, (first_element, first_node) = owners[instance]
                if what == NODES:
                    found.append(first_node + _places(chain(listed), owner.nodes, name))
                    continue
                own = first_element + _places(chain(listed), owner.elements, name)
                is_face = what != NODES_OF
                found.append(
                    faces.numbers(own, what) if is_face else raw.nodes[ranges(raw.starts[own], raw.sizes[own])]
                )
            kept = node_sets if key[0] == "nset" or any(what in (NODES, NODES_OF) for _, what in lists) else groups
            if scope.name and len(origins[key]) > 1:
                renamed.append(f"{scope.name}.{name}")
                kept[renamed[-1]] += found
            # The copies of one part's set also make one group together.
            if not scope.name or len(set(origins[key])) == 1:
                kept[name] += found
    note = f"Sets of one name are told apart by their instance: {', '.join(dict.fromkeys(renamed))}."
    return replace(
        faces.appended(),
        groups={name: chain(each) for name, each in groups.items()},
        node_sets={name: chain(each) for name, each in node_sets.items()},
        notes=raw.notes + (note,) * bool(renamed),
    )


def _places(wanted: Indices, labels: Indices, name: str) -> Indices:
    """Labels that nothing has are passed over, as those of springs or the gaps in a range."""
    places = np.flatnonzero(np.isin(labels, wanted))
    if len(np.unique(labels[places])) < len(places):
        raise MeshError(f"Two elements of the set {name!r} share a number. Give each element a number of its own.")
    return places


class _Faces:
    """Makes new elements of the faces that surfaces name."""

    def __init__(self, raw: RawMesh, shells: bool) -> None:
        self.raw, self.count = raw, len(raw.kinds)
        self.rows: list[Indices] = [np.empty((0, 4), np.int64)]
        self.dim = int(DIMENSIONS[raw.kinds].max(initial=1))
        self.shells = shells and self.dim == 2

    def numbers(self, elements: Indices, face: str) -> Indices:
        # Both sides of a shell are the element itself, and so is any side of an element in the boundary.
        if face in ("", "spos", "sneg") or (self.shells and face == "free"):
            return elements
        is_cell = DIMENSIONS[self.raw.kinds] == self.dim
        cells = elements[is_cell[elements]]
        if face == "free":
            rows = self._corners(np.flatnonzero(is_cell))
            _, which, copies = np.unique(np.sort(rows.reshape(-1, 4)), axis=0, return_inverse=True, return_counts=True)
            rows = rows[(copies[which] == 1).reshape(-1, 6) & np.isin(np.flatnonzero(is_cell), cells)[:, None]]
        # CalculiX calls the edges of a shell S3 to S6, and other programs S1 to S4, so only E1 to E4 are certain.
        else:
            known = re.fullmatch("e[1-4]" if self.shells else "(s|e|end)[1-6]" if self.dim < 3 else "s[1-6]", face)
            rows = self._corners(cells)[:, int(face[-1]) - 1 if known else 0]
            if len(cells) and not (known and (rows[:, 0] >= 0).all()):
                raise unsupported(
                    f"the face {face.upper()} of elements that have no certain face of that name",
                    "Call the edges of shells E1 to E4 and their sides SPOS and SNEG, or give a node set instead.",
                )
        self.rows.append(rows[rows[:, 0] >= 0])
        self.count += len(self.rows[-1])
        whole = elements[~is_cell[elements]] if face == "free" else elements[:0]
        return chain([whole, np.arange(self.count - len(self.rows[-1]), self.count)])

    def _corners(self, cells: Indices) -> Indices:
        """(cells, 6, 4) the nodes of each face, and -1 for those that a cell or a face lacks."""
        local = FACES[self.raw.kinds[cells]]
        return np.where(local >= 0, self.raw.nodes[self.raw.starts[cells, None, None] + local], -1)

    def appended(self) -> RawMesh:
        raw, rows = self.raw, np.concatenate(self.rows)
        kinds = np.full(len(rows), (Kind.VERTEX, Kind.LINE, Kind.POLYGON)[max(self.dim, 1) - 1])
        sizes, nodes = chain([raw.sizes, (rows >= 0).sum(axis=1)]), chain([raw.nodes, rows[rows >= 0]])
        return replace(raw, kinds=chain([raw.kinds, kinds]), sizes=sizes, nodes=nodes)
