"""What a run found for one quantity."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.output.files import PathLike

# A cell of a distribution's grid that is this much narrower than the whole grid only holds a jump.
_JUMP = 2e-6
# A density is smoothed over as many cells as the distribution function takes to rise by so many errors.
_CLEAR = 5


@dataclass(frozen=True, eq=False)
class Estimate:
    """One quantity's value and error, with rmse² = std_error² + bias².

    For a curve, a distribution, or a list of thresholds or levels, each number is an array over `grid`.

    Attributes:
        value: The answer.
        rmse: Its root mean square error, as the run estimates it.
        std_error: The part of the error that comes from sampling.
        bias: The size of the part that comes from the mesh, the time step, the noise modes and any smoothing.
        interval: The low and the high end of the normal confidence interval, each moved out by the bias.
        kind: "mean", "variance", "probability", "quantile", "distribution", "field", "derivative" or "share".
        axis: What `grid` holds: "time", "threshold", "p" or "x". None for one number.
        grid: The points at which the arrays are given. None for one number.

    Example:
        ```python
        result = fs.estimate(fs.models.heat("interval"), {"size": fs.At(fs.Norm(), [0.5, 1])}, rmse=0.1)
        curve = result["size"]
        print(curve.times, curve.value, curve.rmse)
        ```
    """

    value: Any
    rmse: Any
    std_error: Any
    bias: Any
    interval: tuple[Any, Any]
    _: KW_ONLY
    kind: str = field(default="mean", repr=False)
    axis: str | None = field(default=None, repr=False)
    grid: Floats | None = field(default=None, repr=False)

    @property
    def times(self) -> Floats | None:
        """The `grid` of a curve in time, or else None."""
        return self.grid if self.axis == "time" else None

    @property
    def density(self) -> Floats | None:
        """The slope of a distribution function at each point of `grid`, without its jumps. It has no error bar."""
        if self.kind != "distribution" or self.grid is None or len(self.grid) < 2:
            return None
        widths = np.diff(self.grid)
        smooth = widths > _JUMP * np.ptp(self.grid)
        rises, widths, middles = np.diff(self.value)[smooth], widths[smooth], (self.grid[1:] - widths / 2)[smooth]
        # Neighbouring cells are pooled until their rise stands clear of its error.
        reach = np.clip(_CLEAR * np.median(self.rmse) / max(rises.mean(), 1e-300), 0.01, 3)
        pooled = np.exp(-((np.subtract.outer(*[np.arange(len(rises))] * 2) / reach) ** 2) / 2)
        return np.interp(self.grid, middles, (pooled @ rises) / (pooled @ widths))

    def plot(self, path: PathLike | None = None) -> Any:
        """A Matplotlib figure of the value with its interval. It is also saved if a path is given."""
        from femspde.output.answer_plots import plot_estimates  # Matplotlib is slow to import.

        return plot_estimates({"": self}, path)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._compared() == other._compared()

    def __hash__(self) -> int:
        return hash(tuple(np.ravel(self.value).tolist()))

    def _compared(self) -> list[Any]:
        return [_listed(getattr(self, each.name)) for each in fields(self) if each.compare]


def estimate_of(
    value: Any, std_error: Any, bias: Any, confidence: float, limits: tuple[float, float], **about: Any
) -> Estimate:
    """From numbers, or from arrays. The interval stays within the limits. `about` gives the kind, axis and grid."""
    reach = NormalDist().inv_cdf((1 + confidence) / 2) * std_error + bias
    low, high = np.fmax(value - reach, limits[0]), np.fmin(value + reach, limits[1])
    value, rmse, std_error, bias, low, high = map(
        _plain, (value, np.hypot(std_error, bias), std_error, bias, low, high)
    )
    return Estimate(value, rmse, std_error, bias, (low, high), **about)


def as_field(estimate: Estimate, values: Floats | None) -> Estimate:
    """From the estimate of a field's norm. The interval is then that of the distance from the true field."""
    reach = estimate.interval[1] - estimate.value
    return replace(estimate, value=np.nan if values is None else values, interval=(0.0, reach))


def record_of(estimate: Estimate) -> dict[str, Any]:
    """As in `result.json`. One number has no axis or grid there."""
    record = {each.name: _listed(getattr(estimate, each.name)) for each in fields(Estimate)}
    return {name: entry for name, entry in record.items() if entry is not None}


def from_record(record: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of an `Estimate`. JSON has null where a value is unknown, or an error unbounded."""

    def numbers(stored: Any, missing: float) -> Any:
        values = np.array(stored, dtype=float)
        return _plain(np.where(np.isnan(values), missing, values))

    low, high = record["interval"]
    return {
        "value": numbers(record["value"], np.nan),
        **{name: numbers(record[name], np.inf) for name in ("rmse", "std_error", "bias")},
        "interval": (numbers(low, -np.inf), numbers(high, np.inf)),
        "kind": record.get("kind", "mean"),
        "axis": record.get("axis"),
        "grid": numbers(record["grid"], np.nan) if "grid" in record else None,
    }


def _plain(numbers: Any) -> Any:
    return np.asarray(numbers, dtype=float) if np.ndim(numbers) else float(numbers)


def _listed(entry: Any) -> Any:
    if isinstance(entry, tuple):
        return tuple(map(_listed, entry))
    return entry.tolist() if isinstance(entry, np.ndarray) else entry
