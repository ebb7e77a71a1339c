"""Gmsh's MSH 2 and 4. meshio loses groups and repeated sections, and ignores the numbers in data sections."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.gmsh import gmsh_to_meshio_type

from femspde.arrays import Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.formats.libraries import NeedsLibraryError
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import (
    DIMENSIONS,
    Arrays,
    RawMesh,
    chain,
    members_by_tag,
    node_places,
    numeric,
    places_of,
    ranges,
)
from femspde.mesh.formats.text import Cursor, cut_short, damaged, decode, plain
from femspde.mesh.formats.through_meshio import kind_of, unsupported_cells

_HEADER = re.compile(rb"\$MeshFormat\s+(\d(?:\.\d)?)\s+([01])\s+(\d)\s*(\0)?")
_SECTION = re.compile(rb"\$(\w+)\r?\n")
_NAME = re.compile(r"""^ *(\d) +(-?\d+) +["“”]?(.*?)["“”]?\s*$""", re.MULTILINE)
_SIZES = {number: num_nodes_per_cell[name] for number, name in gmsh_to_meshio_type.items()} | {19: 13, 18: 15}
_MESH_IT = "Mesh it (gmsh -2 or gmsh -3) and save it again."


def read_gmsh(content: bytes) -> RawMesh:
    file = _File(content)
    for needed in ("Nodes", "Elements"):
        if not file.sections[needed]:
            raise MeshError(f"The file has no ${needed}: it is cut short, or has not been meshed. {_MESH_IT}")
    # Elements come first, so that too many of them are refused early.
    blocks = [block for section in file.sections["Elements"] for block in file.elements(section)]
    runs = [run for section in file.sections["Nodes"] for run in file.nodes(section)]
    if not blocks or not runs:
        raise MeshError(f"The mesh is empty: it has no cells. {_MESH_IT}")
    element_labels, types, tags, nodes = map(chain, zip(*blocks, strict=True))
    labels, points = map(np.concatenate, zip(*runs, strict=True))
    distinct, which = np.unique(types, return_inverse=True)
    kinds, sizes = np.array([(kind_of(gmsh_to_meshio_type[number]), _SIZES[number]) for number in distinct])[which].T
    data = file.data("NodeData", labels), file.data("ElementData", element_labels)
    notes = (*file.notes, *["Dropped the values in $ElementNodeData."] * bool(file.sections["ElementNodeData"]))
    nodes = node_places(nodes, labels, points)
    return RawMesh(points, kinds, sizes, nodes, file.groups(tags, DIMENSIONS[kinds]), notes, *data)


class _File:
    def __init__(self, content: bytes) -> None:
        header = _HEADER.search(content)
        if not header:
            raise cut_short("in its header")
        self.version, self.binary, self.size = float(header[1]), header[2] == b"1", f"u{int(header[3])}"
        self.sections, self.notes, position = defaultdict(list), list[str](), 0
        content = content if self.binary else plain(content)
        while start := _SECTION.search(content, position):
            position = content.find(b"$End" + start[1], start.end()) + 1
            if not position:
                raise cut_short(f"in its ${start[1].decode()} section")
            self.sections[start[1].decode()].append(content[start.end() : position - 1])
        if not (2 <= self.version < 3 or self.version in (4, 4.1)) or header[4] or self.sections["ParametricNodes"]:
            raise NeedsLibraryError(f"MSH {self.version} that is old, big-endian or parametric", "gmsh.msh")

    def _open(self, section: bytes, what: str) -> tuple[Cursor, int, int]:
        """A cursor behind the header, and the numbers of blocks and of nodes or cells."""
        where = f"before the last of its {what}"
        if self.version < 3:
            first, _, section = section.partition(b"\n")
        cursor = Cursor(section, self.binary, where)
        counts = [1, int(first)] if self.version < 3 else cursor.take(4 if self.version > 4 else 2, self.size).tolist()
        check_size(**{what: counts[1]})
        return cursor, counts[0], counts[1]

    def nodes(self, section: bytes) -> Iterator[tuple[Indices, Floats]]:
        cursor, blocks, count = self._open(section, "nodes")
        for _ in range(blocks):
            width = 3
            if self.version >= 4:
                entity, count = cursor.take(3, "i4").tolist(), cursor.integer(self.size)
                width += entity[2] * entity[self.version == 4]  # Parameters may follow the coordinates.
            if self.version > 4:
                labels, rows = cursor.take(count, self.size), cursor.take(count * width, "f8").reshape(count, width)
            else:
                labels, rows = cursor.labelled(count, width)
            yield labels.astype(np.int64), rows[:, :3]

    def elements(self, section: bytes) -> Iterator[tuple[Indices, ...]]:
        """Labels, types, tags and nodes. The tag is the physical one in MSH 2, and the entity in MSH 4."""
        cursor, blocks, total = self._open(section, "cells")
        if self.version < 3:
            yield from self._listed_elements(cursor, total) if total else ()
            return
        for _ in range(blocks):
            entity, count = cursor.take(3, "i4").tolist(), cursor.integer(self.size)
            width = 1 + _size(entity[2])
            rows = cursor.take(count * width, self.size if self.version > 4 else "i4").reshape(count, width)
            yield rows[:, 0], np.full(count, entity[2]), np.full(count, entity[self.version > 4]), rows[:, 1:].ravel()
            total -= count
        if total:
            raise damaged("it lists other than the number of elements that it announces")

    def _listed_elements(self, cursor: Cursor, total: int) -> Iterator[tuple[Indices, ...]]:
        """A text line is label, type, number of tags, tags, nodes. In binary, a run shares its type and that number."""
        values = cursor.rest("i4").astype(np.int64)
        listed, heads, place, left = values.data, list[int](), 0, 0
        while place + 3 <= len(values):
            if not self.binary:
                number, tags, first_tag = listed[place + 1], listed[place + 2], place + 3
            else:
                if left <= 0:
                    (number, left, tags), place = listed[place : place + 3], place + 3
                left, first_tag = left - 1, place + 1
            heads += place, number, first_tag, tags
            place = first_tag + max(tags, 0) + _size(number)
        if place != len(values) or len(heads) != 4 * total:
            raise damaged(f"it announces {total:,} elements and lists {len(heads) // 4:,}")
        labels, types, firsts, counts = np.array(heads).reshape(-1, 4).T
        sizes = np.array([_SIZES.get(number, 0) for number in range(types.max() + 1)])[types]
        yield values[labels], types, np.where(counts > 0, values[firsts], 0), values[ranges(firsts + counts, sizes)]

    def data(self, kind: str, labels: Indices) -> Arrays:
        """The first time step of each view, with NaN where it has no value."""
        arrays, steps = Arrays(), dict[str, int]()
        for rest in self.sections[kind]:
            try:
                name, step, wanted, values = self._view(rest)
            except ValueError:
                self.notes.append(f"Dropped a ${kind} section that could not be read.")
                continue
            if steps.setdefault(name, step) == step:
                places = places_of(wanted, labels)
                array = arrays.setdefault(name, np.full((len(labels), values.shape[1]), np.nan))
                array[places[places >= 0]] = values[places >= 0]
        return numeric(arrays, len(labels))

    def _view(self, rest: bytes) -> tuple[str, int, Indices, Floats]:
        """The name, the time step, and the labels with their values."""
        tags = []
        for _ in ("strings", "reals", "integers"):
            count, _, rest = rest.partition(b"\n")
            *lines, rest = rest.split(b"\n", int(count))
            tags.append(lines)
        name, (step, width, rows) = decode(b"".join(tags[0][:1])).strip('"\r'), map(int, tags[2][:3])
        return name, step, *Cursor(rest, self.binary, "in its data").labelled(rows, width)

    def groups(self, tags: Indices, dimensions: Indices) -> dict[str, Indices]:
        listed = _NAME.findall(decode(b"".join(self.sections["PhysicalNames"])))
        names = {(int(dim), abs(int(tag))): name for dim, tag, name in listed}
        physical = dict(entity for name in ("Entities", "PartitionedEntities") for entity in self._entities(name))
        groups = defaultdict(list)
        for code, members in members_by_tag(4 * tags + dimensions).items():
            number, dim = divmod(code, 4)
            # A negative tag only reverses the elements.
            for tag in filter(None, map(abs, [number] if self.version < 3 else physical.get((dim, number), []))):
                groups[names.get((dim, tag)) or str(tag)].append(members)
        # A name without elements stays, so that a note can tell of it.
        return {name: chain(groups[name]) for name in (*groups, *names.values()) if name}

    def _entities(self, name: str) -> Iterator[tuple[tuple[int, int], list[int]]]:
        """The physical tags of each entity, by its dimension and tag."""
        size, partitioned = self.size, name != "Entities"
        for cursor in (Cursor(section, self.binary, f"before the end of ${name}") for section in self.sections[name]):
            if partitioned:
                cursor.integer(size)
                cursor.take(2 * cursor.integer(size), "i4")  # ghost entities
            for dim in np.repeat(range(4), cursor.take(4, size).astype(int).clip(max=len(cursor.content))).tolist():
                tag, parent_dim = cursor.integer("i4"), dim
                if partitioned:
                    parent_dim = int(cursor.take(2, "i4")[0])
                    cursor.take(cursor.integer(size), "i4")
                cursor.take(3 if dim == 0 and self.version > 4 else 6, "f8")  # bounding box
                tags = cursor.take(cursor.integer(size), "i4").tolist()
                if dim > 0:
                    cursor.take(cursor.integer(size), "i4")  # bounding entities
                # A cut between partitions carries the tags of what it cuts.
                yield (dim, tag), tags if parent_dim == dim else []


def _size(element_type: int) -> int:
    if element_type not in _SIZES:
        raise unsupported_cells(f"Gmsh {element_type}", "Save the mesh with first-order cells (gmsh -order 1).")
    return _SIZES[element_type]
