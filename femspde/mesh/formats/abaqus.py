"""Abaqus input files. meshio knows few of their element types, and neither parts nor instances."""

import copy
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from femspde.arrays import Floats, Indices
from femspde.mesh.formats.abaqus_elements import ATTACHMENTS, SHELLS, elements_of
from femspde.mesh.formats.abaqus_keywords import sections
from femspde.mesh.formats.abaqus_sets import NODES, Scope, Sets, with_sets
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.local_frames import AXISYMMETRIC, axes_of, from_cylindrical
from femspde.mesh.formats.raw import Kind, RawMesh, chain, check_node_numbers, from_blocks, join, places_of
from femspde.mesh.formats.text import cut_short, damaged, dropped, numbers, unsupported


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
    types, keyword = set(), ""
    for keyword, options, body in sections(path, load):
        if keyword == "part":
            current = parts[options["name"].lower()] = _Part(options["name"], sets=Sets(options["name"]))
        elif keyword == "instance":
            if options["part"].lower() not in parts:
                raise damaged(f"the part {options['part']} of the instance {options['name']} is not defined before it")
            part = copy.deepcopy(parts[options["part"].lower()])
            current = instances[options["name"].lower()] = replace(part, name=options["name"], placement=body)
            check_size(cells=sum(len(rows) for each in instances.values() for _, rows in each.elements))
        elif keyword in ("endpart", "endinstance"):
            if current is not model:
                current.sets.add_surfaces({})
            current = model
        elif keyword == "system":
            current.system = _system(body)
        elif keyword == "node":
            current.nodes.append(_nodes(body, options.get("system", "R").upper(), current.system))
            if "nset" in options:
                labels = current.nodes[-1][:, 0].astype(np.int64)
                current.sets.members("nset", options["nset"]).append(("", labels, NODES))
        elif keyword == "element":
            types.add(_add_elements(current, options, body))
        elif keyword == "surface":
            current.sets.surfaces.append((options, body))
        elif keyword in ("elset", "nset"):
            current.sets.add(keyword, options, body, {key: each.sets for key, each in instances.items()})
    if current is not model:
        raise cut_short("inside a part or an instance")
    model.sets.add_surfaces({key: each.sets for key, each in instances.items()})
    placed = [model, *(instances or parts).values()]
    used = {part.sets.origin for part in placed}
    notes = dropped("unplaced part", [part.name for part in parts.values() if part.name not in used])
    notes += (AXISYMMETRIC,) * any("AX" in name for name in types)
    meshes, scopes = zip(*map(_mesh_of, placed), strict=True)
    raw = with_sets(join(meshes, notes), scopes, any(map(SHELLS.match, types)))
    is_open = keyword == "element" and not re.search(rb"\n\*\*.*\s*$", load(path)[-200:])
    return replace(raw, closing="** end" if is_open else "")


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


def _add_elements(part: _Part, options: dict[str, str], body: bytes) -> str:
    """Returns their type."""
    element_type = options["type"].upper().replace(" ", "")
    members = part.sets.members("elset", options["elset"]) if "elset" in options else []
    if body and not ATTACHMENTS.match(element_type):
        check_size(cells=body.count(b"\n") - body.count(b",\n"))
        part.elements.append(elements_of(element_type, body))
        members.append(("", part.elements[-1][1][:, 0], ""))
    return element_type


def _mesh_of(part: _Part) -> tuple[RawMesh, Scope]:
    """Without elements, a part's nodes are only points of reference, and are left out."""
    nodes = np.concatenate([np.empty((0, 4)), *(part.nodes if part.elements else [])])
    points, labels = _placed(nodes[:, 1:], part.placement), nodes[:, 0].astype(np.int64)
    # A node that is listed twice lies where it was listed last.
    last = np.unique(len(labels) - 1 - np.unique(labels[::-1], return_index=True)[1])
    points, labels = points[last], labels[last]
    blocks = [(kind, places_of(rows[:, 1:], labels)) for kind, rows in part.elements]
    check_node_numbers(chain([rows.ravel() for _, rows in blocks]), len(points))
    blocks = [(kind, _ends_first(points, rows) if kind == Kind.LINE else rows) for kind, rows in blocks]
    scope = Scope(part.name, part.sets, chain([rows[:, 0] for _, rows in part.elements]), labels)
    return from_blocks(points, blocks), scope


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
