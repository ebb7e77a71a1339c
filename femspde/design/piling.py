"""What a velocity from mesh data does to a tracer, if it is not free of divergence."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
from skfem.helpers import dot, grad

from femspde.functions import UserFunction
from femspde.mesh.interpolant import Interpolant
from femspde.mesh.refinement import refine
from femspde.problem.problem import Statement
from femspde.space.assembly import Assembly
from femspde.space.elements import Linear
from femspde.space.forms import Forms
from femspde.space.operator import Operator
from femspde.space.transport import Flow, inflow_facets

# By dimension: the vertices of a mesh whose refinement is solved on within about a second.
_WORTH_REFINING = (100_000, 20_000, 1500)
# A tracer that strays by less than this share is within what such data are usually good for.
_NOTABLE = 0.1


def piling_up(statement: Statement) -> list[str]:
    """A warning for each such field that is far from it."""
    notes = []
    for operator in dict.fromkeys(statement.operators):
        velocity = operator.velocity
        if isinstance(velocity, UserFunction) and isinstance(velocity.function, Interpolant):
            least, most = _range_of_a_tracer(statement, operator)
            if max(most - 1, 1 - least) > _NOTABLE:
                notes.append(
                    f"The velocity of {statement.fields[statement.operators.index(operator)]!r} comes from mesh data "
                    "that are far from free of divergence. It piles the field up where it converges, and thins it "
                    f"elsewhere: a tracer that is 1 at the start and in the inflow comes to lie between about "
                    f"{max(least, 0):.2f} and {most:.2f}, and farther apart on finer meshes. If the flow should be "
                    "incompressible, export it from a finer mesh, or give it as the curl of a stream function."
                )
    return notes


def _range_of_a_tracer(statement: Statement, operator: Operator) -> tuple[float, float]:
    """After one implicit step over the run. A flow from finite elements may fail only on a finer mesh than its own."""
    assert operator.velocity is not None
    mesh = statement.mesh
    if len(mesh.points) <= _WORTH_REFINING[mesh.dim - 1]:
        mesh = refine(mesh)[0]
    elif len(mesh.points) > 2**mesh.dim * _WORTH_REFINING[mesh.dim - 1]:
        return 1.0, 1.0
    elements = Linear(mesh, operator.radial)
    assembly, forms = Assembly(elements, (operator,)), Forms(elements, 2)
    flow = Flow(forms, elements, operator.velocity)
    carrying, upwind = (
        flow.matrix(assembly.open_facets),
        flow.upwinding(forms.diffusivity(operator.diffusivity, True), 1),
    )
    matrix = (
        carrying + assembly.stiffness[0] + forms.matrix(lambda u, v: dot(flow.values, grad(u)) * dot(upwind, grad(v)))
    )
    matrix += assembly.capacity(operator) * (0 if operator.steady else 1 / statement.problem.end_time)
    held = assembly.pinned[0].copy()
    held[inflow_facets(mesh, assembly.open_facets, operator.velocity)] = True
    free = np.flatnonzero(~held & (assembly.same == np.arange(len(held))))
    folding = sp.csr_array((np.ones(len(held)), (np.arange(len(held)), assembly.same)), (len(held),) * 2)[:, free]
    change = np.nan_to_num(spsolve(sp.csc_array(folding.T @ matrix @ folding), -folding.T @ carrying.sum(axis=1)))
    return 1 + float(change.min(initial=0)), 1 + float(change.max(initial=0))
