"""Pictures of a mesh and of a field on it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from femspde.arrays import Floats, Indices
from femspde.errors import InputError
from femspde.mesh.simplicial import Mesh
from femspde.output.fields import vertex_values
from femspde.output.figures import finish, new_figure, plain_legend
from femspde.output.files import PathLike
from femspde.output.mesh_drawing import draw_line, draw_plane, draw_surface
from femspde.output.placing import flattened, true_to_scale, vector_text
from femspde.output.slicing import plane_slice

LONGEST_LEGEND = 18


def plot_mesh(mesh: Mesh, path: PathLike | None = None) -> Figure:
    """Draw a mesh with its named boundaries, and save it if a path is given.

    Subdomains are shaded in 1-D and 2-D. A 3-D mesh is shown by its surface, from two opposite sides.

    Args:
        mesh: From `read_mesh` or `box`, or a result's.
        path: A file name that ends in .png, .pdf or .svg.

    Returns:
        The Matplotlib figure.

    Example:
        ```python
        fs.plot_mesh(fs.read_mesh("meshes/plate.msh"), "mesh.png")
        ```
    """
    _check_mesh(mesh)
    width, height = {1: (7, 2.4), 2: (7, 5), 3: (10, 4.6)}[mesh.dim]
    figure = new_figure(width, height, f"{len(mesh.points):,} vertices, {len(mesh.cells):,} cells")
    entries = (draw_line, draw_plane, draw_surface)[mesh.dim - 1](figure, mesh)
    if len(entries) > LONGEST_LEGEND:
        hidden = len(entries) - LONGEST_LEGEND + 1
        entries[LONGEST_LEGEND - 1 :] = [(Patch(visible=False), f"and {hidden:,} more")]
    plain_legend(figure, entries, loc="outside right center", frameon=False)
    return finish(figure, path)


def plot_field(
    mesh: Mesh,
    values: Floats,
    path: PathLike | None = None,
    *,
    title: str | None = None,
    normal: Floats | None = None,
    through: Floats | None = None,
) -> Figure:
    """Draw a field on the mesh, and save the picture if a path is given. A 3-D field is shown on a plane.

    Args:
        mesh: The mesh that the field is on, such as `result.mesh`.
        values: One number for each vertex.
        path: A file name that ends in .png, .pdf or .svg.
        title: The text above the picture.
        normal: In 3-D, the plane's normal. By default along z.
        through: In 3-D, a point of the plane. By default the middle of the bounding box.

    Returns:
        The Matplotlib figure.

    Example:
        ```python
        run = fs.simulate(fs.models.heat(), level=2, seed=1)
        fs.plot_field(run.mesh, run.fields["u"], "path.png", title="One path")
        ```
    """
    _check_mesh(mesh)
    values = vertex_values(mesh, values, "The field")
    if not np.isfinite(values).all():
        raise InputError("The field holds NaN or infinite values. Only finite ones can be drawn.")
    if mesh.dim < 3 and (normal is not None or through is not None):
        raise InputError(f"`normal` and `through` choose a slice in 3-D. Leave them out for a {mesh.dim}-D mesh.")
    figure = new_figure(6.4, 4 if mesh.dim == 1 else 5, title)
    axes = figure.add_subplot()
    if mesh.dim == 1:
        along = flattened(axes, mesh.points, mesh.axes)[:, 0]
        # Cell by cell, since the vertices may come in any order and the domain may have gaps.
        axes.add_collection(LineCollection(list(np.column_stack([along, values])[mesh.cells]), capstyle="round"))
        axes.autoscale_view()
    elif mesh.dim == 2:
        _fill(figure, axes, flattened(axes, mesh.points, mesh.axes), mesh.cells, values)
    else:
        _draw_slice(figure, axes, mesh, values, normal, through)
    return finish(figure, path)


def _check_mesh(mesh: object) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(f"Expected a Mesh, not {type(mesh).__name__}. Get one from `read_mesh` or `box`.")


def _fill(figure: Figure, axes: Axes, points: Floats, triangles: Indices, values: Floats) -> None:
    low, high = float(values.min()), float(values.max())
    # A field that is constant up to rounding gets one band, not a picture of the rounding.
    if high - low <= 1e-12 * abs(high):
        levels = low + np.array([-0.5, 0.5]) * (abs(low) or 1)
    else:
        levels = np.asarray(MaxNLocator(24).tick_values(low, high), dtype=float)
    # A plateau that lies exactly on the last level would be left blank.
    margin = 1e-9 * (levels[-1] - levels[0])
    bands = axes.tricontourf(
        Triangulation(points[:, 0], points[:, 1], triangles),
        values.clip(levels[0] + margin, levels[-1] - margin),
        levels=levels,
    )
    true_to_scale(axes, points)
    figure.colorbar(bands, ax=axes, ticks=MaxNLocator(6))


def _draw_slice(
    figure: Figure, axes: Axes, mesh: Mesh, values: Floats, normal: Floats | None, through: Floats | None
) -> None:
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    normal = _vector("normal", (0, 0, 1) if normal is None else normal)
    through = _vector("through", (low + high) / 2 if through is None else through)
    if not normal.any():
        raise InputError("The `normal` of a slice cannot be zero. Give a direction, such as (0, 0, 1).")
    unit = normal / np.linalg.norm(normal)
    points, triangles, on_slice = plane_slice(mesh, values, unit, through)
    if len(triangles) == 0:
        raise InputError(
            f"The plane through {vector_text(through)} with normal {vector_text(normal)} misses the "
            f"domain, which lies between {vector_text(low)} and {vector_text(high)}. "
            "Set `through` to a point inside it."
        )
    _fill(figure, axes, flattened(axes, points, np.linalg.svd(unit[None])[2][1:].T), triangles, on_slice)
    if np.count_nonzero(normal) == 1:
        axis = int(np.flatnonzero(normal)[0])
        axes.set_title(f"{'xyz'[axis]} = {through[axis]:.8g}", fontsize="medium")
    else:
        axes.set_title(f"through {vector_text(through)}, normal {vector_text(unit.round(2))}", fontsize="medium")


def _vector(name: str, given: object) -> Floats:
    try:
        vector = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (3,) or not np.isfinite(vector).all():
        raise InputError(f"`{name}` must be three finite numbers, such as (0, 0, 1), not {given!r}.")
    return vector
