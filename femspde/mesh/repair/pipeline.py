"""The repairs and checks that every source goes through, in their order."""

from dataclasses import replace

import numpy as np

from femspde.arrays import Flags, Floats, Indices
from femspde.errors import MeshError
from femspde.machine import require_memory
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import DIMENSIONS, RawMesh, check_node_numbers
from femspde.mesh.repair.conformity import match_facets
from femspde.mesh.repair.contact import check_no_contact
from femspde.mesh.repair.cracks import first_joined
from femspde.mesh.repair.data import cell_data_of, point_data_of
from femspde.mesh.repair.element_blocks import ElementBlock, blocks_of, renumbered
from femspde.mesh.repair.flatness import check_flat, without_idle_coordinates
from femspde.mesh.repair.geometry import check_not_degenerate, measure_cells
from femspde.mesh.repair.groups import Numbering, boundaries_of, in_source_order, lost_groups, subdomains_of
from femspde.mesh.repair.merging import first_coincident
from femspde.mesh.repair.midside import with_midside_nodes
from femspde.mesh.repair.node_sets import covered_boundaries
from femspde.mesh.repair.polygons import split_polygons
from femspde.mesh.repair.precision import rounding_of
from femspde.mesh.repair.solids import split_solids
from femspde.mesh.repair.vertex_rows import first_copies
from femspde.mesh.repair.wording import counted, place
from femspde.mesh.simplicial import Mesh

_BYTES_PER_CELL = 500
# By the number of corners: singular and plural, and the simplices that one makes.
_SOLIDS = {5: ("pyramid", "pyramids", 2), 6: ("wedge", "wedges", 3), 8: ("hexahedron", "hexahedra", 6)}


def repair(raw: RawMesh, merge: bool | None = None, curved: bool = True) -> tuple[Mesh, Numbering]:
    """The mesh, with vertices and cells in the source's order, and what became of the source's numbers."""
    dim = _dimension(raw)
    notes = list(raw.notes)
    blocks = blocks_of(raw, dim)
    count = sum(len(block.numbers) * _simplices_in(block, dim) for block in blocks)
    check_size(cells=count)
    require_memory(_BYTES_PER_CELL * count, f"checking {count:,} cells", "Export a coarser mesh.")
    points, vertices = _used_points(raw, blocks, dim, notes)
    rounding = rounding_of(points)

    places = first_coincident(points, renumbered(blocks, vertices), dim, rounding)
    joined, lips = first_joined(renumbered(blocks, vertices), places, dim, merge)
    kept, merged = np.unique(joined, return_inverse=True)
    if len(kept) < len(points):
        notes.append(f"Merged {counted(len(points) - len(kept), 'coincident node')}.")
    if merge is None and len(apart := kept[places[kept] != kept]):
        notes.append(f"Kept a crack of no width open, at {place(points[apart[0]])}. merge=True would close it.")
    points, vertices = points[places[kept]], np.where(vertices >= 0, merged[vertices], -1)

    frame = Mesh(points, np.empty((0, dim + 1), np.int64))
    notes += check_flat(points, frame.axes, rounding)
    blocks, copies = _without_repeats(renumbered(blocks, vertices), notes)
    simplices = in_source_order([piece for block in blocks for piece in _split(block, frame, notes)])
    numbering = Numbering(vertices, copies, simplices.numbers)
    boundaries, strays = boundaries_of(raw, simplices.corners, numbering)
    data = point_data_of(raw, numbering, notes), cell_data_of(raw, dim, numbering)
    mesh = Mesh(points, simplices.corners, boundaries, subdomains_of(raw, dim, numbering), (), *data)
    caveats = _check_domain(mesh, rounding, lips[kept])
    covered, left_out = covered_boundaries(mesh, {name: vertices[own] for name, own in raw.node_sets.items()}, blocks)
    notes += [*lost_groups(raw, dim), *strays, *left_out, *caveats]
    mesh = replace(mesh, boundaries=boundaries | covered, notes=tuple(notes))
    return with_midside_nodes(mesh, raw, vertices, rounding) if curved else mesh, numbering


