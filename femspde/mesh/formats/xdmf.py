"""XDMF. meshio reads only one plain grid in one spelling, and ignores offsets and byte orders."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree.ElementTree import Element

import h5py
import meshio
import numpy as np
from meshio.xdmf.common import xdmf_to_meshio_type
from numpy.typing import NDArray

from femspde.arrays import Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.formats.labels import with_labels
from femspde.mesh.formats.libraries import NeedsLibraryError
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import RawMesh, chain, numeric, ranges, welded
from femspde.mesh.formats.text import cut_short, damaged, dropped, numbers, parse_xml, unsupported
from femspde.mesh.formats.through_meshio import from_meshio, unsupported_cells
from femspde.mesh.formats.vtk_cells import POLY_LINE, from_vtk_cells

_TYPES = {name.lower(): cell_type for name, cell_type in xdmf_to_meshio_type.items()} | {"polygon": "polygon"}
_NUMBERS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
# For each type in a mixed topology, VTK's type and the number of nodes, or 0 if that number follows the type.
_MIXED = {1: (2, 0), 2: (4, 0), 3: (7, 0), 4: (5, 3), 5: (9, 4), 6: (10, 4), 7: (14, 5), 8: (13, 6), 9: (12, 8)}
_MIXED |= {34: (21, 3), 35: (28, 9), 36: (22, 6), 37: (23, 8), 38: (24, 10), 39: (27, 13), 40: (26, 15), 41: (32, 18)}
_MIXED |= {48: (25, 20), 49: (33, 24), 50: (29, 27)}


def read_xdmf(content: bytes, path: Path) -> RawMesh:
    root, parts, notes = parse_xml(content), list[RawMesh](), tuple[str, ...]()
    geometry, main, names = Element("Geometry"), 0, {}
    for grid in _grids(root):
        # FEniCS adds grids of tags or values that borrow the geometry, or the whole mesh, of an earlier one.
        if len(own := grid.findall("Geometry[DataItem]")):
            geometry, main, names[len(parts)] = own[0], len(parts), grid.get("Name")
        if has_cells := bool(len(geometry) and grid.findall("Topology")):
            parts.append(_mesh(root, geometry, _resolved(root, grid.findall("Topology")[0]), path.parent))
        for attribute in grid.findall("Attribute") if parts else ():
            notes += _add(parts[-1 if has_cells else main], root, attribute, path.parent)
        for each in grid.findall("Set") if parts else ():
            notes += _add_set(parts[-1 if has_cells else main], root, each, path.parent)
    if not parts:
        raise unsupported("XDMF without a geometry and a topology of its own", "Give the file that holds the mesh.")
    for part, name in ((part, names.get(number)) for number, part in enumerate(parts)):
        if name and len(set(names.values())) > 1:
            part.groups[name] = np.arange(len(part.kinds))
    return welded([with_labels(part) for part in parts], notes)


def _add(part: RawMesh, root: Element, attribute: Element, folder: Path) -> tuple[str, ...]:
    """Put an array among the part's data, or return the note that it is dropped."""
    places = {"Node": (part.point_data, len(part.points)), "Cell": (part.cell_data, len(part.kinds))}
    try:
        (arrays, rows), (item,) = places[attribute.get("Center", "Node")], attribute.findall("DataItem")
        arrays.update(numeric({attribute.get("Name", ""): _array(root, item, folder).reshape(rows, -1)}, rows))
    except (ValueError, KeyError, OSError):
        return dropped("array", [attribute.get("Name", "")], ", which has no plain row for each node or cell")
    return ()


def _add_set(part: RawMesh, root: Element, listed: Element, folder: Path) -> tuple[str, ...]:
    """Put a set among the part's, or return the note that it is dropped."""
    places = {"node": (part.node_sets, len(part.points)), "cell": (part.groups, len(part.kinds))}
    name, what = listed.get("Name", ""), listed.get("SetType", listed.get("Type", "")).lower()
    if what not in places or len(items := listed.findall("DataItem")) != 1:
        return dropped("XDMF set", [name], ", which is no plain list of nodes or cells")
    sets, count = places[what]
    sets[name] = chain([_array(root, items[0], folder).ravel()])
    if ((sets[name] < 0) | (sets[name] >= count)).any():
        raise damaged(f"the set {name!r} lists {what}s that do not exist")
    return ()


def _grids(element: Element) -> Iterator[Element]:
    """Of a time series, the first. Old files keep the mesh in the domain itself."""
    if any(child.tag.endswith("include") and child.get("href") for child in element) and not element.findall(
        "Topology"
    ):
        raise unsupported("grids that are included from another XML file", "Give that file, or paste its grids in.")
    yield element
    children = [child for child in element if child.tag in ("Domain", "Grid")]
    for child in children[:1] if element.get("CollectionType") == "Temporal" else children:
        yield from _grids(child)


