"""Gmsh's MSH 2 and 4. meshio reads nodes and elements; it loses groups, so those are read here."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femspde.errors import MeshError
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import DIMENSIONS, RawMesh, chain, check_node_numbers, members_by_tag
from femspde.mesh.formats.text import Cursor, cut_short, damaged, decode, plain
from femspde.mesh.formats.through_meshio import from_meshio, parse

_HEADER = re.compile(rb"\$MeshFormat\s+(\d)(?:\.(\d))?\s+([01])\s+(\d)")
_SECTION = re.compile(rb"\$(\w+)\r?\n")
_NAME = re.compile(r"""^ *(\d) +(-?\d+) +["“”]?(.*?)["“”]?\s*$""", re.MULTILINE)


def read_gmsh(content: bytes) -> RawMesh:
    header = _HEADER.search(content)
    if not header:
        raise cut_short("in its header")
    version = "2.2" if header[1] == b"2" else f"{int(header[1])}.{int(header[2] or 0)}"
    if version not in ("2.2", "4.0", "4.1"):
        raise MeshError(f"MSH version {version} is not supported. Save the mesh from Gmsh as version 4.1.")
    binary, size = header[3] == b"1", f"u{int(header[4])}"
    sections = dict(_sections(content if binary else plain(content)))
    if "ParametricNodes" in sections:
        raise MeshError("The nodes are parametric. Save the mesh again with Mesh.SaveParametric = 0.")
    for needed in ("Nodes", "Elements"):
        if needed not in sections:
            raise MeshError(
                f"The file has no ${needed} section: it is cut short, or the geometry has not been meshed. "
                "Mesh it (gmsh -2 or gmsh -3) and save it again."
            )
    nodes, elements = (_count(sections[name], version, binary, size) for name in ("Nodes", "Elements"))
    check_size(nodes=nodes, cells=elements)
    if not nodes or not elements:
        raise MeshError("The mesh is empty: it has no cells. Mesh it (gmsh -2 or gmsh -3) and save it again.")
    if version == "4.1":
        sections["Nodes"] = _without_parameters(sections["Nodes"], binary, size)
    raw = _read_elements(sections, version, binary, size)
    if len(raw.kinds) != elements:
        raise damaged(f"it announces {elements:,} elements and lists {len(raw.kinds):,}")
    return _with_groups(raw, sections, version, binary, size)


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := _SECTION.search(content, position):
        end = content.find(b"$End" + start[1], start.end())
        if end < 0:
            raise cut_short(f"in its ${start[1].decode()} section")
        yield start[1].decode(), content[start.end() : end]
        position = end + 1


def _count(section: bytes, version: str, binary: bool, size: str) -> int:
    first_line = section[: section.find(b"\n")]
    if version == "2.2":
        return int(first_line)
    return int(Cursor(section if binary else first_line, binary, "in a header").take(2, size)[1])


def _without_parameters(nodes: bytes, binary: bool, size: str) -> bytes:
    """The $Nodes section of MSH 4.1 without the parametric coordinates, which meshio refuses."""
    cursor = Cursor(nodes, binary, "before the last of its nodes")
    runs = [cursor.take(4, size)]
    parametric = False
    for _ in range(runs[0][0]):
        dim, tag, has_parameters = cursor.take(3, "i4").tolist()
        count, width = cursor.integer(size), 3 + dim * has_parameters
        runs += [np.array([dim, tag, 0], "i4"), np.array([count], size), cursor.take(count, size)]
        runs.append(cursor.take(count * width, "f8").reshape(count, width)[:, :3].ravel())
        parametric |= has_parameters
    if not parametric:
        return nodes
    return b"".join(r.tobytes() if binary else " ".join([*map(repr, r.tolist()), "\n"]).encode() for r in runs) + b"\n"


def _read_elements(sections: dict[str, bytes], version: str, binary: bool, size: str) -> RawMesh:
    """Elements grouped by their physical tag in MSH 2, and by their entity in MSH 4."""
    header = f"{version} {int(binary)} {size[1:]}\n".encode() + sections["MeshFormat"].partition(b"\n")[2]
    kept = {b"MeshFormat": header, b"Nodes": sections["Nodes"], b"Elements": sections["Elements"]}
    try:
        mesh = parse(b"".join(b"$%b\n%b$End%b\n" % (name, kept[name], name) for name in kept), ".msh", "gmsh")
    except MeshError as error:
        if isinstance(error.__cause__, IndexError) and "out of bounds" in str(error):
            check_node_numbers(np.array([-1]), _count(sections["Nodes"], version, binary, size))
        raise
    if version != "2.2":
        mesh.cell_data["gmsh:physical"] = mesh.cell_data["gmsh:geometrical"]
    return from_meshio(mesh)


def _with_groups(raw: RawMesh, sections: dict[str, bytes], version: str, binary: bool, size: str) -> RawMesh:
    listed = _NAME.findall(decode(sections.get("PhysicalNames", b"")))
    names = {(int(dim), abs(int(tag))): name for dim, tag, name in listed}
    physical: dict[tuple[int, int], list[int]] = {}
    for section in ("Entities", "PartitionedEntities"):
        if section in sections:
            cursor = Cursor(sections[section], binary, f"before the end of ${section}")
            physical.update(_entities(cursor, version, size, section != "Entities"))
    groups = defaultdict(list)
    for number, members in raw.groups.items():
        for dim, places in members_by_tag(DIMENSIONS[raw.kinds[members]]).items():
            # A negative tag only reverses the elements.
            for tag in map(abs, [int(number)] if version == "2.2" else physical.get((dim, int(number)), [])):
                if tag != 0:
                    groups[names.get((dim, tag)) or str(tag)].append(members[places])
    return replace(raw, groups={name: chain(members) for name, members in groups.items()})


def _entities(
    cursor: Cursor, version: str, size: str, partitioned: bool
) -> Iterator[tuple[tuple[int, int], list[int]]]:
    """The physical tags of each entity, by its dimension and tag."""
    if partitioned:
        cursor.integer(size)
        cursor.take(2 * cursor.integer(size), "i4")  # ghost entities
    for dim, count in enumerate(cursor.take(4, size)):
        for _ in range(count):
            tag, parent_dim = cursor.integer("i4"), dim
            if partitioned:
                parent_dim = int(cursor.take(2, "i4")[0])
                cursor.take(cursor.integer(size), "i4")
            cursor.take(3 if dim == 0 and version == "4.1" else 6, "f8")  # bounding box
            tags = cursor.take(cursor.integer(size), "i4").tolist()
            if dim > 0:
                cursor.take(cursor.integer(size), "i4")  # bounding entities
            # A cut between partitions carries the tags of what it cuts.
            yield (dim, tag), tags if parent_dim == dim else []
