"""The matrices of a whole system, C du/dt = −S u, where S need not be symmetric or keep the fields apart."""

from dataclasses import replace
from functools import cache

import numpy as np
from skfem.helpers import dot, grad

from femspde.arrays import Floats, Sparse
from femspde.space.assembly import Assembly
from femspde.space.elements import barycentric_of
from femspde.space.forms import Forms, mean_diffusivity
from femspde.space.nodal_basis import NodalBasis
from femspde.space.operator import Operator, fixed_pieces
from femspde.space.sparse_resolvent import System
from femspde.space.transport import Flow, inflow_facets
from femspde.space.varying import varying_of

# Where the flow enters with no prescribed value, one layer of cells gets this many times δ |b|² as diffusivity in place
# of upwinding. With it, no mode grew on the stock meshes at cell Péclet numbers up to 10⁴.
INFLOW_DIFFUSION = 2.0


def assembled(basis: NodalBasis, fixed_only: bool) -> System:
    """On all the nodes of the elements, and stabilized for this basis. `fixed_only` omits what a `WeakForm` has."""
    assembly = basis.assembly
    forms = Forms(assembly.elements, 2 if assembly.elements.degree == 1 else 5)

    @cache
    def equation(operator: Operator) -> tuple[Sparse, Sparse, list[Sparse]]:
        terms = [*map(_fixed_part, operator.terms)] if fixed_only and operator.varying else operator.terms
        flows = [None if term.velocity is None else Flow(forms, assembly.elements, term.velocity) for term in terms]
        mass, blocks = assembly.mass, [forms.stiffness(term) for term in terms]
        capacity = assembly.capacity(operator, fixed_only)
        # A Robin term goes with the diffusive flux, so it acts on the field that diffuses.
        blocks[operator.terms.index(operator.diffusion or operator)] += assembly.robin_matrix(operator, fixed_only)
        blocks = [
            block + flow.matrix(assembly.crossed_facets(operator)) if flow else block
            for block, flow in zip(blocks, flows, strict=True)
        ]
        if flows[0] is None:
            return mass, capacity, blocks
        upwind = flows[0].upwinding(_diffusivity(forms, assembly, operator), basis.width)
        taper = taper_at_vertices(basis, operator)[forms.basis.mesh.t.T] @ barycentric_of(forms.basis.X).T
        if (taper < 1 - 1e-9).any():
            added = INFLOW_DIFFUSION * assembly.elements.degree * (1 - taper) * dot(upwind, flows[0].values)
            blocks[0] += forms.matrix(lambda u, v: added * dot(grad(u), grad(v)))
            upwind = upwind * taper
        for number, (term, flow) in enumerate(zip(terms, flows, strict=True)):
            blocks[number] += _residual(forms, upwind, forms.numbers(term.reaction), flow)
        mass = mass + _residual(forms, upwind, np.ones(()), None)
        if not operator.has_capacity:
            return mass, mass, blocks
        return mass, capacity + _residual(forms, upwind, forms.numbers(operator.capacity), None), blocks

    system = System([], {})
    for row, operator in enumerate(assembly.operators):
        mass, capacity, blocks = equation(operator)
        system.masses.append(mass)
        if operator.has_capacity:
            system.capacities[row] = capacity
        for column, block in zip([row, *(field for field, _ in operator.links)], blocks, strict=True):
            system.blocks[row, column] = block + system.blocks.get((row, column), 0)
    return system


def form_diffusivity(assembly: Assembly, operator: Operator) -> float:
    """From a form's action on linear functions."""
    return mean_diffusivity(assembly.stiffness[assembly.operators.index(operator)], assembly.elements)


def taper_at_vertices(basis: NodalBasis, operator: Operator) -> Floats:
    """1, but 0 where the flow enters with no prescribed value, or may do so.

    The upwinded mass matrix would not be positive there.
    """
    assembly, facets = basis.assembly, basis.assembly.open_facets
    if operator.velocity is not None and not varying_of(operator.velocity):
        facets = inflow_facets(assembly.mesh, facets, operator.velocity)
    entering = np.zeros(len(assembly.elements))
    entering[facets[~assembly.pinned[assembly.operators.index(operator)][facets].all(axis=1)]] = 1
    return 1 - basis.embedding @ (basis.embedding.T @ entering > 0)


def _fixed_part(term: Operator) -> Operator:
    diffusivity, reaction = fixed_pieces(term.diffusivity), fixed_pieces(term.reaction)
    return replace(term, diffusivity=diffusivity, reaction=reaction, velocity=None)


def _diffusivity(forms: Forms, assembly: Assembly, operator: Operator) -> Floats:
    """What the flow is measured against."""
    if operator.form is None:
        return forms.diffusivity(operator.diffusivity, signed=not operator.diffuses)
    return np.full(forms.points.shape[:2], form_diffusivity(assembly, operator))


def _residual(forms: Forms, upwind: Floats, rate: Floats, flow: Flow | None) -> Sparse:
    """∇·(b u) + r u, tested with δ b·∇v. Leaving out the diffusion errs by δ κ, which has the elements' order."""
    if flow is None:
        return forms.matrix(lambda u, v: rate * u * dot(upwind, grad(v)))
    rate = rate + flow.divergence
    return forms.matrix(lambda u, v: (dot(flow.values, grad(u)) + rate * u) * dot(upwind, grad(v)))
