"""What a finite element space costs, from its size alone. `benchmarks/timing/solids.py` holds it to measurements."""

import math

from femspde.space.operator import Operator
from femspde.space.protocol import Footprint

# By degree and dimension: entries in a row of the mass matrix, and the work and bytes of building, for each node.
_STENCIL = {1: (3.0, 7.0, 15.0), 2: (4.0, 11.5, 28.0)}
_MESH_WORK = {1: (2e3, 1.4e4, 5e4), 2: (2e3, 1e4, 3e4)}
_MESH_MEMORY = {1: (600, 1700, 8000), 2: (600, 1700, 5000)}


def footprint_of(
    operators: tuple[Operator, ...], dim: int, degree: int, dofs: int, nodes: int, subspace: bool
) -> Footprint:
    """A Galerkin `subspace` has wider stencils than a mesh."""
    stencil = _STENCIL[degree][dim - 1]
    # Entries in a row of the factor L, fitted on the built-in shapes.
    fill = (1, max(2, 3.2 * math.log2(dofs + 1) - 16), max(3, 2.4 * dofs**0.455))[dim - 1]
    if degree == 2:
        fill = (1.5, 1.15 * fill, 5.5 * dofs**0.385)[dim - 1]
    if subspace and dim > 1:
        stencil, fill = (1.7 if dim == 2 else 3) * stencil, 1.5 * fill
    fill *= (1 + 0.25 * len(operators[0].periods)) * (len(operators) if operators[0].symbol else 1)
    symmetric = all(operator.is_symmetric for operator in operators)
    return Footprint(
        dofs=dofs,
        solve_work=nodes + dofs * (0.06 if dofs < 2000 else 0.09) * (stencil + 2 * fill),
        transform_work=0.0,
        mode_work=0.025 * nodes,
        mesh_work=2e6 + nodes * _MESH_WORK[degree][dim - 1] * (1 if symmetric else 2.5),
        factor_work=1e6 + dofs * (500 + 120 * fill + (0.15 if symmetric else 0.45) * fill**2),
        mesh_memory=nodes * _MESH_MEMORY[degree][dim - 1],
        factor_memory=int(dofs * (100 + 36 * fill)),
        nodes=nodes,
    )
