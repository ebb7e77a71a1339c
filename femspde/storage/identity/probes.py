"""What a user's function computes on fixed inputs, spread over the domain, the run and a wide range of states.

Changing any input here makes every stored checkpoint look like that of another problem.
"""

import hashlib
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import skfem

from femspde.arrays import Floats
from femspde.functions import UserFunction
from femspde.mesh.simplicial import Mesh
from femspde.problem.coefficients import per_field
from femspde.problem.parameters import RandomNumber
from femspde.problem.problem import Problem

# A function of the fields or the time is evaluated at 25,000 places in all, which is less than one block of samples.
_CALLS, _POINTS, _SAMPLES = 48, 128, 4
# A function of x alone is evaluated only once a level in a run, so it may be slow.
_STATIC_CALLS = 16
# Each call has one range of states, so that a function that raises outside its own range still answers inside it.
_RANGES = [(0, 1), (-1, 1), (0.4, 0.6), (0, 1e-3), (1, 4), (-4, 0), (0, 30), (-30, 30), (0, 1e3), (-1e5, 1e5)]
# Processors round the last bits of exp or sin differently, and a run may resume on another node of a cluster.
_BITS = 26

# What a function takes by position, by where it stands in the problem. Any other takes the fields.
_SLOTS = {
    "Additive.scale": (),
    "Kernel.function": ("x", "y"),
    "Modes.variances": ("k",),
    "Series.coefficients": ("k",),
    "Spectral.eigenvalues": ("k",),
    "Problem.initial": ("x",),
    **{f"{of}.{name}": ("x",) for of in ("Problem", "Coupling") for name in ("diffusivity", "reaction", "velocity")},
}
_ON_BOUNDARY = ("Dirichlet.value", "Neumann.flux", "Robin.coefficient", "Robin.flux")
_EXTRAS = ("x", "t", "k", "dw", "integral", "grad")


