"""Drawing a mesh in each dimension. Each function returns the entries of the legend."""

from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from femspde.mesh.simplicial import Mesh
from femspde.output.placing import LONGEST_ASPECT, flattened, true_to_scale

# Strong colours for boundaries and pale ones for subdomains. Grey is left for what has no name.
STRONG = [colormaps["tab20"](number)[:3] for number in range(0, 20, 2) if number != 14]
PALE = [colormaps["Pastel2"](number)[:3] for number in range(7)]


def draw_line(figure: Figure, mesh: Mesh) -> list[tuple[Artist, str]]:
    axes = figure.add_subplot(yticks=[], ylim=(-1, 1))
    points = np.pad(flattened(axes, mesh.points, mesh.axes), [(0, 0), (0, 1)])
    entries: list[tuple[Artist, str]] = []
    for (name, facets), colour in zip(mesh.boundaries.items(), cycle(STRONG)):
        entries.append((axes.scatter(points[facets, 0], points[facets, 1], color=colour, s=70, zorder=3), name))
    for (name, members), colour in zip(mesh.subdomains.items(), cycle(PALE)):
        band = LineCollection(list(points[mesh.cells[members]]), colors=[colour], linewidths=12, zorder=0)
        entries.append((axes.add_collection(band), name))
    axes.add_collection(LineCollection(list(points[mesh.cells]), colors="0.3", linewidths=1))
    axes.plot(*points.T, "|", color="0.3")
    return entries


def draw_plane(figure: Figure, mesh: Mesh) -> list[tuple[Artist, str]]:
    axes = figure.add_subplot()
    points = flattened(axes, mesh.points, mesh.axes)
    axes.triplot(*points.T, mesh.cells, color="0.4", linewidth=_line_width(len(mesh.cells)))
    axes.add_collection(LineCollection(list(points[mesh.boundary_facets]), colors="0.2", linewidths=1))
    entries: list[tuple[Artist, str]] = []
    for (name, facets), colour in zip(mesh.boundaries.items(), cycle(STRONG)):
        lines = LineCollection(list(points[facets]), colors=[colour], linewidths=3, capstyle="round", zorder=3)
        entries.append((axes.add_collection(lines), name))
    for (name, members), colour in zip(mesh.subdomains.items(), cycle(PALE)):
        axes.add_collection(
            PolyCollection(list(points[mesh.cells[members]]), zorder=0, facecolors=[colour], antialiased=False)
        )
        entries.append((Patch(color=colour), name))
    true_to_scale(axes, points)
    return entries


def draw_surface(figure: Figure, mesh: Mesh) -> list[tuple[Artist, str]]:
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
        axes.locator_params(nbins=3)
        axes.set_box_aspect(np.maximum(high - low, (high - low).max() / LONGEST_ASPECT), zoom=0.85)
    return entries


def _line_width(triangles: int) -> float:
    return min(0.6, 25 / triangles**0.5)