def _resolved(root: Element, element: Element) -> Element:
    """What an element refers to by a path, or else the element itself."""
    if "Reference" not in element.attrib:
        return element
    path = (element.text or "") if element.get("Reference") == "XML" else element.attrib["Reference"]
    return root.findall(re.sub("^/Xdmf", ".", path.strip()))[0]


def _mesh(root: Element, geometry: Element, topology: Element, folder: Path) -> RawMesh:
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    if layout not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z") or name not in (*_TYPES, "mixed") or "Order" in topology.attrib:
        if layout in ("POLAR", "SPHERICAL"):
            raise unsupported(f"{layout.lower()} coordinates", "Save the nodes as XYZ.")
        raise NeedsLibraryError(f"XDMF with a {name} topology and {layout} geometry", "IOXdmf2.vtkXdmfReader")
    if numbers(geometry.get("Origin", "").encode()).any():
        raise unsupported("a geometry with an Origin", "Add the origin to the coordinates.")
    check_size(cells=int(topology.get("NumberOfElements", "0").split()[0]))
    columns = [_array(root, item, folder).ravel() for item in geometry.findall("DataItem")]
    points = np.column_stack(columns) if "_" in layout else columns[0].reshape(-1, len(layout))
    nodes = _array(root, topology.findall("DataItem")[0], folder)
    if name == "mixed":
        raw = _mixed(points, chain([nodes.ravel()]))
    else:
        usual = meshio._common.num_nodes_per_cell.get(_TYPES[name])
        size = nodes.shape[1] if nodes.ndim == 2 and nodes.shape[1] > 1 else int(topology.get("NodesPerElement", usual))
        rows = nodes.reshape(-1, size)
        if name == "polyline":
            raw = from_vtk_cells(points, np.full(len(rows), POLY_LINE), np.full(len(rows), size), rows.ravel())
        else:
            raw = from_meshio(meshio.Mesh(points, [(_TYPES[name], rows)]))
    return replace(raw, nodes=raw.nodes - int(topology.get("BaseOffset", 0)))


def _mixed(points: Floats, values: Indices) -> RawMesh:
    listed, heads, place = values.data, list[int](), 0
    while place + 1 < len(values):
        if listed[place] not in _MIXED:
            raise unsupported_cells(f"XDMF {listed[place]}")
        cell_type, size = _MIXED[listed[place]]
        start, size = (place + 1, size) if size else (place + 2, max(listed[place + 1], 0))
        heads += cell_type, start, size
        place = start + size
    if place != len(values):
        raise cut_short("within a cell of its topology")
    types, starts, sizes = np.array(heads, int).reshape(-1, 3).T
    return from_vtk_cells(points, types, sizes, values[ranges(starts, sizes)])


def _array(root: Element, item: Element, folder: Path) -> NDArray[Any]:
    item = _resolved(root, item)
    if (how := item.get("ItemType", "Uniform")) != "Uniform" or item.get("Compression", "Raw") != "Raw":
        raise NeedsLibraryError(f"XDMF with {how} or compressed data", "IOXdmf2.vtkXdmfReader")
    shape = [int(length) for length in item.get("Dimensions", "-1").split()]
    check_size(nodes=math.prod(shape) // 9)
    storage, text = item.get("Format", "XML").upper(), (item.text or "").strip()
    number = item.get("NumberType", item.get("DataType", "Float")).lower()
    if storage == "XML":
        values = numbers(text.encode())
        return (values if number == "float" or (values % 1).any() else values.astype(np.int64)).reshape(shape)
    text, _, selection = text.partition("|")
    written, _, dataset = text.rpartition(":") if storage != "BINARY" else (text, "", "")
    # The data file may have been moved along with the XDMF file.
    name = PureWindowsPath(written).name
    found = next((folder / place for place in (written, name) if (folder / place).is_file()), None)
    if found is None:
        raise MeshError(
            f"The data file {name} is missing. XDMF keeps the mesh in this companion (HDF5 or binary) file; "
            "copy it into the same folder."
        )
    if storage != "BINARY":
        with h5py.File(found, "r") as file:
            return _selected(file[dataset], selection).reshape(shape) if selection else file[dataset][()]
    size = 1 if "char" in number else item.get("Precision", 4)
    dtype = f"{'>' if item.get('Endian') == 'Big' else '<'}{_NUMBERS[number]}{size}"
    return np.fromfile(found, dtype, math.prod(shape), offset=int(item.get("Seek", 0))).reshape(shape)


def _selected(dataset: h5py.Dataset, selection: str) -> NDArray[Any]:
    """OpenGeoSys gives the starts, strides and counts along each axis, and the whole shape, between colons."""
    starts, strides, counts, *whole = ([int(word) for word in part.split()] for part in selection.split(":"))
    values = dataset if dataset.ndim == len(starts) else dataset[()].reshape(*whole)
    return values[tuple(slice(a, a + step * n, step) for a, step, n in zip(starts, strides, counts, strict=True))]
