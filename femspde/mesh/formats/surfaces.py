"""The polygon formats of graphics: OBJ, OFF and STL. meshio reads only some OBJ and OFF files."""

import re
from array import array
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from femspde.arrays import Floats
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import Kind, RawMesh, chain, members_by_tag
from femspde.mesh.formats.text import cut_short, damaged, decode, plain, table, without_comments
from femspde.mesh.formats.through_meshio import from_meshio, parse


def read_obj(content: bytes) -> RawMesh:
    text = without_comments(content).replace(b"\\\n", b" ")
    check_size(cells=text.count(b"\nf "), nodes=text.count(b"\nv "))
    vertices: list[bytes] = []
    types, sizes, nodes = array("q"), array("q"), array("q")
    starts: dict[bytes, list[tuple[int, list[str]]]] = {b"o": [], b"g": [], b"usemtl": []}
    for line in re.sub(rb"(?<=\d)/\S*", b"", text).splitlines():
        keyword, _, rest = line.partition(b" ")
        if keyword == b"v":
            vertices.append(rest)
        elif keyword in (b"f", b"l"):
            listed = [int(word) for word in rest.split()]
            if len(listed) < (3 if keyword == b"f" else 2):
                raise damaged("a face is cut short")
            for row in [listed] if keyword == b"f" else pairwise(listed):
                types.append(Kind.POLYGON if keyword == b"f" else Kind.LINE)
                sizes.append(len(row))
                # Negative numbers count back from the latest vertex.
                nodes.extend(node - 1 if node >= 0 else len(vertices) + node for node in row)
        elif keyword in starts:
            starts[keyword].append((len(types), decode(rest).split() if keyword == b"g" else [decode(rest)]))
    # MeshLab and others announce the number of faces in a comment.
    announced = re.search(
        rb"(?im)^# *(?:Faces: *(\d+)\s*$|(\d+) (?:faces|triangles)\s*$)", content.partition(b"\nv ")[0]
    )
    if announced and len(types) < int(announced[1] or announced[2]):
        raise cut_short(f"before the last of the {int(announced[1] or announced[2]):,} faces that it announces")
    groups = defaultdict(list)
    for runs in starts.values():
        for (first, names), (end, _) in pairwise([*runs, (len(types), [])]):
            for name in filter(None, names if end > first else []):
                groups[name].append(np.arange(first, end))
    raw = RawMesh(_coordinates(vertices), np.array(types), np.array(sizes), np.array(nodes))
    closing = "# end" if re.search(rb"[\r\n][fl] [^\r\n]*\s*$", content[-1000:]) else ""
    return replace(raw, groups={name: chain(members) for name, members in groups.items()}, closing=closing)


def read_off(content: bytes) -> RawMesh:
    counts, *lines = re.sub(rb"^\w*?OFF\s*", b"", without_comments(content)).splitlines() or [b""]
    if len(counts.split()) < 2:
        raise cut_short("in its header")
    vertices, faces = map(int, counts.split()[:2])
    check_size(cells=faces, nodes=vertices)
    if len(lines) < vertices + faces:
        raise cut_short(f"before the last of its {faces:,} faces")
    if len(lines) > vertices + faces:
        raise damaged(f"it lists more than the {faces:,} faces that it announces")
    sizes, nodes = array("q"), array("q")
    for line in lines[vertices:]:
        size, *words = line.split()
        sizes.append(int(size))
        if len(words) < sizes[-1]:
            raise cut_short("in a face")
        nodes.extend(map(int, words[: sizes[-1]]))  # A colour may follow.
    return RawMesh(_coordinates(lines[:vertices]), np.full(faces, Kind.POLYGON), np.array(sizes), np.array(nodes))


def _coordinates(lines: list[bytes]) -> Floats:
    """The first three numbers of each line; weights, normals or colours may follow."""
    width = min(3, len(lines[0].split())) if lines else 3
    return table(b" ".join(b" ".join(line.split()[:width]) for line in lines), len(lines), width, "vertices")


def read_stl(content: bytes) -> RawMesh:
    # A binary header may start with "solid" too, but text has no zero bytes.
    if b"\0" in content[:134] or not content.lstrip()[:5].lower().startswith(b"solid"):
        count = int.from_bytes(content[80:84], "little")
        if len(content) < 84 + 50 * count:
            raise cut_short("before the last of its triangles")
        check_size(cells=count)
        return from_meshio(parse(content[: 84 + 50 * count], ".stl"))
    text = re.sub(rb"outer +loop", b"outer loop", plain(content).lower())
    if not text[text.rfind(b"\n", 0, -1) + 1 :].startswith(b"endsolid"):
        raise cut_short("before the keyword endsolid")
    check_size(cells=text.count(b"endfacet"))
    raw = from_meshio(parse(text, ".stl"))
    solids = re.findall(r"(?ims)^solid +([^\n]+)(.*?)^endsolid", decode(plain(content)))
    names, owners = np.unique([name for name, _ in solids], return_inverse=True)
    owners = np.repeat(owners, [facets.lower().count("endfacet") for _, facets in solids])
    if len(names) > 1 and len(owners) == len(raw.kinds):
        raw.groups.update({str(names[owner]): members for owner, members in members_by_tag(owners).items()})
    return raw
