"""XDMF. meshio reads one plain grid, so it is handed each grid of the file in turn."""

import math
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element, SubElement

from meshio.xdmf.main import XdmfReader

from femspde.errors import MeshError
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.markup import parse_xml
from femspde.mesh.formats.raw import RawMesh, join
from femspde.mesh.formats.text import damaged
from femspde.mesh.formats.through_meshio import GROUP_TAGS, from_meshio


def read_xdmf(content: bytes, path: Path) -> RawMesh:
    grids = list(_grids(parse_xml(content)))
    if not grids:
        raise damaged("it has no grid with both a geometry and a topology")
    return join([_read_grid(grid, path) for grid in grids])


def _grids(element: Element) -> Iterator[Element]:
    """The grids that hold a mesh; of a time series, the first."""
    if element.find("Geometry") is not None and element.find("Topology") is not None:
        yield element
    for child in element.findall("Grid")[:1] if element.get("CollectionType") == "Temporal" else element:
        yield from _grids(child)


def _read_grid(grid: Element, path: Path) -> RawMesh:
    root = Element("Xdmf")
    kept = SubElement(SubElement(root, "Domain"), "Grid")
    for part in grid:
        if part.tag in ("Geometry", "Topology") or part.get("Name") in GROUP_TAGS:
            kept.append(part)
            for item in part.iter("DataItem"):
                _check_size(part, item)
                _find_data_file(item, path.parent)
    return from_meshio(XdmfReader(path).read_xdmf3(root))


def _check_size(part: Element, item: Element) -> None:
    shape = [int(length) for length in item.get("Dimensions", "0").split()]
    if part.tag == "Topology":
        # A flat list has at most 28 numbers for each cell.
        check_size(cells=int(part.get("NumberOfElements", shape[0] if shape[1:] else shape[0] // 28)))
    else:
        check_size(nodes=math.prod(shape) // 3)


def _find_data_file(item: Element, folder: Path) -> None:
    """Point the item at its data file, which may have been moved along with the XDMF file."""
    storage, text = item.attrib.setdefault("Format", "XML"), (item.text or "").strip()
    if storage == "XML":
        return
    written, _, dataset = text.rpartition(":") if storage == "HDF" else (text, "", "")
    name = PureWindowsPath(written).name
    found = next((place for place in (written, name) if (folder / place).is_file()), None)
    if found is None:
        raise MeshError(
            f"The data file {name} is missing. XDMF keeps the mesh in this companion (HDF5 or binary) file; "
            "copy it into the same folder."
        )
    item.text = f"{found}:{dataset}" if storage == "HDF" else str(folder / found)
