"""Everything that is decided before sampling, as one value."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from femspde.design.requirements import Doubt, MeshRequirement
from femspde.levels.discretization import Discretization
from femspde.levels.hierarchy import Hierarchy
from femspde.levels.snapshots import Snapshots
from femspde.machine import require_memory
from femspde.mlmc import Cost
from femspde.problem.problem import Problem
from femspde.problem.quantities import Quantity
from femspde.scheme.plan import Plan
from femspde.space.protocol import Ladder


@dataclass(frozen=True, eq=False)
class Design:
    """Sampling never changes it. An audit that finds the noise's modes too few makes a new one.

    levels: the hierarchy as the user gave it.
    choices: for each topic, what was chosen and why.
    meshes: those that an answer must rest on.
    notes: what the user should know, though it keeps no run from converging.
    collapses: whether the noise takes most of the pilot's paths to nothing, where a path without it stays.
    """

    problem: Problem
    quantities: Mapping[str, Quantity]
    snapshots: Snapshots
    hierarchy: Hierarchy
    levels: Any
    choices: Mapping[str, tuple[str, ...]]
    meshes: tuple[MeshRequirement, ...]
    doubts: tuple[Doubt, ...]
    notes: tuple[str, ...]
    collapses: bool

    @property
    def discretization(self) -> Discretization:
        return self.hierarchy.discretization

    @property
    def ladder(self) -> Ladder:
        return self.discretization.ladder

    def __str__(self) -> str:
        meshes = [f"{each.reason} Level {each.resolved_from} resolves that." for each in self.meshes]
        topics = {**self.choices, "Meshes": meshes, "Doubts": [doubt.reason for doubt in self.doubts]}
        return "\n".join(
            f"{'' if number else topic:<10}{line}"
            for topic, lines in topics.items()
            for number, line in enumerate(lines)
        )

    def with_more_modes(self) -> "Design":
        return replace(self, hierarchy=self.hierarchy.with_more_modes())

    def sizes(self, plan: Plan) -> dict[str, int]:
        """As planned, without building the level."""
        dofs = self.ladder.footprint(plan.resolution).dofs
        modes = [modes or dofs for modes in plan.modes[: len(self.discretization.statement.terms)]]
        return {"dofs": dofs, "steps": plan.steps, "modes": max(modes, default=0)}

    def require_room(self, cost: Cost, plan: Plan, name: str) -> None:
        dofs = self.ladder.footprint(plan.resolution).dofs
        size = f"{dofs:,}" if dofs < 1e12 else f"{dofs:.1e}"
        require_memory(cost.footprint, f"{name}, with {size} unknowns,", "Choose a lower level, or fewer modes.")

    def record(self, **further: Any) -> dict[str, Any]:
        """What a result stores of it."""
        problem, mesh, listed = self.problem, self.problem.mesh, not isinstance(self.levels, str)
        return {
            "about": dict(problem.about),
            "mesh": {
                "dim": mesh.dim,
                "vertices": len(mesh.points),
                "cells": len(mesh.cells),
                "measure": mesh.measure,
            },
            "fields": list(problem.fields),
            "end_time": problem.end_time,
            "calculus": problem.calculus,
            "quantities": list(self.quantities),
            "space": self.ladder.name,
            "method": self.discretization.method,
            "stepper": self.discretization.stepper,
            "hierarchy": [asdict(level) for level in self.levels] if listed else self.levels,
            **further,
        }
