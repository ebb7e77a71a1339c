"""The matrices of a whole system, B du/dt = −S u, where S need not be symmetric or keep the fields apart."""

from functools import cache

import numpy as np
from skfem.helpers import dot, grad

from femspde.arrays import Floats, Sparse
from femspde.space.elements import barycentric_of
from femspde.space.forms import Forms, mean_diffusivity
from femspde.space.nodal_basis import NodalBasis
from femspde.space.operator import Coefficient, Operator
from femspde.space.sparse_resolvent import System
from femspde.space.transport import Flow, inflow_facets

# Where the flow enters with no prescribed value, one layer of cells gets this many times δ |b|² as diffusivity in place
# of upwinding. With it, no mode grew on the stock meshes at cell Péclet numbers up to 10⁴.
_INFLOW_DIFFUSION = 2.0


def assembled(basis: NodalBasis) -> System:
    """On all the nodes of the elements, and stabilized for this basis."""
    assembly = basis.assembly
    forms = Forms(assembly.elements, 2 if assembly.elements.degree == 1 else 5)

    @cache
    def equation(operator: Operator) -> tuple[Sparse, list[Sparse]]:
        terms = [operator, *(link for _, link in operator.links)]
        flows = [None if term.velocity is None else Flow(forms, assembly.elements, term.velocity) for term in terms]
        mass, blocks = assembly.mass, [forms.stiffness(term) for term in terms]
        # A Robin term goes with the diffusive flux, so it acts on the field that diffuses.
        blocks[terms.index(operator.diffusion or operator)] += assembly.robin_matrix(operator)
        blocks = [
            block + flow.matrix(assembly.open_facets) if flow else block
            for block, flow in zip(blocks, flows, strict=True)
        ]
        if flows[0] is None or operator.velocity is None:
            return mass, blocks
        upwind = flows[0].upwinding(_diffusivity(forms, operator), basis.width)
        taper = _taper(basis, forms, operator, operator.velocity)
        if (taper < 1 - 1e-9).any():
            added = _INFLOW_DIFFUSION * assembly.elements.degree * (1 - taper) * dot(upwind, flows[0].values)
            blocks[0] += forms.matrix(lambda u, v: added * dot(grad(u), grad(v)))
            upwind = upwind * taper
        for number, (term, flow) in enumerate(zip(terms, flows, strict=True)):
            blocks[number] += _residual(forms, upwind, forms.numbers(term.reaction), flow)
        return mass + _residual(forms, upwind, np.ones(()), None), blocks

    system = System([], {})
    for row, operator in enumerate(assembly.operators):
        mass, blocks = equation(operator)
        system.masses.append(mass)
        for column, block in zip([row, *(field for field, _ in operator.links)], blocks, strict=True):
            system.blocks[row, column] = block + system.blocks.get((row, column), 0)
    return system


def _diffusivity(forms: Forms, operator: Operator) -> Floats:
    """What the flow is measured against. A form's is taken from its action on linear functions."""
    if operator.form is None:
        return forms.diffusivity(operator.diffusivity, signed=not operator.diffuses)
    return np.full(forms.points.shape[:2], mean_diffusivity(forms.stiffness(operator), forms.elements))


def _taper(basis: NodalBasis, forms: Forms, operator: Operator, velocity: Coefficient) -> Floats:
    """(cells, points): 1, but falling to 0 where the flow enters with no prescribed value.

    The upwinded mass matrix would not be positive there.
    """
    assembly = basis.assembly
    facets = inflow_facets(assembly.mesh, assembly.open_facets, velocity)
    entering = np.zeros(len(assembly.elements))
    entering[facets[~assembly.pinned[assembly.operators.index(operator)][facets].all(axis=1)]] = 1
    at_vertices = basis.embedding @ (basis.embedding.T @ entering > 0)
    return 1 - at_vertices[forms.basis.mesh.t.T] @ barycentric_of(forms.basis.X).T


def _residual(forms: Forms, upwind: Floats, rate: Floats, flow: Flow | None) -> Sparse:
    """∇·(b u) + c u, tested with δ b·∇v. Leaving out the diffusion errs by δ κ, which has the elements' order."""
    if flow is None:
        return forms.matrix(lambda u, v: rate * u * dot(upwind, grad(v)))
    rate = rate + flow.divergence
    return forms.matrix(lambda u, v: (dot(flow.values, grad(u)) + rate * u) * dot(upwind, grad(v)))
