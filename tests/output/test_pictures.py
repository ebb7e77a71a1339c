from dataclasses import replace

import numpy as np
import pytest

from femspde.errors import InputError
from femspde.mesh.shapes import box
from femspde.output.pictures import plot_field, plot_mesh
from femspde.output.slicing import plane_slice

# As mathtext this does not parse, and as a label it would be left out of a legend.
AWKWARD = "_cost in $^$"


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_pictures_are_saved_with_names_as_they_are(tmp_path, dim):
    mesh = box([1] * dim, 2)
    mesh = replace(mesh, boundaries={AWKWARD: mesh.boundaries["left"]})
    figure = plot_mesh(mesh, tmp_path / "mesh.png")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [AWKWARD]
    assert (tmp_path / "mesh.png").read_bytes().startswith(b"\x89PNG")
    plot_field(mesh, mesh.points[:, 0], tmp_path / "field.svg", title=AWKWARD)
    assert AWKWARD in (tmp_path / "field.svg").read_text(encoding="utf-8")


def test_a_plane_along_the_axes_is_drawn_in_file_coordinates():
    mesh = box((2, 3))
    mesh = replace(mesh, points=np.insert(mesh.points + 10, 1, 7, axis=1))
    axes = plot_field(mesh, np.zeros(25)).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "z")
    assert (axes.get_xlim(), axes.get_ylim()) == ((10, 12), (10, 13))


@pytest.mark.parametrize(
    ("normal", "height", "area"),
    [((0, 0, 1), height, 1) for height in (0, 0.3, 0.5, 1)]
    + [((1, 1, 1), 0.5, 0.75 * 3**0.5), ((1, -1, 0), 0.5, 2**0.5)],
)
def test_a_slice_of_the_cube_has_the_right_area_and_values(normal, height, area):
    mesh = box((1, 1, 1))
    normal, through = np.array(normal) / np.linalg.norm(normal), np.array([0.5, 0.5, height])
    points, triangles, values = plane_slice(mesh, mesh.points @ [1, 2, 3], normal, through)
    edges = points[triangles[:, 1:]] - points[triangles[:, :1]]
    assert np.abs(np.cross(edges[:, 0], edges[:, 1]) @ normal).sum() / 2 == pytest.approx(area)
    assert (points - through) @ normal == pytest.approx(0)
    assert values == pytest.approx(points @ [1, 2, 3])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mesh": "cube.msh"}, "read_mesh"),
        ({"values": np.zeros(7)}, "8 vertices"),
        ({"values": np.full(8, np.nan)}, "NaN"),
        ({"normal": (0, 0, 0)}, "zero"),
        ({"normal": "z"}, "three finite numbers"),
        ({"through": (0, 0, 2)}, "misses the domain"),
        ({"mesh": box(1, 7), "normal": (0, 0, 1)}, "slice in 3-D"),
        ({"path": "picture.doc"}, "format"),
        ({"path": 3}, "file name"),
    ],
)
def test_bad_input_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        plot_field(**{"mesh": box((1, 1, 1), 1), "values": np.arange(8), **change})
