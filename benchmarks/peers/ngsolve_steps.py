"""NGSolve's own assembly and direct solvers, on the same mesh."""

from collections.abc import Callable
from dataclasses import replace

import ngsolve
import numpy as np
from netgen import meshing

from femspde.arrays import Floats
from peers.scripts import Inputs, anderson_path

SOLVERS = ("sparsecholesky", "umfpack")


def anderson_in_ngsolve(inputs: Inputs, solver: str, intensity: float) -> Callable[[Floats], Floats]:
    """As `anderson_path`. Its vectors hold all vertices, so that no step has to pick the free ones."""
    ngsolve.SetNumThreads(1)
    count, mesh = len(inputs.points), meshing.Mesh(dim=2)
    mesh.AddPoints(np.column_stack([inputs.points, np.zeros(count)]))
    mesh.AddElements(dim=2, index=mesh.AddRegion("domain", dim=2), data=inputs.cells.astype(np.int32), base=0)
    space = ngsolve.H1(ngsolve.Mesh(mesh), order=1)
    u, v = space.TnT()
    diffusion = inputs.dt / 2 * inputs.diffusivity * ngsolve.grad(u) * ngsolve.grad(v)
    mass = ngsolve.BilinearForm(u * v * ngsolve.dx).Assemble().mat
    form = ngsolve.BilinearForm((u * v + diffusion) * ngsolve.dx, symmetric=solver == "sparsecholesky").Assemble()
    is_free = np.isin(np.arange(count), inputs.free)
    inverse = form.mat.Inverse(ngsolve.BitArray(is_free.tolist()), inverse=solver)
    source, load, solution = (mass.CreateColVector() for _ in range(3))
    given, solved = source.FV().NumPy(), solution.FV().NumPy()

    def resolvent(z: Floats) -> Floats:
        given[:] = z
        mass.Mult(source, load)
        inverse.Mult(load, solution)
        return solved.copy()

    modes, initial = np.zeros((count, inputs.modes.shape[1])), np.zeros(count)
    modes[is_free], initial[is_free] = inputs.modes, inputs.initial
    path = anderson_path(replace(inputs, modes=modes, initial=initial), resolvent, intensity)
    return lambda normals: path(normals)[is_free]
