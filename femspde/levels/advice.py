"""When a run with linear elements would be much cheaper with quadratic ones."""

from collections.abc import Mapping

from femspde.levels.discretization import Discretization
from femspde.levels.regularity import mixed_order
from femspde.mesh.report import is_convex

# With this many nodes across the domain, the two degrees err about equally. From there the errors fall like h² and
# h^order, which matches the eigenvalues of `heat` on the square and the cube to 15% in h.
_CROSSOVER = 4
_LEAST_SAVING = 3.0
_NOTICED_WORK = 5e9


def advice_on_degree(discretization: Discretization, work: Mapping[int, float], shortfall: float = 1.0) -> list[str]:
    """One sentence, or none.

    work: counted nanoseconds on each resolution, with the set-up.
    shortfall: the bias in space over what was allowed, if the run stopped short.
    """
    ladder, statement, dim = discretization.ladder, discretization.statement, discretization.dim
    if ladder.name != "fem" or not work or statement.operators[0].all_nodes:
        return []
    across = {resolution: ladder.footprint(resolution).dofs ** (1 / dim) + 1 for resolution in work}
    finest, further = max(work), min(max(shortfall, 1.0), 1e3) ** 0.5
    linear = sum(work.values()) + work[finest] * (further**dim - 1)
    if linear < _NOTICED_WORK:
        return []
    # A re-entrant corner limits both degrees alike, and leaves P2 only its smaller constant.
    order = min(mixed_order(statement), 4.0 if is_convex(statement.mesh) else 2.5)
    enough = _CROSSOVER * (further * across[finest] / _CROSSOVER) ** (2 / max(order, 2))
    shrunk = sum(spent * min(1.0, enough / across[resolution]) ** dim for resolution, spent in work.items())
    # P2 has more entries in a row.
    saving = linear / (1.4 * (shrunk + work[finest] * max(0.0, (enough / across[finest]) ** dim - 1)))
    if saving < _LEAST_SAVING:
        return []
    return [
        "Most of this run's work goes into fine meshes. Elements of degree 2 should need much less: "
        "try --degree 2, or space=FiniteElements(degree=2)."
    ]
