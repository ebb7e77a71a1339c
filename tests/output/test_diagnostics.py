import numpy as np
import pytest

from femspde.errors import InputError
from femspde.output.diagnostics import plot_levels, plot_rates

pytestmark = pytest.mark.filterwarnings("error")

ROWS = [
    {
        "level": index - 1,
        "steps": 4**index,
        "samples": 1000 // 4**index,
        "mean": (-0.25) ** index,
        "variance": 16.0**-index,
        "kurtosis": 5,
        "seconds": 1.0,
        "work": 16**index,
        "fine_mean": 1.0,
        "fine_variance": 1.0,
        "distance": None,
    }
    for index in range(4)
]


def test_the_base_level_is_not_drawn_as_a_difference():
    lines = {line.get_label(): line for line in plot_levels(ROWS).axes[0].lines}
    assert lines["difference"].get_xydata().tolist() == [[0, 1 / 4], [1, 1 / 16], [2, 1 / 64]]
    assert lines["quantity"].get_xdata().tolist() == [-1, 0, 1, 2]


def test_fitted_lines_pass_through_exact_power_laws():
    figure = plot_rates(ROWS, {"alpha": (1, 0.05), "beta": (2, np.nan), "gamma": (2, 0), "distance": None})
    for panel, label in {0: "α = 1.00 ± 0.05", 1: "β = 2.00", 3: "γ = 2.00 ± 0.00"}.items():
        measured, fitted, *references = figure.axes[panel].lines
        assert fitted.get_label() == label
        assert fitted.get_xydata() == pytest.approx(measured.get_xydata())
        slopes = [np.diff(np.log(line.get_xydata()), axis=0)[0] for line in references]
        assert [abs(rise / run) for run, rise in slopes] == pytest.approx([1, 2])


def test_zero_and_missing_values_are_drawn_without_warnings(tmp_path):
    rows = [row | {"variance": 0, "fine_variance": 0, "kurtosis": None, "mean": 0} for row in ROWS]
    plot_levels(rows[:1], tmp_path / "levels.svg", title="$^$")
    plot_rates(rows, {"alpha": (1, 0.1)}, tmp_path / "rates.svg")
    for name in ("levels.svg", "rates.svg"):
        assert "zero or not measured" in (tmp_path / name).read_text(encoding="utf-8")


def test_nothing_to_plot_is_refused():
    with pytest.raises(InputError, match="no levels"):
        plot_levels([])
    with pytest.raises(InputError, match="Choose one of"):
        plot_rates(ROWS, {}, against="width")
