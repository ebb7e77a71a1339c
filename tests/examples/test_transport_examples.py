import meshio
import numpy as np
import pytest

import femspde as fs


def last_frame(folder):
    return meshio.read(sorted((folder / "path").glob("solution_*.vtu"))[-1])


def test_pollutant(example, tmp_path):
    example("pollutant", "--rmse", 0.1, "--level", 0)
    assert 0.05 < fs.load(tmp_path).value < 0.95
    frame = last_frame(tmp_path)
    along, values = frame.points[:, 0], frame.point_data["u"].ravel()
    # The flow carries it past the pier, and next to nothing diffuses back to the inlet.
    assert values[along > 2].max() > 10 * np.abs(values[along < 0.1]).max()
    assert (tmp_path / "sample.png").exists()


def test_phase_separation(example, tmp_path):
    example("phase_separation", "--width", 0.1, "--end-time", 0.1, "--rmse", 0.1, "--level", 1)
    frame = last_frame(tmp_path)
    x, y = frame.points[:, :2].T
    values = frame.point_data["u"].ravel()[np.lexsort((y, x))].reshape(17, 17)
    assert values[0] == pytest.approx(values[-1])
    assert values[:, 0] == pytest.approx(values[:, -1])
    assert values[1:, 1:].mean() == pytest.approx(0, abs=1e-5)
    assert 0.1 < fs.load(tmp_path).value < 1
