"""Formats that meshio reads, once what it would misread is mended or refused."""

import io
import re
from dataclasses import replace

import h5py
import meshio
import numpy as np

from femspde.errors import MeshError
from femspde.mesh.formats.libraries import NeedsLibraryError
from femspde.mesh.formats.raw import RawMesh, chain, join, node_places
from femspde.mesh.formats.text import cut_short, decode, dropped, numbers, plain, unsupported, without_comments
from femspde.mesh.formats.through_meshio import from_meshio, parse

meshio.med._med.med_to_meshio_type.update(TR7="triangle7", QU9="quad9", P18="wedge18", H27="hexahedron27", SE4="line4")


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


def read_kratos(content: bytes) -> RawMesh:
    """meshio takes the nodes to be numbered 1, 2, 3, … in one block, and any four of them for a tetrahedron."""
    text = re.sub(rb" +", b" ", plain(re.sub(rb"//[^\r\n]*", b"", content)))
    block = re.compile(rb"(?s)Begin Nodes\n(.*?)End Nodes\n")
    nodes = b"".join(block.findall(text))
    text = re.sub(
        rb"(Begin (?:Elements|Conditions)) (\w*2D4N|\w*(Condition|Shell)\w*3D4N)", rb"\1 Quadrilateral3D4", text
    )
    raw = from_meshio(parse(b"Begin Nodes\n%bEnd Nodes\n%b" % (nodes, block.sub(b"", text)), ".mdpa", "mdpa"))
    notes = dropped("sub-model part", re.findall(r"Begin SubModelPart (\S+)", decode(text)))
    return replace(raw, nodes=node_places(raw.nodes + 1, numbers(nodes)[::4], raw.points), notes=notes)


def read_permas(content: bytes) -> RawMesh:
    text = plain(content)
    if b"$FIN" not in text[-1000:].upper():
        raise cut_short("before the keyword $FIN")
    if len(re.findall(rb"(?i)\$COOR", text)) > 1 or re.search(rb"(?i)\$COOR.*(CYL|SPH|RSYS)", text):
        raise unsupported("repeated $COOR sections or local coordinate systems", "List all nodes once, as x, y, z.")
    sets = re.findall(r"(?i)(?:\$[EN]SET +NAME|[EN]SET) *= *(\S+)", decode(text))
    text = re.sub(rb"(?is)\$[EN]SET[^$]*", b"", text)
    return replace(from_meshio(parse(text, ".post")), notes=dropped("PERMAS set", sets))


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


def read_med(content: bytes) -> RawMesh:
    """meshio wants one mesh, no family without a group, and fields that fit it."""
    stream, notes = io.BytesIO(content), list[str]()
    with h5py.File(stream, "r+") as file:
        first, *others = file["ENS_MAA"]
        attributes = file["ENS_MAA"][first].attrs
        if attributes.get("REP", 0) in (1, 2) or attributes.get("TYP", 0):
            raise unsupported(
                "a MED grid that is structured, cylindrical or spherical", "Save it as unstructured, in x, y, z."
            )
        fields = [name for name, field in file.get("CHA", {}).items() if decode(field.attrs.get("MAI", b"")) != first]
        families = file.get(f"FAS/{first}", {})
        idle = [
            family.name
            for kind in ("ELEME", "NOEUD")
            for family in families.get(kind, {}).values()
            if "GRO" not in family
        ]
        for name in (*(f"ENS_MAA/{name}" for name in others), *(f"CHA/{name}" for name in fields if others), *idle):
            del file[name]
        file.require_group(f"FAS/{first}")
        if others:
            notes.append(f"The file holds {len(others) + 1} meshes. Read {first!r}, and left out {', '.join(others)}.")
    raw = from_meshio(parse(stream.getvalue(), ".med"))
    return replace(raw, notes=(*notes, *raw.notes))
