"""The polygon formats of graphics: OBJ, OFF, PLY and STL. meshio reads only some OBJ and OFF files."""

import re
from array import array

import numpy as np

from femspde.arrays import Floats
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import Kind, RawMesh
from femspde.mesh.formats.text import cut_short, damaged, plain, table, without_comments
from femspde.mesh.formats.through_meshio import from_meshio, parse
from femspde.mesh.formats.vtk_cells import POLY_LINE, POLYGON, from_vtk_cells

# Types that meshio lacks in binary PLY. It needs only their size.
_PLY_TYPES = {b"char": b"int8", b"short": b"uint16", b"ushort": b"uint16", b"int16": b"uint16"}


def read_obj(content: bytes) -> RawMesh:
    text = without_comments(content).replace(b"\\\n", b" ")
    check_size(cells=text.count(b"\nf "), nodes=text.count(b"\nv "))
    vertices: list[bytes] = []
    types, sizes, nodes = array("q"), array("q"), array("q")
    for line in re.sub(rb"/\S*", b"", text).splitlines():
        keyword, _, rest = line.partition(b" ")
        if keyword == b"v":
            vertices.append(rest)
        elif keyword in (b"f", b"l"):
            listed = [int(word) for word in rest.split()]
            if len(listed) < (3 if keyword == b"f" else 2):
                raise damaged("a face is cut short")
            types.append(POLYGON if keyword == b"f" else POLY_LINE)
            sizes.append(len(listed))
            # Negative numbers count back from the latest vertex.
            nodes.extend(node - 1 if node >= 0 else len(vertices) + node for node in listed)
    return from_vtk_cells(_coordinates(vertices), np.array(types), np.array(sizes), np.array(nodes))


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


def read_ply(content: bytes) -> RawMesh:
    end = re.search(rb"end_header[ \t]*(\r\n|\n|\r)", content)
    if not end:
        raise cut_short("in its header")
    header, body = re.sub(rb" +", b" ", plain(content[: end.start()])), content[end.end() :]
    counts = {name: int(count) for name, count in re.findall(rb"\nelement (\w+) (\d+)", header)}
    vertices, faces = counts.get(b"vertex", 0), counts.get(b"face", 0)
    check_size(cells=faces, nodes=vertices)
    if not faces:
        return RawMesh(np.empty((0, 3)), *np.empty((3, 0), np.int64))
    header = re.sub(rb"\n(comment|obj_info).*", b"", header).replace(b"vertex_index\n", b"vertex_indices\n")
    header = re.sub(rb"(?s)(\nelement face .*?\n)element .*", rb"\1", header).replace(b"float64", b"double")
    if b"format ascii" in header:
        body = plain(body)
        if body.count(b"\n") < vertices + faces:
            raise cut_short(f"before the last of its {faces:,} faces")
        header = re.sub(rb"property float(32)? ", b"property double ", header)  # Keep every digit.
        header = re.sub(rb"(vertex_indices\n)(property .*\n)+", rb"\1", header)
    else:
        header = re.sub(rb"\w+", lambda word: _PLY_TYPES.get(word[0], word[0]), header)
    raw = from_meshio(parse(header + b"end_header\n" + body, ".ply"))
    if len(raw.kinds) != faces:
        raise cut_short(f"before the last of its {faces:,} faces")
    return raw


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
    return from_meshio(parse(text, ".stl"))
