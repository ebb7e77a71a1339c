"""Pictures of a mesh and of a field on it."""

from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from femspde.arrays import Floats, Indices
from femspde.errors import InputError
from femspde.mesh.simplicial import Mesh
from femspde.output.fields import vertex_values
from femspde.output.figures import finish, new_figure, plain_legend
from femspde.output.files import PathLike
from femspde.output.slicing import plane_slice

# Strong colours for boundaries and pale ones for subdomains. Grey is left for what has no name.
STRONG = [colormaps["tab20"](number)[:3] for number in range(0, 20, 2) if number != 14]
PALE = [colormaps["Pastel2"](number)[:3] for number in range(7)]
LONGEST_LEGEND = 18
# A domain more slender than this is stretched, or nothing could be seen in it.
LONGEST_ASPECT = 20


def plot_mesh(mesh: Mesh, path: PathLike | None = None) -> Figure:
    """Draw a mesh with its named boundaries, and save it if a path is given.

    Subdomains are shaded in 1-D and 2-D. A 3-D mesh is shown by its surface, from two opposite sides.
    """
    _check_mesh(mesh)
    width, height = {1: (7, 2.4), 2: (7, 5), 3: (10, 4.6)}[mesh.dim]
    figure = new_figure(width, height, f"{len(mesh.points):,} vertices, {len(mesh.cells):,} cells")
    entries = (_draw_line, _draw_plane, _draw_surface)[mesh.dim - 1](figure, mesh)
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
    """Draw `values` (vertices,) on the mesh, and save the picture if a path is given.

    A 3-D field is shown on the plane with the given `normal` (default: along z) that passes `through`
    a point (default: the middle of the bounding box).
    """
    _check_mesh(mesh)
    values = vertex_values(mesh, values, "The field")
    if not np.isfinite(values).all():
        raise InputError("The field holds NaN or infinite values. Only finite ones can be drawn.")
    if mesh.dim < 3 and (normal is not None or through is not None):
        raise InputError(
            f"`normal` and `through` choose a slice in 3-D. Leave them out for a {mesh.dim}-D mesh."
        )
    figure = new_figure(6.4, 4 if mesh.dim == 1 else 5, title)
    axes = figure.add_subplot()
    if mesh.dim == 1:
        along = _flattened(axes, mesh.points, mesh.axes)[:, 0]
        # Cell by cell, since the vertices may come in any order and the domain may have gaps.
        axes.add_collection(
            LineCollection(list(np.column_stack([along, values])[mesh.cells]), capstyle="round")
        )
        axes.autoscale_view()
    elif mesh.dim == 2:
        _fill(figure, axes, _flattened(axes, mesh.points, mesh.axes), mesh.cells, values)
    else:
        _draw_slice(figure, axes, mesh, values, normal, through)
    return finish(figure, path)


def _check_mesh(mesh: object) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(f"Expected a Mesh, not {type(mesh).__name__}. Get one from `read_mesh` or `box`.")


def _flattened(axes: Axes, points: Floats, directions: Floats) -> Floats:
    """Coordinates (points, dim) on a line or plane spanned by `directions`; also labels the axes.

    They are the file's own coordinates wherever the line or plane contains that coordinate's axis.
    """
    remaining = directions @ directions.T
    chosen = {}
    for _ in range(directions.shape[1]):
        axis = int(np.argmax(np.round(remaining.diagonal(), 9)))
        chosen[axis] = remaining[axis] / np.linalg.norm(remaining[axis])
        remaining = remaining - np.outer(chosen[axis], chosen[axis])
    for set_label, axis in zip((axes.set_xlabel, axes.set_ylabel), sorted(chosen), strict=False):
        set_label("xyz"[axis] if chosen[axis][axis] > 1 - 1e-12 else f"along {_text(chosen[axis].round(2))}")
    return np.column_stack([points @ chosen[axis] for axis in sorted(chosen)])


def _text(vector: Floats) -> str:
    return "(" + ", ".join(f"{entry + 0.0:.8g}" for entry in vector) + ")"


def _true_to_scale(axes: Axes, points: Floats) -> None:
    extent = np.ptp(points, axis=0)
    axes.set_aspect("equal" if extent.max() < LONGEST_ASPECT * extent.min() else "auto")


