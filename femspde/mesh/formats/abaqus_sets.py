"""The element sets and surfaces of an Abaqus file. The assembly and each instance name theirs independently."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from femspde.arrays import Indices
from femspde.mesh.formats.abaqus_elements import FACES
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import DIMENSIONS, Kind, RawMesh, chain, places_of
from femspde.mesh.formats.text import decode, numbers

# The instance, or "" for the scope's own elements; their labels; and a face such as "s2", or "" for whole elements.
Members = list[tuple[str, Indices, str]]


@dataclass
class Sets:
    """One scope's sets and surfaces, by keyword and name in lower case. `origin` is the part that defines them."""

    origin: str = ""
    named: dict[tuple[str, str], tuple[str, Members]] = field(default_factory=dict)

    def members(self, keyword: str, name: str) -> Members:
        return self.named.setdefault((keyword, name.lower()), (name, []))[1]

    def add(self, keyword: str, options: dict[str, str], body: bytes, instances: dict[str, "Sets"]) -> None:
        members = self.members(keyword, options["name" if keyword == "surface" else "elset"])
        instance, text = options.get("instance", "").lower(), decode(body).lower()
        if keyword == "surface":
            # Surfaces of nodes, analytical ones and those cut from others stay empty, and so are named in a note.
            plain = options.get("type", "element").lower() == "element" and "crop" not in options
            if options.get("combine", "").lower() == "union":
                members += [
                    each for name in re.split("[,\n]", text) for each in self._find(keyword, name, "", instances)
                ]
            for entry, face, *_ in (
                f"{line},".split(",") for line in text.splitlines() if plain and "combine" not in options
            ):
                members += [(*each[:2], face.strip() or "free") for each in self._find("elset", entry, "", instances)]
        elif "generate" in options:
            for line in body.replace(b",", b" ").splitlines():
                first, last, step = [*numbers(line, np.int64).tolist(), 1][:3]
                check_size(cells=(last - first) // step // 4)  # A range may span gaps in the labels.
                members.append((instance, np.arange(first, last + 1, step), ""))
        elif not re.search(r"[^\d\s,]", text):
            members.append((instance, numbers(body.replace(b",", b" "), np.int64), ""))
        else:
            members += [
                each for name in re.split("[,\n]", text) for each in self._find(keyword, name, instance, instances)
            ]

    def _find(self, keyword: str, entry: str, instance: str, instances: dict[str, "Sets"]) -> Members:
        """An entry is a label or another set, either of them perhaps as instance.entry."""
        entry = entry.replace('"', "").strip()
        if prefix := next((name for name in instances if entry.startswith(f"{name}.")), ""):
            instance, entry = prefix, entry[len(prefix) + 1 :]
        if entry.isdigit():
            return [(instance, np.array([int(entry)]), "")]
        if instance in instances and (keyword, entry) in instances[instance].named:
            return [(instance, *each[1:]) for each in instances[instance].named[keyword, entry][1]]
        return list(self.named.get((keyword, entry), ("", []))[1])


def with_sets(raw: RawMesh, scopes: list[tuple[str, Sets, Indices]], shells: bool) -> RawMesh:
    """scopes: the name, the sets and the element labels of the model and of each instance, in the order of `raw`."""
    firsts = np.cumsum([0, *(len(labels) for _, _, labels in scopes)])
    owners = {name.lower(): (first, labels) for (name, _, labels), first in zip(scopes, firsts, strict=False)}
    origins = defaultdict(list)
    for _, sets, _ in scopes:
        for key in sets.named:
            origins[key].append(sets.origin)
    groups: dict[str, list[Indices]] = defaultdict(list)
    faces, renamed = _Faces(raw, shells), []
    for scope, sets, _ in scopes:
        for key, (name, members) in sets.named.items():
            lists, elements = defaultdict(list), []
            for instance, labels, face in members:
                lists[instance or scope.lower(), face].append(labels)
            for (instance, face), listed in lists.items():
                first, labels = owners.get(instance, (0, chain([])))
                places = places_of(chain(listed), labels)
                elements.append(faces.numbers(first + places[places >= 0], face))
            if scope and len(origins[key]) > 1:
                renamed.append(f"{scope}.{name}")
                groups[renamed[-1]] += elements
            # The copies of one part's set also make one group together.
            if not scope or len(set(origins[key])) == 1:
                groups[name] += elements
    notes = (f"Sets of one name are told apart by their instance: {', '.join(renamed)}.",) * bool(renamed)
    return replace(
        faces.appended(), groups={name: chain(each) for name, each in groups.items()}, notes=raw.notes + notes
    )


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
        elif re.fullmatch("e[1-4]" if self.shells else "(s|e|end)[1-6]" if self.dim < 3 else "s[1-6]", face):
            rows = self._corners(cells)[:, int(face[-1]) - 1]
        else:
            rows = self.rows[0]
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
