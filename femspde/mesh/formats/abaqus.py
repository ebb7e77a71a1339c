"""Abaqus input files. meshio knows few of their element types, and neither parts nor instances."""

import copy
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from femspde.arrays import Floats, Indices
from femspde.mesh.formats.abaqus_elements import ATTACHMENTS, SHELLS, shape_of
from femspde.mesh.formats.abaqus_sets import Sets, with_sets
from femspde.mesh.formats.frames import axes_of, from_cylindrical
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import Kind, RawMesh, chain, from_blocks, join, places_of
from femspde.mesh.formats.text import cut_short, damaged, decode, dropped, included, numbers, plain, unsupported

_PARAMETER = re.compile(r'\s*([^,=]+?)\s*(?:=\s*(?:"([^"]*)"|([^,]*?)))?\s*(?:,|$)')
# These make or move nodes and elements.
_UNREAD = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import", "imperfection", "symmetricmodelgeneration")
_REMEDY = "Export the mesh with every node and element listed, and without that keyword."


@dataclass
class _Part:
    """Nodes and elements that share one numbering. Abaqus ignores the case of names."""

    name: str = ""
    nodes: list[Floats] = field(default_factory=list)  # rows of label, x, y, z
    elements: list[tuple[Kind, Indices]] = field(default_factory=list)  # rows of label, node labels
    sets: Sets = field(default_factory=Sets)
    system: Floats = field(default_factory=lambda: np.eye(4, 3, -1))  # the origin and axes for the next nodes
    placement: bytes = b""


def read_abaqus(path: Path, load: Callable[[Path], bytes]) -> RawMesh:
    """`load` gives the content of a file."""
    model = current = _Part()
    parts: dict[str, _Part] = {}
    instances: dict[str, _Part] = {}
    types, node_sets, keyword = set(), [], ""
    for keyword, options, body in _keywords(_with_includes(path, load, ())):
        if keyword in _UNREAD or "library" in options or (keyword in ("node", "instance") and b"<" in body):
            raise unsupported(f"*{keyword.upper()}" + " with parameters" * (keyword not in _UNREAD), _REMEDY)
        if keyword == "part":
            current = parts[options["name"].lower()] = _Part(options["name"], sets=Sets(options["name"]))
        elif keyword == "instance":
            part = copy.deepcopy(parts[options["part"].lower()])
            current = instances[options["name"].lower()] = replace(part, name=options["name"], placement=body)
            check_size(cells=sum(len(rows) for each in instances.values() for _, rows in each.elements))
        elif keyword in ("endpart", "endinstance"):
            current = model
        elif keyword == "system":
            current.system = _system(body)
        elif keyword == "node":
            current.nodes.append(_nodes(body, options.get("system", "R").upper(), current.system))
        elif keyword == "element" and not ATTACHMENTS.match(options["type"].upper()):
            _add_elements(current, options, body)
            types.add(options["type"].upper())
        elif keyword in ("elset", "surface"):
            current.sets.add(keyword, options, body, {key: each.sets for key, each in instances.items()})
        node_sets += [options["nset"]] if keyword in ("node", "nset") and "nset" in options else []
    if current is not model:
        raise cut_short("inside a part or an instance")
    placed = [model, *(instances or parts).values()]
    used = {part.sets.origin for part in placed}
    notes = dropped("node set", node_sets) + dropped(
        "unplaced part", [p.name for p in parts.values() if p.name not in used]
    )
    if any("AX" in name for name in types):
        notes += ("Axisymmetric elements were read as a plane domain, without the weight r.",)
    raw = join([_mesh_of(part) for part in placed if part.elements] or [_mesh_of(model)], notes)
    scopes = [(part.name, part.sets, chain([rows[:, 0] for _, rows in part.elements])) for part in placed]
    raw = with_sets(raw, scopes, any(map(SHELLS.match, types)))
    is_open = keyword == "element" and not re.search(rb"\n\*\*.*\s*$", load(path)[-200:])
    return replace(raw, closing="** end" if is_open else "")


def _with_includes(path: Path, load: Callable[[Path], bytes], parents: tuple[Path, ...]) -> bytes:
    def expand(line: re.Match[bytes]) -> bytes:
        other = included(path, line[2], parents)
        keyword = b"" if line[1].lower().startswith(b"*include") else b"\n" + line[1] + line[3]
        return keyword + _with_includes(other, load, (*parents, path.resolve())).rstrip()

    text = re.sub(rb"\n\*\*.*", b"", b"\n" + plain(load(path)))
    return re.sub(rb"(?i)\n(\*(?:include|node *(?=,)|element *(?=,)).*?), *input *=([^,\n]+)(.*)", expand, text)


