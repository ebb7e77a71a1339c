"""Abaqus input files. meshio knows few of their element types, and neither parts nor instances."""

import copy
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from femspde.arrays import Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.formats.abaqus_elements import ATTACHMENTS, shape_of
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import Kind, RawMesh, chain, from_blocks, join, places_of
from femspde.mesh.formats.text import cut_short, damaged, decode, numbers, plain

_PARAMETER = re.compile(r'\s*([^,=]+?)\s*(?:=\s*(?:"([^"]*)"|([^,]*?)))?\s*(?:,|$)')
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")


@dataclass
class _Part:
    """Nodes, elements and sets that share one numbering. Abaqus ignores the case of names."""

    nodes: list[Floats] = field(default_factory=list)  # rows of label, x, y, z
    elements: list[tuple[Kind, Indices]] = field(default_factory=list)  # rows of label, node labels
    sets: dict[str, tuple[str, list[Indices]]] = field(default_factory=dict)
    placement: bytes = b""

    def members(self, name: str) -> list[Indices]:
        return self.sets.setdefault(name.lower(), (name, []))[1]


def read_abaqus(path: Path, load: Callable[[Path], bytes]) -> RawMesh:
    """`load` gives the content of a file."""
    model = current = _Part()
    parts: dict[str, _Part] = {}
    instances: dict[str, _Part] = {}
    notes = {}
    for keyword, options, body in _keywords(_with_includes(path, load, ())):
        if keyword == "part":
            current = parts[options["name"].lower()] = _Part()
        elif keyword == "instance":
            part = copy.deepcopy(parts[options["part"].lower()])
            current = instances[options["name"].lower()] = replace(part, placement=body)
            check_size(cells=sum(len(rows) for each in instances.values() for _, rows in each.elements))
        elif keyword in ("endpart", "endinstance"):
            current = model
        elif keyword == "node":
            current.nodes.append(_nodes(body))
        elif keyword == "element" and not ATTACHMENTS.match(options["type"].upper()):
            _add_elements(current, options, body)
            if "AX" in options["type"].upper():
                notes["Axisymmetric elements were read as a plane domain, without the weight r."] = True
        elif keyword == "elset":
            _add_set(instances.get(options.get("instance", "").lower(), current), instances, options, body)
        elif keyword in _GENERATORS or (keyword == "system" and _values(body).any()):
            raise MeshError(f"*{keyword.upper()} is not supported. Export the mesh with every node listed.")
    if current is not model:
        raise cut_short("inside a part or an instance")
    placed = [part for part in (model, *(instances or parts).values()) if part.elements]
    return replace(join([_mesh_of(part) for part in placed or [model]]), notes=tuple(notes))


def _with_includes(path: Path, load: Callable[[Path], bytes], parents: tuple[Path, ...]) -> bytes:
    def expand(line: re.Match[bytes]) -> bytes:
        other = path.parent / decode(line[2]).strip('" ').replace("\\", "/")
        if not other.is_file() or other.resolve() in parents:
            raise MeshError(f"The included file {other} is missing, or includes itself. Put it in place.")
        keyword = b"" if line[1].lower().startswith(b"*include") else b"\n" + line[1] + line[3]
        return keyword + _with_includes(other, load, (*parents, other.resolve())).rstrip()

    text = re.sub(rb"\n\*\*.*", b"", b"\n" + plain(load(path)))
    return re.sub(rb"(?i)\n(\*(?:include|node|element)\b.*?), *input *=([^,\n]+)(.*)", expand, text)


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


def _values(body: bytes, dtype: type = float) -> np.ndarray:
    return numbers(body.replace(b",", b" "), dtype)


def _nodes(body: bytes) -> Floats:
    lines = body.splitlines()
    check_size(nodes=len(lines))
    # Coordinates that are blank or left out are zero.
    fields = ([word.strip() or b"0" for word in (line + b",,,").split(b",")[:4]] for line in lines)
    values = numbers(b" ".join(b" ".join(row) for row in fields))
    if len(values) != 4 * len(lines):
        raise damaged("a node is not listed as label, x, y, z with commas between them")
    return values.reshape(-1, 4)


def _add_elements(part: _Part, options: dict[str, str], body: bytes) -> None:
    kind, size = shape_of(options["type"].upper())
    check_size(cells=body.count(b"\n") - body.count(b",\n"))
    values = _values(body, np.int64)
    if not body.rstrip().endswith(b",") and (first := re.match(rb"(?:.*,\n)*.*", body)):
        size = max(size, len(_values(first[0])) - 1)  # Gmsh gives second-order wedges a linear type.
    if len(values) % (size + 1):
        raise cut_short(f"in an element of type {options['type']}")
    rows = values.reshape(-1, size + 1)
    part.elements.append((kind, rows))
    if "elset" in options:
        part.members(options["elset"]).append(rows[:, 0])


def _add_set(part: _Part, instances: dict[str, _Part], options: dict[str, str], body: bytes) -> None:
    name = options["elset"]
    if "generate" in options:
        for line in body.splitlines():
            first, last, step = [*_values(line, np.int64).tolist(), 1][:3]
            check_size(cells=(last - first) // step // 4)  # A range may span gaps in the labels.
            part.members(name).append(np.arange(first, last + 1, step))
    elif not re.search(rb"[^\d\s,]", body):
        part.members(name).append(_values(body, np.int64))
    else:
        # Entries are labels or other sets, either of them perhaps as instance.entry.
        for entry in filter(None, (word.strip('" ') for word in re.split(r"[,\n]", decode(body).lower()))):
            prefix, _, rest = entry.partition(".")
            owner, entry = (instances[prefix], rest) if prefix in instances else (part, entry)
            listed = [np.array([int(entry)])] if entry.isdigit() else list(owner.members(entry))
            owner.members(name).extend(listed)


def _mesh_of(part: _Part) -> RawMesh:
    nodes = np.concatenate([np.empty((0, 4)), *part.nodes])
    points, labels = _placed(nodes[:, 1:], _values(part.placement)), nodes[:, 0].astype(np.int64)
    blocks = [(kind, places_of(rows[:, 1:], labels)) for kind, rows in part.elements]
    blocks = [(kind, _ends_first(points, rows) if kind == Kind.LINE else rows) for kind, rows in blocks]
    element_labels = chain([rows[:, 0] for _, rows in part.elements])
    groups = {name: places_of(chain(members), element_labels) for name, members in part.sets.values()}
    return from_blocks(points, blocks, {name: places[places >= 0] for name, places in groups.items()})


def _placed(points: Floats, placement: Floats) -> Floats:
    """An instance is moved, and then turned by an angle about the line through two points."""
    if len(placement):
        points = points + np.pad(placement, (0, 3))[:3]
    if len(placement) == 10:
        start, axis = placement[3:6], placement[6:9] - placement[3:6]
        turn = Rotation.from_rotvec(placement[9] * axis / np.linalg.norm(axis), degrees=True)
        points = start + turn.apply(points - start)
    return points


def _ends_first(points: Floats, lines: Indices) -> Indices:
    """Abaqus lists the middle node of a three-node line second, and some converters list it last."""
    if lines.shape[1] == 2:
        return lines
    reach = np.linalg.norm(points[lines[:, 1:]] - points[lines[:, :1]], axis=2)
    return np.where(reach[:, 1:] > reach[:, :1], lines[:, [0, 2, 1]], lines)
