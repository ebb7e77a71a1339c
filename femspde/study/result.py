"""The result of `estimate`, and the files in which it is stored."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import monotonic
from typing import Any

from femspde.activity import doing
from femspde.arrays import Floats
from femspde.atomic import newest, replacing_files
from femspde.errors import InputError, StorageError
from femspde.mesh.repair.wording import counted
from femspde.mesh.simplicial import Mesh
from femspde.output.files import PathLike, result_files, storage_errors
from femspde.output.records import make_folder, read_fields, write_json
from femspde.output.reports import answers_html, answers_text, write_curves
from femspde.output.tables import format_table, html_page, html_table
from femspde.output.vtk import TimeSeries, write_vtu
from femspde.study.answer import Estimate, from_record, record_of
from femspde.study.term_rows import Row

FORMAT = "femspde result"
FORMAT_VERSION = 3
_COLUMNS = ("level", "dofs", "steps", "modes", "method", "samples", "mean", "variance", "kurtosis", "seconds")
_RECORDED = ("converged", "seed", "seconds", "warnings", "levels", "settings", "versions")


class UnknownNameError(InputError, KeyError):
    __str__ = InputError.__str__  # A KeyError would put its message in quotes.


@dataclass(frozen=True, eq=False)
class Result(Estimate):
    """All that a run of `estimate` found. It is also the first quantity's `Estimate`, with `value`, `rmse` and so on.

    `result["name"]` gives any quantity's `Estimate`. In a notebook, a result shows as a table.

    Attributes:
        converged: Whether every quantity met its RMSE. If not, `warnings` says why.
        seed: The seed, with which the same call gives the same numbers.
        seconds: The time on the clock.
        warnings: What the user should know, each with what to do about it.
        quantities: An `Estimate` for each quantity, by name.
        levels: A dict for each term of the sum, for the first quantity. The first is the base, the rest differences.
            For a curve they are those of its last point. For a probability or a quantile they are those of the
            smoothed indicator, and for a variance those of the squared distance from the mean.
        settings: What was asked for.
        versions: Of femspde and its libraries.
        mesh: The finest mesh of the run.
        fields: The mean and the variance at the end time, and any maps of `exceed`, at the vertices of `mesh`.
        series: For each of the `times` that `estimate` was given, the same fields at that time.
        audit: What the finer paths found for the first quantity: their sizes, their `gap` from the sum with its
            `std_error`, and what the cells could hide (`unresolved`). None if the run ended before its audit.

    Example:
        ```python
        result = fs.estimate(fs.models.heat("interval"), {"size": fs.Norm(), "middle": fs.PointValue(0.5)}, rmse=0.1)
        print(result)
        print(result["middle"].interval)
        ```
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
    series: dict[float, dict[str, Floats]] = field(default_factory=dict, repr=False, compare=False)
    audit: Row | None = field(default=None, repr=False)

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.quantities:
            raise UnknownNameError(
                f"This result has no quantity {name!r}. Choose from: {', '.join(map(repr, self.quantities))}."
            )
        return self.quantities[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.quantities)

    def __str__(self) -> str:
        lines = [levels_table(self.levels, self._columns), ""] if self.levels else []
        if audit := self.audit:
            paths, steps = counted(audit["samples"], "path"), counted(audit["steps"], "step")
            lines += [
                f"Audit: {paths} with {audit['dofs']:,} unknowns and {steps} differ{'s' * (audit['samples'] == 1)} "
                f"from the sum by {audit['gap']:.2g} ± {audit['std_error']:.2g}.",
                "",
            ]
        lines += [answers_text(self.quantities, self.settings["confidence"]), self._verdict]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        levels = html_table(self._columns, [[row[column] for column in self._columns] for row in self.levels])
        tables = answers_html(self.quantities, self.settings["confidence"])
        return html_page(tables, self._verdict, self.warnings, {"The terms of the sum": levels} if self.levels else {})

    def to_dict(self) -> dict[str, Any]:
        """Everything but the mesh and the fields, as in `result.json`."""
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            **record_of(self),
            **{name: getattr(self, name) for name in _RECORDED},
            "quantities": {name: record_of(estimate) for name, estimate in self.quantities.items()},
            "series": list(self.series),
            "audit": self.audit,
        }

    def save(self, folder: PathLike) -> None:
        """Write `result.json`, `fields.vtu` for ParaView, and the diagnostic plots `levels.png`.

        Curves and distributions also go to `curves.csv` and `curves.png`, and fields in time to `fields.pvd`.
        They replace an earlier result in the folder all at once.
        """
        save(self, folder)

    def plot(self, path: PathLike | None = None) -> Any:
        """A Matplotlib figure, which is also saved if a path is given.

        It shows each curve with its band, and each distribution with its density. If every quantity is one number,
        it is `plot_levels`.
        """
        from femspde.output.answer_plots import plot_estimates  # Matplotlib is slow to import.

        return plot_estimates(self._curves, path) if self._curves else self.plot_levels(path)

    def plot_levels(self, path: PathLike | None = None) -> Any:
        """The diagnostics of the terms of the sum, as a Matplotlib figure. It is also saved if a path is given."""
        from femspde.output.diagnostics import plot_levels

        return plot_levels(self.levels, path, title=next(iter(self.quantities)))

    @property
    def _curves(self) -> dict[str, Estimate]:
        return {name: each for name, each in self.quantities.items() if each.grid is not None and len(each.grid)}

    @property
    def _columns(self) -> tuple[str, ...]:
        return _COLUMNS + ("weight",) * any(row.get("weight", 1) != 1 for row in self.levels)

    @property
    def _verdict(self) -> str:
        return f"{'Converged' if self.converged else 'NOT converged'} after {self.seconds:.1f} s, seed {self.seed}."


