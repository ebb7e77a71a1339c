"""A level of femspde, and the same level as plain arrays for a peer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from peers.scripts import Inputs

import femspde as fs
from femspde.arrays import Floats
from femspde.design.stage import design_of
from femspde.kernels.lane_arrays import LANES
from femspde.levels.sampling import Bundle, PathSampler
from femspde.mlmc import Request, Term
from femspde.noise.increments import NodalExpansion
from femspde.space.finite_elements import FiniteElementSpace


def generator() -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(0))


class OurLevel:
    def __init__(
        self, problem: fs.Problem, method: str, level: int, modes: int | None = None, steps: int | None = None
    ) -> None:
        design = design_of(problem, None, "fem", method, "trapezoidal", "default")
        plan = design.discretization.with_modes(design.hierarchy.plan(level), modes)
        plan = replace(plan, steps=steps or plan.steps)
        self._sampler = PathSampler(design.hierarchy, design.quantities, only=Bundle(plan))
        self._term, self._rng = Term(level, coupled=False), generator()
        self._sampler.prepare(self._term)
        self.solver, mesh = design.discretization.solver(plan), design.ladder.canvas(level)
        space, source = self.solver.space, self.solver.sources[0]
        assert isinstance(space, FiniteElementSpace) and isinstance(source, NodalExpansion)
        # A peer numbers the unknowns as the mesh does.
        self._order = np.argsort(space.vertices)
        self.inputs = Inputs(
            mesh.points,
            mesh.cells,
            space.vertices[self._order],
            problem.diffusivity,
            self.solver.dt,
            plan.steps,
            source.scale * source.columns[self._order].astype(float),
            self.solver.start.fixed[0, self._order, 0],
        )

    def sample(self, count: int) -> None:
        """All that an estimate does for `count` samples of this level, from the normals to the quantity."""
        self._sampler.sample(self._term, Request(count, self._rng))

    def path(self, normals: Sequence[Floats]) -> Floats:
        """(fields, unknowns) after the steps that each noise term's (steps, modes) normals drive."""
        solver, steps = self.solver, len(normals[0])
        state, noise = solver.start.draw([], LANES), solver.empty_noise(steps, LANES)
        solver.fill_noise([np.repeat(values[..., None], LANES, axis=-1) for values in normals], noise)
        solver.advance(state, 0, noise, np.arange(steps), solver.empty_work())
        return state[:, self._order, 0]
