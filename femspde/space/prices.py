"""What a finite element space costs, from its size alone. `benchmarks/timing/solids.py` holds it to measurements."""

import math

from femspde.kernels.lane_arrays import LANES
from femspde.space.linear_solver import DirectSolver
from femspde.space.operator import Operator
from femspde.space.protocol import Footprint

# By degree and dimension: entries in a row of the mass matrix, and the work and bytes of building, for each node.
_STENCIL = {1: (3.0, 7.0, 15.0), 2: (4.0, 11.5, 28.0)}
_MESH_WORK = {1: (2e3, 1.4e4, 5e4), 2: (2e3, 1e4, 3e4)}
_MESH_MEMORY = {1: (600, 1700, 8000), 2: (600, 1700, 5000)}
# Likewise the products that assemble a diffusivity from its values at the sites.
_ASSEMBLY = {1: (4, 18, 96), 2: (14, 108, 300)}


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
    solver = DirectSolver.cost(dofs, stencil, fill, symmetric)
    varies = any(operator.varying for operator in operators)
    assembly = _ASSEMBLY[degree][dim - 1] * nodes * (1 if symmetric else 1 + dim**2) * varies
    return Footprint(
        dofs=dofs,
        solve_work=nodes + solver.solve_work,
        transform_work=0.0,
        mode_work=0.025 * nodes,
        mesh_work=2e6 + nodes * _MESH_WORK[degree][dim - 1] * (1 if symmetric else 2.5) + 300 * assembly,
        factor_work=solver.factor_work,
        mesh_memory=nodes * _MESH_MEMORY[degree][dim - 1] + int(50 * assembly),
        factor_memory=solver.factor_memory,
        nodes=nodes,
        refactor_work=solver.refactor_work + assembly,
        sample_work=solver.sample_work + 0.15 * assembly + 3 * stencil * nodes,
        sample_memory=solver.sample_memory + int(LANES * 8 * (4 * stencil * nodes + 0.3 * assembly)),
    )