def _fill(figure: Figure, axes: Axes, points: Floats, triangles: Indices, values: Floats) -> None:
    low, high = values.min(), values.max()
    # A field that is constant up to rounding gets one band, not a picture of the rounding.
    if high - low <= 1e-12 * abs(high):
        levels = low + np.array([-0.5, 0.5]) * (abs(low) or 1)
    else:
        levels = np.asarray(MaxNLocator(24).tick_values(low, high))
    bands = axes.tricontourf(*points.T, triangles, values.clip(levels[0], levels[-1]), levels=levels)
    _true_to_scale(axes, points)
    figure.set_layout_engine("compressed")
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
            f"The plane through {_text(through)} with normal {_text(normal)} misses the domain, which lies "
            f"between {_text(low)} and {_text(high)}. Set `through` to a point inside it."
        )
    _fill(figure, axes, _flattened(axes, points, np.linalg.svd(unit[None])[2][1:].T), triangles, on_slice)
    if np.count_nonzero(normal) == 1:
        axis = int(np.flatnonzero(normal)[0])
        axes.set_title(f"{'xyz'[axis]} = {through[axis]:.8g}", fontsize="medium")
    else:
        axes.set_title(f"through {_text(through)}, normal {_text(unit.round(2))}", fontsize="medium")


def _vector(name: str, given: object) -> Floats:
    try:
        vector = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (3,) or not np.isfinite(vector).all():
        raise InputError(f"`{name}` must be three finite numbers, such as (0, 0, 1), not {given!r}.")
    return vector


def _draw_line(figure: Figure, mesh: Mesh) -> list[tuple[Artist, str]]:
    axes = figure.add_subplot(yticks=[], ylim=(-1, 1))
    points = np.pad(_flattened(axes, mesh.points, mesh.axes), [(0, 0), (0, 1)])
    entries: list[tuple[Artist, str]] = []
    for (name, facets), colour in zip(mesh.boundaries.items(), cycle(STRONG)):
        entries.append((axes.scatter(*points[facets.ravel()].T, color=colour, s=70, zorder=3), name))
    for (name, members), colour in zip(mesh.subdomains.items(), cycle(PALE)):
        band = LineCollection(list(points[mesh.cells[members]]), colors=[colour], linewidths=12, zorder=0)
        entries.append((axes.add_collection(band), name))
    axes.add_collection(LineCollection(list(points[mesh.cells]), colors="0.3", linewidths=1))
    axes.plot(*points.T, "|", color="0.3")
    return entries


def _draw_plane(figure: Figure, mesh: Mesh) -> list[tuple[Artist, str]]:
    axes = figure.add_subplot()
    points = _flattened(axes, mesh.points, mesh.axes)
    axes.triplot(*points.T, mesh.cells, color="0.4", linewidth=_line_width(len(mesh.cells)))
    axes.add_collection(LineCollection(list(points[mesh.boundary_facets]), colors="0.2", linewidths=1))
    entries: list[tuple[Artist, str]] = []
    for (name, facets), colour in zip(mesh.boundaries.items(), cycle(STRONG)):
        lines = LineCollection(
            list(points[facets]), colors=[colour], linewidths=3, capstyle="round", zorder=3
        )
        entries.append((axes.add_collection(lines), name))
    for (name, members), colour in zip(mesh.subdomains.items(), cycle(PALE)):
        axes.add_collection(
            PolyCollection(points[mesh.cells[members]], facecolors=[colour], antialiased=False)
        )
        entries.append((Patch(color=colour), name))
    _true_to_scale(axes, points)
    return entries


def _draw_surface(figure: Figure, mesh: Mesh) -> list[tuple[Artist, str]]:
    colours = dict.fromkeys(map(tuple, mesh.boundary_facets.tolist()), to_rgb("0.85"))
    entries: list[tuple[Artist, str]] = []
    for (name, facets), colour in zip(mesh.boundaries.items(), cycle(STRONG)):
        colours.update(dict.fromkeys(map(tuple, np.sort(facets, axis=1).tolist()), colour))
        entries.append((Patch(color=colour), name))
    # One collection, because Matplotlib sorts by depth only within a collection.
    triangles = mesh.points[np.array(list(colours))]
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    for panel, (elevation, azimuth) in enumerate([(25, -60), (-25, 120)], start=1):
        axes = figure.add_subplot(1, 2, panel, projection="3d", elev=elevation, azim=azimuth)
        style = {"edgecolors": "0.15", "linewidths": _line_width(len(triangles))}
        axes.add_collection3d(Poly3DCollection(triangles, facecolors=list(colours.values()), **style))
        for axis, name in enumerate("xyz"):
            axes.set(**{f"{name}lim": (low[axis], high[axis]), f"{name}label": name})
        axes.locator_params(nbins=4)
        axes.set_box_aspect(np.maximum(high - low, (high - low).max() / LONGEST_ASPECT), zoom=0.85)
    return entries


def _line_width(triangles: int) -> float:
    return min(0.6, 25 / triangles**0.5)
