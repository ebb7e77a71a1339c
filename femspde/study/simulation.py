"""The result of `simulate`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.mesh.simplicial import Mesh
from femspde.output.tables import html_page, html_table

_ARRAYS = ("mesh", "fields", "values", "paths", "inputs")


@dataclass(frozen=True)
class Simulation:
    """Samples on one level. They carry that level's bias, which `estimate` would remove.

    Attributes:
        dofs: The unknowns of one field.
        steps: The time steps.
        modes: The noise modes.
        samples: How many paths were run.
        mean: The first quantity's mean over all samples. For a curve, this and the next two are arrays.
        variance: Its variance.
        std_error: The statistical error of that mean.
        means: Each quantity's mean, by name.
        seconds: On the clock, for sampling alone.
        setup_seconds: For assembly, factors, modes and compiling.
        seed: The seed, with which the same call gives the same paths.
        files: What was written.
        warnings: What the user should know.
        mesh: The level's mesh.
        fields: The first path at the end time, by field, at the vertices of `mesh`.
        values: By name, each quantity's (samples,) values, or (samples, times) for a curve.
        times: The times of `paths`, in rising order.
        paths: By field, a (samples, times, vertices) array. Empty unless `times` were given.
        inputs: By name, what the samples in `values` drew for each random parameter: (samples,) for a number. A field
            is (samples, vertices), for as many samples as `paths` asks for.

    Example:
        ```python
        run = fs.simulate(fs.models.heat("interval"), {"size": fs.Norm()}, level=2, samples=100, times=[0.5, 1])
        print(np.median(run.values["size"]), run.paths["u"].shape)
        ```
    """

    dofs: int
    steps: int
    modes: int
    samples: int
    mean: Any
    variance: Any
    std_error: Any
    means: dict[str, Any]
    seconds: float
    setup_seconds: float
    seed: int
    files: list[str] = field(repr=False)
    warnings: list[str]
    mesh: Mesh = field(repr=False)
    fields: dict[str, Floats] = field(repr=False)
    values: dict[str, Floats] = field(default_factory=dict, repr=False)
    times: list[float] = field(default_factory=list, repr=False)
    paths: dict[str, Floats] = field(default_factory=dict, repr=False)
    inputs: dict[str, Floats] = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        lines = [self._sizes, *(f"Mean of {name}: {_shown(mean, 6)}" for name, mean in self.means.items())]
        if self.samples > 1:
            lines[1] += f" (statistical error {_shown(self.std_error, 2)})"
        lines += [self._timing, *(f"Open {file} in ParaView." for file in self.files if file.endswith(".pvd"))]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        table = html_table(["quantity", "mean"], [[name, _shown(mean, 6)] for name, mean in self.means.items()])
        return html_page([table], f"{self._sizes}. {self._timing}", self.warnings, {})

    def to_dict(self) -> dict[str, Any]:
        """Everything but the mesh, the fields, and each sample's values, path and inputs."""
        record = {name: value for name, value in vars(self).items() if name not in _ARRAYS}
        listed = {name: np.asarray(record[name]).tolist() for name in ("mean", "variance", "std_error")}
        return record | listed | {"means": {name: np.asarray(mean).tolist() for name, mean in self.means.items()}}

    @property
    def _sizes(self) -> str:
        return f"Samples: {self.samples:,}, unknowns: {self.dofs:,}, steps: {self.steps:,}, modes: {self.modes:,}"

    @property
    def _timing(self) -> str:
        return f"Sampling took {self.seconds:.3g} s and set-up {self.setup_seconds:.3g} s, seed {self.seed}."


def _shown(numbers: Any, digits: int) -> str:
    texts = [f"{number:.{digits}g}" for number in np.ravel(numbers)]
    return ", ".join(texts if len(texts) <= 6 else [*texts[:3], "…", *texts[-2:]])
