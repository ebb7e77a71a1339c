"""Where in a mesh the error of the quantities arises, as the pilot measures it.

The pilot runs with a node at the middle of each edge. By how much it departs there from the mean of the two ends is
what the edge misses of the fields. The same of a dual solution says how much the quantities feel that. The error is
the product of the two, in the norm of the operator (the dual-weighted residual of Becker and Rannacher).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices
from femspde.design.pilot import visited_states
from femspde.kernels.lane_arrays import LANES, as_block
from femspde.mesh.refinement import Edges
from femspde.mesh.simplicial import Mesh
from femspde.problem.quantities import Quantity
from femspde.scheme.solver import Solver
from femspde.space.finite_elements import FiniteElementSpace

# The shares of the steps after which the fields count. What a start has left by then is all that matters of it.
_LOOKS = (0.5, 0.75, 1.0)


@dataclass(frozen=True, eq=False)
class LocalErrors:
    """In the order of `edges`.

    on_edges: as shares of the product of the two solutions' norms.
    of_energy: the same for a quantity whose dual solution is the field itself, as that of a conductance is.
    """

    mesh: Mesh
    edges: Edges
    on_edges: Floats
    of_energy: Floats

    @cached_property
    def on_cells(self) -> Floats:
        own: Indices = self.edges.with_midpoints(self.mesh.cells)[:, self.mesh.dim + 1 :] - len(self.mesh.points)
        return (self.on_edges / np.bincount(own.ravel()))[own].sum(axis=1)

    @cached_property
    def around_vertices(self) -> Floats:
        return self._around(self.on_edges)

    @property
    def at_worst(self) -> Floats:
        """Around each vertex, for any quantity."""
        return np.maximum(self.around_vertices, self._around(self.of_energy))

    def _around(self, on_edges: Floats) -> Floats:
        return np.bincount(self.edges.ends.ravel(), np.repeat(on_edges, 2)).astype(np.float64)


# It gives None once the pilots have had their share of work, or if their paths fail.
Measure = Callable[[Mesh], LocalErrors | None]


def local_errors(
    mesh: Mesh, space: FiniteElementSpace, pilot: Solver, quantities: Sequence[Quantity]
) -> LocalErrors | None:
    """`space` is the pilot's, whose nodes are the vertices and then the midpoints. None if its paths fail."""
    if not (states := visited_states(pilot, _LOOKS, least=1)):
        return None
    edges, vertices = Edges(mesh), len(mesh.points)
    surplus = sp.hstack([-edges.prolongation[vertices:], sp.eye_array(len(edges.ends))], format="csr") @ space.embedding
    # A steady state is that after the time which diffusion takes to cross the domain.
    duration = space.crossing_time if pilot.statement.steady else pilot.end_time
    (errors, energy), duals = np.zeros((2, len(edges.ends))), _duals(space, states[-1], quantities, duration)
    for field, stiffness in enumerate(space.assembly.stiffness):
        norm = stiffness + space.assembly.capacity(space.assembly.operators[field]) / duration
        paths, on_space = np.hstack([state[field] for state in states]), space.embedding.T @ norm @ space.embedding
        of_paths, of_duals = (np.abs((each * (on_space @ each)).sum(axis=0)) + 1e-300 for each in (paths, duals[field]))
        missed = ((surplus @ paths) ** 2).sum(axis=1) / of_paths.sum()
        felt = ((surplus @ duals[field]) ** 2 / of_duals).max(axis=1)
        errors += np.abs(norm.diagonal()[vertices:]) * np.sqrt(missed * felt)
        # A conductance knows nothing of the field's level, such as 273 K, which would swell the norm.
        varying = (whole := space.embedding @ paths) - whole.mean(axis=0)
        of_slopes = abs(np.vdot(varying, stiffness @ varying)) + 1e-12 * of_paths.sum()
        energy += np.abs(stiffness.diagonal()[vertices:]) * missed * of_paths.sum() / of_slopes
    return LocalErrors(mesh, edges, errors, energy) if np.isfinite(errors).all() and errors.any() else None


def _duals(space: FiniteElementSpace, state: Floats, quantities: Sequence[Quantity], end_time: float) -> Floats:
    """(fields, size, loads): one implicit step over the whole run, from where the quantities read the fields.

    Any quantity may read everywhere, evenly or as a square does. The tilt keeps a symmetry from hiding a corner.
    """
    sizes, names = space.mass.diagonal(), {*space.mesh.subdomains, *space.mesh.boundaries}
    along = space.elements.local_points[space.vertices]
    loads = [1 + along @ 0.6 ** np.arange(along.shape[1]) / np.abs(along).max() / 2]
    for instant in {each.instant.key: each.instant for each in quantities}.values():
        if (point := getattr(instant, "point", None)) is not None:
            loads += [space.point_weights(each) / sizes for each in np.array(point, np.float64, ndmin=2)]
        elif (part := getattr(instant, "over", None)) in names:
            loads.append(space.integral_weights(part) / sizes)
    # Further loads share the lanes.
    columns = np.column_stack([sum(loads[first :: LANES - 1]) for first in range(min(len(loads), LANES - 1))])
    given = as_block(np.concatenate([np.broadcast_to(columns, (len(state), *columns.shape)), state[..., :1]], axis=2))
    given[space.pinned] = 0
    duals = as_block(given.copy())
    space.resolvent(end_time).update(duals, given, None, (1.0, 0.0, 0.0))
    return duals[..., : columns.shape[1] + 1]
