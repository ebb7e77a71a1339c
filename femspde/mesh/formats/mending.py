"""Formats that meshio reads, once what it would misread is mended or refused."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from femspde.errors import MeshError
from femspde.mesh.formats.libraries import NeedsLibraryError
from femspde.mesh.formats.raw import RawMesh, chain, join
from femspde.mesh.formats.text import cut_short, decode, dropped, numbers, plain, unsupported, without_comments
from femspde.mesh.formats.through_meshio import from_meshio, parse


def read_su2(content: bytes) -> RawMesh:
    """meshio numbers the markers, and mixes up the nodes of several zones."""
    text = re.sub(rb" *= *", b"= ", plain(re.sub(rb"%[^\r\n]*", b"", content)))
    return join([_su2_zone(b"NDIME=" + zone) for zone in text.split(b"NDIME=")[1:] or [b""]])


def _su2_zone(text: bytes) -> RawMesh:
    pieces = re.split(rb"MARKER_TAG= (.*)", text)
    names = {number: [decode(name).strip("\"' ")] for number, name in enumerate(pieces[1::2], 1)}
    pieces[1::2] = [b"MARKER_TAG= %d" % number for number in names]
    mesh = parse(b"".join(pieces), ".su2")
    mesh.cell_tags = names
    raw = from_meshio(mesh)
    elements, markers = (sum(map(int, re.findall(key + rb"= (\d+)", text))) for key in (b"(?:NELEM|_ELEMS)", b"NMARK"))
    if len(raw.kinds) < elements or text.count(b"MARKER_ELEMS") < markers:
        raise cut_short("before the last of its elements")
    return raw


def read_tecplot(content: bytes) -> RawMesh:
    """meshio stops after the first zone. Of zones with solution times, those of the first time make the mesh."""
    head, *zones = re.split(rb"(?im)^(?=ZONE\b)", plain(re.sub(rb"(?m)^ *#.*", b"", content)))
    times = [re.findall(rb"(?i)SOLUTIONTIME *= *([^\s,]+)", zone)[:1] for zone in zones]
    parts = []
    for zone in [zone for zone, time in zip(zones, times, strict=True) if time in ([], max(times, key=len))] or [b""]:
        if re.search(rb"(?i)CONNECTIVITYSHARE|FECONNECT", zone) and re.search(rb"(?i)(LIST|\bD) *= *\( *\[?1\b", zone):
            continue  # It has other values on an earlier zone's mesh.
        if re.search(rb"(?i)SHARE(LIST|ZONE)|FEPOLY|\bD *= *\(", zone):
            raise unsupported("Tecplot zones with shared variables or polyhedra", "Write each zone out in full.")
        if re.search(rb"(?i)\bI *= *\d", zone[:1000]) and not re.search(rb"(?i)= *FE", zone[:1000]):
            raise NeedsLibraryError("Tecplot with ordered zones", "IOGeometry.vtkTecplotReader")
        zone = re.sub(rb"(?i)\b(STRANDID|SOLUTIONTIME|DT) *= *(\([^)]*\)|[^\s,]+),?", b"", zone)
        raw = from_meshio(parse(plain(head + zone), ".dat", "tecplot"))
        if title := re.search(rb'\bT *= *"([^"]+)"', zone):
            raw.groups[decode(title[1]).strip()] = np.arange(len(raw.kinds))
        parts.append(raw)
    return join(parts)


def read_permas(content: bytes) -> RawMesh:
    text = plain(content)
    if b"$FIN" not in text[-1000:].upper():
        raise cut_short("before the keyword $FIN")
    if len(re.findall(rb"(?i)\$COOR", text)) > 1 or re.search(rb"(?i)\$COOR.*(CYL|SPH|RSYS)", text):
        raise unsupported("repeated $COOR sections or local coordinate systems", "List all nodes once, as x, y, z.")
    text = re.sub(rb" +", b" ", plain(re.sub(rb"!.*", b"", text)))
    sets = re.findall(r"(?i)(?:\$[EN]SET +NAME|[EN]SET) *= *(\S+)", decode(text))
    raw = from_meshio(parse(re.sub(rb"(?is)\$[EN]SET[^$]*", b"", text), ".post"))
    ((own, nodes),) = re.findall(rb"(?i)\$COOR(?:.*NSET *= *(\S+))?.*([^$]*)", text)
    labels = numbers(nodes).reshape(len(raw.points), -1)[:, 0].astype(np.int64)
    listed = defaultdict(list, {decode(own): [labels]} if own else {})
    for name, options, body in re.findall(rb"(?i)\$NSET +NAME *= *(\S+)(.*)([^$]*)", text):
        if re.search(rb"[^\d\s&]", body) or not re.fullmatch(rb"(?i)( RULE *= *ITEM)?", options):
            raise unsupported(f"a rule for the node set {decode(name)}", "List the numbers of its nodes.")
        listed[decode(name)].append(numbers(body.replace(b"&", b" "), np.int64))
    node_sets = {name: chain([np.flatnonzero(np.isin(labels, chain(each)))]) for name, each in listed.items()}
    return replace(raw, node_sets=node_sets, notes=dropped("PERMAS set", [name for name in sets if name not in listed]))


def read_wkt(content: bytes) -> RawMesh:
    """meshio's pattern never returns from anything else."""
    point = rb"[-+\d.]+(?:\s+[-+\d.]+){2,3}"
    triangle = rb"\(\s*\(\s*%b(?:\s*,\s*%b){3}\s*\)\s*\)" % (point, point)
    if not re.fullmatch(rb"\s*TIN\s*\([\s,]*\)\s*", re.sub(triangle, b"", content)):
        raise MeshError("The file is cut short, or is no TIN in plain decimals. Export it as .vtu or .ply.")
    return from_meshio(parse(plain(content), ".wkt"))


def read_flac3d(content: bytes) -> RawMesh:
    """meshio counts the members of these sets through all blocks, unlike those of other formats."""
    mesh = parse(content if b"\0" in content else plain(content), ".f3grid")
    groups, mesh.cell_sets = {name.split(":")[1]: chain(blocks) for name, blocks in mesh.cell_sets.items()}, {}
    return replace(from_meshio(mesh), groups=groups)


def read_ucd(content: bytes) -> RawMesh:
    return from_meshio(parse(without_comments(content), ".avs"))


def read_fluent(content: bytes) -> RawMesh:
    """meshio reads only the cells that it has written itself. Fluent gives cells by their faces."""
    if re.search(rb"\(\s*(20|30)?13\s*\(", content):
        raise NeedsLibraryError("Fluent", "IOGeometry.vtkFLUENTReader")
    return from_meshio(parse(content if b"\0" in content else plain(content), ".msh", "ansys"))