def _dimension(raw: RawMesh) -> int:
    dim = int(DIMENSIONS[raw.kinds].max(initial=0))
    if dim == 0:
        raise MeshError(
            "The mesh has no cells: it is empty, holds only points, or is cut short before its elements. "
            "Mesh the domain, and save the cells too (in Gmsh, put them in a physical group)."
        )
    check_size(nodes=len(raw.points))
    check_node_numbers(raw.nodes, len(raw.points))
    if raw.points.ndim != 2 or raw.points.shape[1] > 3:
        raise MeshError(f"The points have shape {raw.points.shape}. Give 1 to 3 coordinates for each.")
    return dim


def _simplices_in(block: ElementBlock, dim: int) -> int:
    corners = block.corners.shape[1]
    return _SOLIDS[corners][2] if dim == 3 and corners > 4 else corners - dim


def _used_points(raw: RawMesh, blocks: list[ElementBlock], dim: int, notes: list[str]) -> tuple[Floats, Indices]:
    """The corners of the cells, and for each node its place among them or -1."""
    is_cell = DIMENSIONS[raw.kinds] == dim
    if unused := len(raw.points) - np.count_nonzero(np.bincount(raw.nodes[np.repeat(is_cell, raw.sizes)])):
        notes.append(f"Dropped {counted(int(unused), 'unused node')}.")
    used = np.zeros(len(raw.points), bool)
    for block in blocks:
        used[block.corners] = True
    points = raw.points[used]
    if not (finite := np.isfinite(points).all(axis=1)).all():
        raise MeshError(
            f"A coordinate is not a finite number (NaN or infinite) in the node {place(points[~finite][0])}. "
            "Correct that node, or mesh the domain again."
        )
    if (largest := np.abs(points).max()) > 1e50 or 0 < largest < 1e-50:
        raise MeshError(f"Coordinates of size {largest:.0e} are out of range. Rescale or export the mesh again.")
    return without_idle_coordinates(points, dim), np.where(used, np.cumsum(used) - 1, -1)


def _without_repeats(blocks: list[ElementBlock], notes: list[str]) -> tuple[list[ElementBlock], Indices]:
    """Each cell once, and for each source cell its first copy."""
    copies = np.empty(sum(len(block.numbers) for block in blocks), np.int64)
    distinct = []
    for block in blocks:
        copies[block.numbers] = block.numbers[first_copies(np.sort(block.corners, axis=1))]
        first = copies[block.numbers] == block.numbers
        distinct.append(ElementBlock(block.corners[first], block.numbers[first]))
    if repeats := len(copies) - sum(len(block.numbers) for block in distinct):
        notes.append(f"Dropped {counted(repeats, 'repeated cell')} (duplicates).")
    return distinct, copies


def _split(block: ElementBlock, frame: Mesh, notes: list[str]) -> list[ElementBlock]:
    count, corners = block.corners.shape
    if corners == frame.dim + 1:
        return [block]
    if frame.dim == 3:
        notes.append(f"Split {counted(count, *_SOLIDS[corners][:2])} into tetrahedra.")
        return split_solids(block)
    shape = "quadrilateral" if corners == 4 else f"{corners}-sided polygon"
    notes.append(f"Split {counted(count, shape)} into triangles.")
    return split_polygons(block, frame.local_points, frame.points)


def _check_domain(mesh: Mesh, rounding: float, lips: Flags) -> list[str]:
    """Refuse cells that do not tile a domain. Returns the caveats on its shape."""
    cells = np.sort(mesh.cells, axis=1)
    sizes = measure_cells(mesh.local_points, cells)
    check_not_degenerate(mesh.points, cells, sizes, rounding)
    determinants, heights = sizes[:2]
    facets, owners, pieces = match_facets(mesh.points, cells, determinants)
    check_no_contact(mesh.points, mesh.local_points, cells, heights, (facets, owners), rounding, lips)
    return [f"The domain has {pieces:,} separate pieces, which share no facet."] if pieces > 1 else []
