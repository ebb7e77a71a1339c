"""The result of `estimate`, and the files in which it is stored."""

import json
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from femspde.arrays import Floats
from femspde.errors import StorageError
from femspde.mesh.simplicial import Mesh
from femspde.output.records import make_folder, read_fields, write_json
from femspde.output.tables import format_table
from femspde.output.vtk import write_vtu
from femspde.study.setting import Row

FORMAT = "femspde result"
FORMAT_VERSION = 1
_COLUMNS = ("level", "dofs", "steps", "modes", "method", "samples", "mean", "variance", "kurtosis", "seconds")


@dataclass(frozen=True)
class Estimate:
    """One quantity's value. rmse² = std_error² + bias². The interval is the normal one, widened by the bias."""

    value: float
    rmse: float
    std_error: float
    bias: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Result(Estimate):
    """The first quantity's `Estimate`, with all that the run found.

    quantities: an `Estimate` for each quantity, by name.
    levels: a dict for each level in the sum, for the first quantity. The first is the base, the rest differences.
    fields: the mean and variance at the end time, at the vertices of `mesh`.
    """

    converged: bool
    seed: int
    seconds: float
    warnings: list[str]
    quantities: dict[str, Estimate]
    levels: list[Row] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    mesh: Mesh | None = field(repr=False, compare=False)
    fields: dict[str, Floats] = field(repr=False, compare=False)

    def __str__(self) -> str:
        lines = [levels_table(self.levels, _COLUMNS), ""] if self.levels else []
        for name, estimate in self.quantities.items():
            low, high = (_rounded(end, estimate.rmse) for end in estimate.interval)
            lines += [
                f"E[{name}] = {_rounded(estimate.value, estimate.rmse)} ± {estimate.rmse:.2g} (RMSE)",
                f"  statistical error {estimate.std_error:.2g}, bias {estimate.bias:.2g}, "
                f"{100 * self.settings['confidence']:g}% interval [{low}, {high}]",
            ]
        lines.append(
            f"{'Converged' if self.converged else 'NOT converged'} after {self.seconds:.1f} s, seed {self.seed}."
        )
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        """Everything but the mesh and the fields, as in `result.json`."""
        record = {name: value for name, value in vars(self).items() if name not in ("mesh", "fields")}
        quantities = {name: asdict(estimate) for name, estimate in self.quantities.items()}
        return {"format": FORMAT, "format_version": FORMAT_VERSION, **record, "quantities": quantities}

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `result.json`, `fields.vtu` for ParaView, and the diagnostic plots `levels.png`."""
        folder = make_folder(folder)
        write_json(folder / "result.json", self.to_dict())
        if self.mesh is not None:
            write_vtu(folder / "fields.vtu", self.mesh, self.fields)
        if self.levels:
            self.plot(folder / "levels.png")

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """The multilevel diagnostics, as a Matplotlib figure."""
        from femspde.output.diagnostics import plot_levels  # Matplotlib is slow to import.

        return plot_levels(self.levels, path, title=next(iter(self.quantities)))


def load(path: str | PathLike[str]) -> Result:
    """A saved `Result`, from its folder or its `result.json`. It has fields if `fields.vtu` lies beside that."""
    path = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
    try:
        record = json.loads(path.read_bytes())
        if record.pop("format") != FORMAT:
            raise ValueError
        if (version := record.pop("format_version")) > FORMAT_VERSION:
            raise StorageError(f"{path} has format version {version}, from a newer femspde. Upgrade to read it.")
        quantities = {name: Estimate(**_numbers(entry)) for name, entry in record["quantities"].items()}
        beside = path.with_name("fields.vtu")
        mesh, fields = read_fields(beside) if record["levels"] and beside.exists() else (None, {})
        return Result(**record | _numbers(record) | {"quantities": quantities, "mesh": mesh, "fields": fields})
    except OSError as error:
        raise StorageError(f"Cannot read {path}: {error.strerror}. Give the folder of a saved result.") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise StorageError(
            f"{path} is damaged, or is no result of femspde's estimate. Save the result again."
        ) from error


def levels_table(rows: list[Row], columns: tuple[str, ...]) -> str:
    return format_table(columns, [[row[column] for column in columns] for row in rows])


def _numbers(record: dict[str, Any]) -> dict[str, Any]:
    """JSON has null where a value is unknown, or an error unbounded."""

    def number(value: float | None, missing: str) -> float:
        return float(missing if value is None else value)

    errors = {name: number(record[name], "inf") for name in ("rmse", "std_error", "bias")}
    interval = number(record["interval"][0], "-inf"), number(record["interval"][1], "inf")
    return {"value": number(record["value"], "nan"), **errors, "interval": interval}


def _rounded(value: float, error: float) -> str:
    """With the digits that the error leaves, and one more."""
    if not 0 < error < abs(value) < float("inf"):
        return f"{value:.3g}" if error else f"{value:.12g}"
    return f"{value:#.{min(16, len(str(int(min(abs(value) / error, 1e16)))) + 2)}g}".rstrip(".")
