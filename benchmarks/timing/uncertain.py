"""A matrix for each sample, and the flow through a lognormal square, beside what a user would write."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

import femspde as fs
from femspde.arrays import Floats
from femspde.design.stage import design_of
from femspde.draws import DrawnField, Draws, using
from femspde.kernels.lane_arrays import LANES
from femspde.levels.level import Level
from timing.clock import best_seconds, difference
from timing.report import MISSING, Table

LENGTH = 0.3
LOGNORMAL = fs.Random(np.exp, fs.Kernel(lambda x, y: np.exp(-np.abs(x - y).sum(axis=0) / LENGTH)))
DARCY = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))


def run(quick: bool, folder: Path | None) -> list[Table]:
    of_matrices = (
        "Milliseconds for each sample, to assemble −∇·(k ∇u) = 1 from a k for each cell and to solve it. `splu` and "
        "CHOLMOD keep the pattern and the order, and assemble by one sparse product."
    )
    of_flows = (
        "Processor seconds on one core, with the set-up. The script has circulant embedding, scikit-fem and Giles's "
        "multilevel loop. Its time grows at least as 1 / RMSE²."
    )
    return [
        Table("A matrix for each sample", [_matrices(level) for level in ((1,) if quick else (3, 5))], of_matrices),
        Table("The flow through a lognormal square", [*map(_flow, (0.1,) if quick else (0.02, 0.01))], of_flows),
    ]


def _matrices(level: int) -> dict[str, Any]:
    problem = fs.Problem("square", parameters={"k": LOGNORMAL}, diffusivity=lambda k: k, drift=1, steady=True)
    discretization = design_of(problem).discretization
    space: Any = discretization.ladder.space(discretization.plan(Level(refinements=level)).resolution)
    operator = space.operator()
    sites, free = operator.forms[0].inside, ~operator.pinned
    k, state = np.exp(np.random.default_rng(0).standard_normal((len(sites), LANES))), np.zeros((1, space.size, LANES))
    # The values on the cells are given, so that drawing them is no part of the time.
    draws = Draws({}, {"k": DrawnField(lambda *_: k, [], lambda _: [])})
    load = np.repeat((free * space.node_weights)[:, None], LANES, axis=1)

    def ours() -> Floats:
        with using(draws):
            return operator.solver.solve(operator.at(state, 0.0).stiffness, load)

    mesh = skfem.MeshTri(np.ascontiguousarray(space.mesh.points.T), np.ascontiguousarray(space.mesh.cells.T))
    nodes = space.vertices[free]
    # Minimum degree does best from a numbering row by row.
    order = np.lexsort(mesh.p[:, nodes])
    first = splu(_kept(mesh, nodes[order])(k[:, 0]), "MMD_AT_PLUS_A", options={"SymmetricMode": True})
    order = order[first.perm_c.argsort()]
    matrix, right = _kept(mesh, nodes[order]), load[free, 0][order]
    works: dict[str, Callable[[], Floats]] = {
        "splu": lambda: splu(matrix(k[:, 0]), "NATURAL", 0, options={"SymmetricMode": True}).solve(right)
    }
    with suppress(ImportError):
        from sksparse.cholmod import analyze

        factor = analyze(matrix(k[:, 0]))
        works["CHOLMOD"] = lambda: factor.cholesky_inplace(matrix(k[:, 0])) or factor(right)
    gap = max(difference(name, work(), ours()[free, 0][order], 1e-8) for name, work in works.items())
    seconds = best_seconds(works | {"ours": ours}, 5)
    each = seconds["ours"] / LANES
    return {
        "Unknowns": len(nodes),
        "femspde, ms": 1e3 * each,
        "splu, ms": 1e3 * seconds["splu"],
        "Ratio": seconds["splu"] / each,
        "CHOLMOD, ms": 1e3 * seconds["CHOLMOD"] if "CHOLMOD" in seconds else MISSING,
        "Difference": gap,
    }


def _kept(mesh: skfem.MeshTri, nodes: Any) -> Callable[[Floats], sp.csc_array]:
    """From a k for each cell to the matrix of these nodes."""
    local = DARCY.coo_data(skfem.Basis(mesh, mesh.elem()), k=1.0)
    numbers = np.full(mesh.nvertices, -1)
    numbers[nodes] = np.arange(len(nodes))
    rows, columns = numbers[local.indices]
    # Right angles leave zeros, which would only add to the fill.
    inside, cells = (rows >= 0) & (columns >= 0) & (np.abs(local.data) > 1e-12), np.arange(len(rows)) % mesh.nelements
    keys, places = np.unique(columns[inside] * len(nodes) + rows[inside], return_inverse=True)
    assembly = sp.csr_array((local.data[inside], (places, cells[inside])))
    starts = np.searchsorted(keys, np.arange(len(nodes) + 1) * len(nodes)).astype(np.int32)
    indices = (keys % len(nodes)).astype(np.int32)
    return lambda k: sp.csc_array((assembly @ k, indices, starts))


def _flow(rmse: float) -> dict[str, Any]:
    sides = {"left": fs.Dirichlet(1), "right": fs.Dirichlet(0), ...: fs.Neumann()}
    problem = fs.Problem("square", diffusivity=LOGNORMAL, boundary=sides, steady=True)
    fs.estimate(problem, fs.Flux("right"), rmse=0.1, seed=0, workers=1, progress=False)  # This loads the kernels.
    start = time.process_time()
    ours = fs.estimate(problem, fs.Flux("right"), rmse=rmse, seed=1, workers=1, progress=False).value
    middle = time.process_time()
    theirs = _textbook(rmse, np.random.default_rng(1))
    seconds = middle - start, time.process_time() - middle
    difference("The script", theirs, ours, 4 * math.sqrt(2) * rmse / ours)
    return {
        "RMSE": rmse,
        "femspde": f"{ours:.4f}",
        "Script": f"{theirs:.4f}",
        "femspde, s": seconds[0],
        "Script, s": seconds[1],
        "Ratio": seconds[1] / seconds[0],
    }


def _textbook(rmse: float, rng: np.random.Generator) -> float:
    """Half the mean square error goes to the variance, and half to a bias of first order."""
    samples: list[list[float]] = [[], [], []]
    wanted = np.full(3, 32)
    while True:
        for level, own in enumerate(samples):
            own += [_difference(level, rng) for _ in range(wanted[level] - len(own))]
        means, variances = (np.array([*map(moment, samples)]) for moment in (np.mean, np.var))
        costs = 1 + 4.0 ** np.arange(len(samples)) / 20  # Small meshes cost what their Python calls do.
        wanted = np.ceil(2 / rmse**2 * np.sqrt(variances / costs) * np.sqrt(variances * costs).sum()).astype(int)
        if (wanted > 1.01 * np.array([*map(len, samples)])).any():
            continue
        if max(abs(means[-1]), abs(means[-2]) / 2) <= rmse / math.sqrt(2):
            return float(means.sum())
        samples, wanted = [*samples, []], np.append(wanted, 32)


def _difference(level: int, rng: np.random.Generator) -> float:
    cells = 4 * 2**level
    normals = rng.standard_normal((2 * cells, 2 * cells))
    field = scipy.fft.irfft2(_amplitudes(cells) * scipy.fft.rfft2(normals))[: cells + 1, : cells + 1]
    return _flow_through(field) - (_flow_through(field[::2, ::2]) if level else 0)


@cache
def _amplitudes(cells: int) -> Floats:
    lags = np.minimum(np.arange(2 * cells), np.arange(2 * cells, 0, -1)) / cells
    return np.sqrt(scipy.fft.rfft2(np.exp(-np.add.outer(lags, lags) / LENGTH)).real)


def _flow_through(field: Floats) -> float:
    basis, left, held = _square(len(field) - 1)
    matrix = DARCY.assemble(basis, k=np.exp(np.asarray(basis.interpolate(field.ravel()))))
    head = skfem.solve(*skfem.condense(matrix, x=left, D=held))
    return float(left @ (matrix @ head))


@cache
def _square(cells: int) -> tuple[skfem.Basis, Floats, Any]:
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    return skfem.Basis(mesh, mesh.elem()), 1.0 * (mesh.p[0] == 0), np.flatnonzero(mesh.p[0] % 1 == 0)
