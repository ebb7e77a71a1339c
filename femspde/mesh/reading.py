"""One door for every kind of mesh input."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike, fsdecode
from pathlib import Path
from typing import Any

import meshio
import numpy as np
import skfem
from numpy.typing import ArrayLike

from femspde.errors import LimitError, MeshError
from femspde.mesh.formats.detection import may_be_cut, read_file
from femspde.mesh.formats.objects import from_arrays, from_skfem
from femspde.mesh.formats.through_meshio import from_meshio
from femspde.mesh.level_sets import Equations, on_level_sets
from femspde.mesh.repair.groups import Numbering
from femspde.mesh.repair.named_parts import Selections, indices, with_names
from femspde.mesh.repair.pipeline import repair
from femspde.mesh.repair.raggedness import check_whole
from femspde.mesh.shapes import SHAPES
from femspde.mesh.simplicial import Mesh


def read_mesh(
    source: Any,
    cells: ArrayLike | None = None,
    *,
    boundaries: Selections | None = None,
    subdomains: Selections | None = None,
    merge: bool | None = None,
    curved: bool | Equations = True,
) -> Mesh:
    """Read and check a mesh, and split its cells into simplices. What was repaired is listed in its `notes`.

    Args:
        source: A file's path; the name of a built-in shape ("interval", "square", "cube", "hexagon", "disk" or
            "ball"); a femspde, scikit-fem or meshio mesh; a pair (points, cells); or points (nodes, coordinates),
            with `cells`.
        cells: (cells, corners) point numbers from 0, if `source` holds only the points.
        boundaries: Names to add or replace. Each has a function of the midpoints x (coordinates, n) of the boundary
            facets that is true on the wanted ones, or a row of the source's point numbers for each facet, or a
            scikit-fem source's facet numbers.
        subdomains: Names to add or replace. Each has such a function of the cells' midpoints, or the source's cell
            numbers, or a mask over the source's cells.
        merge: Whether coincident nodes are joined. By default they are, except along a crack that ends inside the
            domain.
        curved: By default the sides of second-order cells are curved, and False makes all sides straight. A dict
            has, for a boundary's name, a function f of x (coordinates, n) that is 0 on it. Its vertices are moved
            there. The key `...` stands for the rest of the boundary.

    Returns:
        The mesh, with the source's names in `boundaries` and `subdomains`, and its arrays in `point_data` and
        `cell_data`.

    Raises:
        MeshError: The source cannot be read, or describes no domain. The message gives the cause and the remedy.
        LimitError: The mesh is too large.

    Example:
        ```python
        import femspde as fs

        triangle = fs.read_mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]])
        square = fs.read_mesh("square", subdomains={"west": lambda x: x[0] < 0.5})
        print(triangle.measure, square.subdomains["west"])
        ```
    """
    if not all(names is None or isinstance(names, Mapping) for names in (boundaries, subdomains)):
        raise MeshError("Give boundaries and subdomains as dictionaries, such as {'left': lambda x: x[0] < 0.1}.")
    if not (merge is None or isinstance(merge, bool | np.bool_)):
        raise MeshError(f"merge must be True, False or None, not {merge!r}.")
    if not isinstance(curved, bool | np.bool_ | Mapping):
        raise MeshError(f"curved must be True, False, or a dict such as {{'rim': lambda x: …}}, not {curved!r}.")
    if cells is not None:
        source = (source, cells)
    try:
        mesh, numbering = _read(
            source, None if merge is None else bool(merge), isinstance(curved, Mapping) or bool(curved)
        )
    except MemoryError:
        raise LimitError("The mesh is too large for the memory that is free. Export a coarser mesh.") from None
    if isinstance(source, skfem.Mesh):
        boundaries = {name: _skfem_facets(source, name, how) for name, how in (boundaries or {}).items()}
    if boundaries or subdomains:
        mesh = with_names(mesh, numbering, boundaries or {}, subdomains or {})
    return on_level_sets(mesh, curved) if isinstance(curved, Mapping) and curved else mesh


def _read(source: Any, merge: bool | None, curved: bool) -> tuple[Mesh, Numbering]:
    if isinstance(source, str) and source in SHAPES:
        source = SHAPES[source]()
    if isinstance(source, Mesh):
        if merge and source.is_slit:
            raise MeshError("This mesh was read with its coincident nodes apart. Read its source with merge=True.")
        cells = np.arange(len(source.cells))
        mesh = source if curved or not source.curves else replace(source, curves=None)
        if mesh.curves and not mesh.curves.fits(mesh):
            raise MeshError("This mesh's points were changed, but not its curved sides. Change its source instead.")
        return mesh, Numbering(np.arange(len(source.points)), cells, cells)
    if isinstance(source, str | PathLike):
        return _read_path(fsdecode(source), merge, curved)
    if isinstance(source, skfem.Mesh):
        return repair(from_skfem(source), merge, curved)
    if isinstance(source, meshio.Mesh):
        return repair(from_meshio(source), merge, curved)
    if isinstance(source, tuple | list) and len(source) == 2:
        return repair(from_arrays(*source), merge, curved)
    raise MeshError(
        f"A {type(source).__name__} is not a mesh. Give a file's path, a shape's name ({', '.join(SHAPES)}), "
        "a scikit-fem or meshio mesh, or both points and cells."
    )


def _read_path(name: str, merge: bool | None, curved: bool) -> tuple[Mesh, Numbering]:
    try:
        path = Path(name).expanduser()
        is_file, is_folder = path.is_file(), bool(name) and path.is_dir()
    except (OSError, RuntimeError) as error:
        raise MeshError(f"Cannot open {name!r}: {error}. Check the path and its permissions.") from None
    if is_folder:
        raise MeshError(f"{name} is a folder (directory), not a mesh file. Give a file inside it.")
    if not is_file:
        raise MeshError(
            f"The mesh file {name!r} was not found. Check the path, or give a built-in shape: {', '.join(SHAPES)}."
        )
    try:
        return _read_file(path, merge, curved)
    except LimitError as error:
        raise LimitError(f"{name}: {error}") from None
    except MeshError as error:
        hint = " Its last line is unfinished, so the file may be cut short." if may_be_cut(path) else ""
        raise MeshError(f"{name}: {error}{hint}") from error.__cause__


def _read_file(path: Path, merge: bool | None, curved: bool) -> tuple[Mesh, Numbering]:
    raw = read_file(path)
    mesh, numbering = repair(raw, merge, curved)
    doubts = check_whole(raw, mesh, may_be_cut(path))
    return replace(mesh, notes=mesh.notes + doubts) if doubts else mesh, numbering


def _skfem_facets(source: skfem.Mesh, name: str, selection: Any) -> Any:
    if callable(selection) or np.ndim(selection) > 1:
        return selection
    return source.facets.T[indices(selection, source.nfacets, f"The boundary {name!r}")]
