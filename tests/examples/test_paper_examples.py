import json

import numpy as np
import pytest
from support import ROOT, slope

SMOOTHNESS = {"s=3d/5": 0.6, "s=3d/4": 0.75, "s=d": 1, "s=3d/2": 1.5}
REFERENCE = ROOT.parent / "shared" / "reference" / "paper-figures.json"


def published():
    lines = (ROOT / "examples" / "paper_points.txt").read_text().splitlines()
    rows = [line.split() for line in lines if not line.startswith("#")]
    return {(int(dim), curve, label): np.array(values, float) for dim, curve, label, *values in rows}


def exact_difference(dim, smoothness, modes, steps=4096):
    """Figure 1 from the moment equations over all of [0, 1]. Only the added modes differ."""
    k = np.arange(1.0, np.ceil(np.sqrt(2) * modes) + 1)
    rate, g, mean = k ** (2 / dim), k**-0.51, k ** (-0.51 - 2 / dim)
    square, decay = mean**2, np.exp(-rate / steps)
    gain, largest = rate**-smoothness * (1 - decay**2) / (2 * rate), 0
    for _ in range(steps):
        largest = max(largest, square[modes:].sum())
        source = g**2
        source[1:] += square[:-1] + 2 * g[1:] * mean[:-1]
        square, mean = decay**2 * square + gain * source, decay * mean
    return np.sqrt(largest)


def test_paper_figures(example, tmp_path):
    example("paper_figures", "--quick", "--samples", 128)
    figures, paper = json.loads((tmp_path / "figures.json").read_text()), published()
    for dim in (1, 2, 3):
        first, second = figures["figure1"][f"d={dim}"], figures["figure2"][f"d={dim}"]
        for label, share in SMOOTHNESS.items():
            modes, differences = zip(*first[label], strict=True)
            assert slope(modes, differences) == pytest.approx(-min(1 + share * dim, 2) / dim, abs=0.15)
            # The step's own error is up to 10 %, and the samples' 3 %.
            assert differences[3] == pytest.approx(exact_difference(dim, share * dim, modes[3]), rel=0.2)
            assert second["ratio"][label][-1][1] < second["ratio"][label][0][1] <= 1
        for curve, factor in (("antithetic", 1.5), ("standard", 2.5)):
            steps, values = np.transpose(second[curve])
            assert steps[:4].tolist() == [2, 4, 8, 16]
            assert np.abs(np.log(values / paper[dim, curve, "s=3d/4"][: len(values)])).max() < np.log(factor)
    assert {file.name for file in tmp_path.iterdir()} == {"figure1.png", "figure2.png", "figures.json"}


@pytest.mark.skipif(not REFERENCE.exists(), reason="needs the paper's points in full precision")
def test_the_paper_s_points_are_copied_faithfully():
    reference = json.loads(REFERENCE.read_text())
    for (dim, curve, label), values in published().items():
        points = reference["figure1"][f"d={dim}"] if curve == "difference" else reference["figure2"][f"d={dim}"][curve]
        np.testing.assert_allclose(
            values, np.transpose(points[label] if isinstance(points, dict) else points)[1], rtol=5e-4
        )


def test_fem_vs_spectral(example, tmp_path):
    example("fem_vs_spectral", "--quick")
    studies = json.loads((tmp_path / "comparison.json").read_text())
    for space in ("fem", "spectral"):
        runs = studies["time"][space]
        for (rmse, _), value in zip(runs["points"], runs["values"], strict=True):
            assert abs(value - 0.74768) < 3 * rmse  # from the second-moment equations
        assert studies["error"][space]["measured"] < -0.5
        antithetic, milstein = (studies["variance"][f"{space}, {name}"] for name in ("antithetic", "milstein"))
        assert antithetic["points"][-1][1] < milstein["points"][-1][1]
    assert (tmp_path / "comparison.png").exists()
    errors = {
        title: {space: line["points"][-1][1] for space, line in lines.items()}
        for title, lines in json.loads((tmp_path / "degrees.json").read_text()).items()
    }
    assert errors["2-D, smooth noise"]["P2"] < errors["2-D, smooth noise"]["P1"] / 5
    assert errors["2-D, rough noise"]["P2"] > errors["2-D, rough noise"]["P1"] / 2