class Probes:
    def __init__(self, problem: Problem) -> None:
        self._mesh: Mesh = problem.mesh
        self._fields, self._end_time = tuple(problem.fields), float(problem.end_time)
        self._ranges: list[tuple[float, float]] = list(_RANGES)
        self._ranges += self._near(problem.initial)

    def answers(self, function: Any, role: str) -> str:
        """A hash of the function's results. Where it raises, the kind of error is its result."""
        hasher = hashlib.sha256()
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            for result in self._results(function, role):
                for part in _flattened(result):
                    hasher.update(part)
        return hasher.hexdigest()

    def _results(self, function: Any, role: str) -> Iterator[Any]:
        if isinstance(function, skfem.BilinearForm):
            yield _attempt(self._assembled, function)
            return
        for slots in self._slots(role):
            bound = _attempt(UserFunction, function, role, slots, [name for name in _EXTRAS if name not in slots])
            if isinstance(bound, UserFunction):
                static = not bound.uses("t", "k", "dw", *self._fields)
                for call in range(_STATIC_CALLS if static else _CALLS):
                    yield _attempt(bound, self._arguments(call, role, slots))
                return

    def _slots(self, role: str) -> list[tuple[str, ...]]:
        """The ways in which a function in this role may be called."""
        if role == "Modes.functions":
            return [("x",), ("k", "x")]
        if role == "Random.function":
            return [("w",), *(tuple(f"w{i + 1}" for i in range(count)) for count in range(2, 9))]
        return [("x",) if role in _ON_BOUNDARY else _SLOTS.get(role, self._fields)]

    def _arguments(self, call: int, role: str, slots: tuple[str, ...]) -> dict[str, Any]:
        # NumPy promises never to change the stream of this generator.
        rng = np.random.RandomState(call)
        x, y = self._points(rng, call, role in _ON_BOUNDARY), self._points(rng, call, False)
        k = np.arange(1.0, _POINTS * (call + 1) + 1)
        beside_fields = slots == self._fields or role == "Additive.scale"
        low, high = (-4, 4) if role == "Random.function" else self._ranges[call % len(self._ranges)]
        shape = (_POINTS, _SAMPLES) if beside_fields else (_POINTS,)
        return {name: rng.uniform(low, high, shape) for name in slots} | {
            "x": x[..., None] if beside_fields else x,
            # Every other call pairs a point with one close by, where a short correlation has not died out.
            **({"y": x + (y - x) * 0.5 ** (call % 2 * call)} if role == "Kernel.function" else {}),
            "t": self._end_time * call / (_CALLS - 1),
            "k": call + 1 if role.startswith("Modes.") else k[:_POINTS, None] if beside_fields else k,
            "dw": rng.uniform(-1, 1, shape),
            "integral": lambda values: self._mesh.measure * np.broadcast_to(values, shape).mean(axis=0),
            "grad": lambda values: np.array([values - np.roll(values, axis + 1, 0) for axis in range(len(x))]),
        }

    def _points(self, rng: np.random.RandomState, call: int, on_boundary: bool) -> Floats:
        """(coordinates, points) in cells, or in boundary facets. A small named part gets its turn like the whole."""
        mesh = self._mesh
        if on_boundary:
            parts = [mesh.boundary_facets, *(facets for _, facets in sorted(mesh.boundaries.items()))]
        else:
            parts = [mesh.cells, *(mesh.cells[cells] for _, cells in sorted(mesh.subdomains.items()))]
        part = parts[0 if call % 2 else call // 2 % len(parts)]
        part = part if len(part) else parts[0]
        corners = mesh.points[part[(rng.random_sample(_POINTS) * len(part)).astype(int)]]
        weights = rng.dirichlet(np.ones(part.shape[1]), _POINTS)
        # Relative to one corner, so that a point of a flat side stays exactly on it.
        return (corners[:, 0] + (weights[..., None] * (corners - corners[:, :1])).sum(axis=1)).T

    def _near(self, initial: Any) -> list[tuple[float, float]]:
        """The range of the initial values. A table of temperatures may reach only from 280 to 320."""
        ranges = []
        for entry in per_field(initial, self._fields, "initial value") or [initial]:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                values = next(self._results(entry, "Problem.initial"), None) if callable(entry) else entry
                found = _attempt(lambda given: _rounded(np.asarray(given, float)), values)
            if isinstance(found, np.ndarray) and found.size and np.isfinite(found).all():
                margin = np.abs(found).max() / 64
                ranges.append((found.min() - margin, found.max() + margin))
        return ranges

    def _assembled(self, form: Any) -> Floats:
        """The form's matrix on some cells of the mesh."""
        mesh = self._mesh
        cells = np.unique(np.linspace(0, len(mesh.cells) - 1, 8 * _POINTS).astype(int))
        local = mesh.to_skfem()
        basis = skfem.CellBasis(local, local.elem(), elements=cells)
        position = np.tensordot(mesh.axes, basis.global_coordinates().value, 1) + mesh.origin[:, None, None]
        return form.coo_data(basis, x=skfem.DiscreteField(position)).data


def quantiles_of(distribution: Any) -> list[Any]:
    arguments = [getattr(distribution, name, None) for name in ("args", "kwds")]
    return ["distribution", arguments, _rounded(RandomNumber(distribution)(np.linspace(-6, 6, 4097)))]


def _attempt(function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        return type(error.__cause__ or error).__name__


def _flattened(result: Any) -> Iterator[bytes]:
    if isinstance(result, Mapping):
        result = sorted(([str(name), entry] for name, entry in result.items()), key=lambda item: item[0])
    if isinstance(result, list | tuple):
        for entry in result:
            yield from _flattened(entry)
        return
    values = result if isinstance(result, str) else _attempt(np.asarray, result, float)
    yield values.encode() if isinstance(values, str) else _rounded(values).astype("<f8").tobytes()


def _rounded(values: Floats) -> Floats:
    """To `_BITS` bits of each value, or of a typical one if that is larger: a zero may come out as 1e-17."""
    values = np.nan_to_num(values.ravel(), nan=np.pi, posinf=1e300, neginf=-1e300)
    sizes = np.sort(np.abs(values))
    exponents = np.frexp(np.maximum(np.abs(values), sizes[len(sizes) * 3 // 4] if len(sizes) else 0))[1]
    return np.ldexp(np.rint(np.ldexp(values, _BITS - exponents)), exponents - _BITS) + 0.0