@doing("saving")
def save(result: Result, folder: PathLike, started: float | None = None) -> Result:
    """Returns what was saved. Given when the run `started`, on the clock of `monotonic`, its seconds include this."""
    folder = make_folder(folder)
    with storage_errors(folder), replacing_files(folder, result_files(folder)) as draft:
        if result.mesh is not None:
            write_vtu(draft / "fields.vtu", result.mesh, result.fields)
        if result.mesh is not None and result.series:
            frames = TimeSeries(draft, "fields", result.mesh)
            for time, fields in result.series.items():
                frames.write(time, fields)
        if result.levels:
            result.plot_levels(draft / "levels.png")
        if result._curves:
            write_curves(draft / "curves.csv", result._curves)
            result.plot(draft / "curves.png")
        if started is not None:
            result = replace(result, seconds=monotonic() - started)
        write_json(draft / "result.json", result.to_dict())
    return result


def load(path: PathLike, with_fields: bool = True) -> Result:
    """A saved `Result`, from its folder or its `result.json`. It has the fields whose files lie beside that."""
    path = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
    try:
        record = json.loads(newest(path).read_bytes())
        if record["format"] != FORMAT:
            raise ValueError
        if (version := record["format_version"]) > FORMAT_VERSION:
            raise StorageError(f"{path} has format version {version}, from a newer femspde. Upgrade to read it.")
        beside = newest(path.with_name("fields.vtu"))
        mesh, fields = read_fields(beside) if with_fields and record["levels"] and beside.exists() else (None, {})
        times = record.get("series", ()) if with_fields else ()
        frames = {time: newest(path.with_name(f"fields_{n:06d}.vtu")) for n, time in enumerate(times)}
        if missing := sum(not frame.exists() for frame in frames.values()):
            record["warnings"].append(
                f"The fields of {missing} of the {len(times)} times are missing from {path.parent}. Run again."
            )
        return Result(
            **from_record(record),
            **{name: record[name] for name in _RECORDED},
            quantities={name: Estimate(**from_record(entry)) for name, entry in record["quantities"].items()},
            audit=record.get("audit"),
            mesh=mesh,
            fields=fields,
            series={time: read_fields(frame)[1] for time, frame in frames.items() if frame.exists()},
        )
    except OSError as error:
        raise StorageError(f"Cannot read {path}: {error.strerror}. Give the folder of a saved result.") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise StorageError(
            f"{path} is damaged, or is no result of femspde's estimate. Save the result again."
        ) from error


def levels_table(rows: list[Row], columns: tuple[str, ...]) -> str:
    return format_table(columns, [[row[column] for column in columns] for row in rows])