def _keywords(text: bytes) -> Iterator[tuple[str, dict[str, str], bytes]]:
    """Each keyword in lower case without spaces, its parameters and its data lines."""
    for section in text.split(b"\n*")[1:]:
        line, _, body = section.partition(b"\n")
        while line.endswith(b",") and b"=" in body.partition(b"\n")[0]:
            more, _, body = body.partition(b"\n")
            line += more
        keyword, _, rest = decode(line).partition(",")
        options = {name.lower(): quoted or bare for name, quoted, bare in _PARAMETER.findall(rest)}
        yield keyword.lower().replace(" ", ""), options, body


def _rows(body: bytes, width: int) -> Floats:
    """The first numbers of each line. Those that are blank or left out are zero."""
    lines = body.splitlines()
    check_size(nodes=len(lines))
    fields = ([word.strip() or b"0" for word in (line + b"," * width).split(b",")[:width]] for line in lines)
    values = numbers(b" ".join(b" ".join(row) for row in fields))
    if len(values) != width * len(lines):
        raise damaged("a line of coordinates lacks the commas between its numbers")
    return values.reshape(-1, width)


def _system(body: bytes) -> Floats:
    """*SYSTEM gives the origin, perhaps a point on the x axis, and then perhaps one in the xy plane."""
    rows = _rows(body, 6)
    origin = rows[0, :3] if len(rows) else np.zeros(3)
    if not rows.any() or len(body.splitlines()[0].rstrip(b", ").split(b",")) <= 3:
        return np.vstack([origin, np.eye(3)])
    along = (rows[0, 3:] - origin) * [1, 1, len(rows) > 1]
    return np.vstack([origin, axes_of(along, rows[1, :3] - origin if len(rows) > 1 else np.cross([0, 0, 1], along))])


def _nodes(body: bytes, kind: str, system: Floats) -> Floats:
    rows = _rows(body, 4)
    if kind[:1] not in ("R", "C"):
        raise unsupported(f"spherical or other coordinates (*NODE, SYSTEM={kind})", "List the nodes as x, y, z.")
    if kind[0] == "C":
        rows[:, 1:] = from_cylindrical(rows[:, 1:])
    return np.column_stack([rows[:, 0], system[0] + rows[:, 1:] @ system[1:]])


def _add_elements(part: _Part, options: dict[str, str], body: bytes) -> None:
    kind, size = shape_of(options["type"].upper())
    check_size(cells=body.count(b"\n") - body.count(b",\n"))
    values = numbers(body.replace(b",", b" "), np.int64)
    if not body.rstrip().endswith(b",") and (first := re.match(rb"(?:.*,\n)*.*", body)):
        size = max(size, len(first[0].replace(b",", b" ").split()) - 1)  # Gmsh gives second-order wedges a linear type.
    if len(values) % (size + 1):
        raise cut_short(f"in an element of type {options['type']}")
    rows = values.reshape(-1, size + 1)
    part.elements.append((kind, rows))
    if "elset" in options:
        part.sets.members("elset", options["elset"]).append(("", rows[:, 0], ""))


def _mesh_of(part: _Part) -> RawMesh:
    nodes = np.concatenate([np.empty((0, 4)), *part.nodes])
    points, labels = _placed(nodes[:, 1:], part.placement), nodes[:, 0].astype(np.int64)
    # A node that is listed twice lies where it was listed last.
    last = np.unique(len(labels) - 1 - np.unique(labels[::-1], return_index=True)[1])
    points, labels = points[last], labels[last]
    blocks = [(kind, places_of(rows[:, 1:], labels)) for kind, rows in part.elements]
    return from_blocks(
        points, [(kind, _ends_first(points, rows) if kind == Kind.LINE else rows) for kind, rows in blocks]
    )


def _placed(points: Floats, placement: bytes) -> Floats:
    """An instance is moved, and then turned by an angle about the line through two points."""
    for line, row in zip(placement.splitlines(), _rows(placement, 7), strict=True):
        if line.count(b",") < 6:
            points = points + row[:3]
        elif row[6]:
            start, axis = row[:3], row[3:6] - row[:3]
            points = start + Rotation.from_rotvec(row[6] * axis / np.linalg.norm(axis), degrees=True).apply(
                points - start
            )
    return points


def _ends_first(points: Floats, lines: Indices) -> Indices:
    """Abaqus lists the middle node of a three-node line second, and some converters list it last."""
    if lines.shape[1] == 2:
        return lines
    reach = np.linalg.norm(points[lines[:, 1:]] - points[lines[:, :1]], axis=2)
    return np.where(reach[:, 1:] > reach[:, :1], lines[:, [0, 2, 1]], lines)
