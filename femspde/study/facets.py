"""When the straight facets of a mesh may matter more than the error that was asked for."""

from collections.abc import Mapping, Sequence

import numpy as np

from femspde.mesh.faceting import cut_off_by_facets
from femspde.mesh.repair.wording import place
from femspde.mesh.simplicial import Mesh
from femspde.study.answer import Estimate

# ∫u on a disk or a ball goes with about the square of the measure.
_SENSITIVITY = 2.0


def about_facets(
    mesh: Mesh, estimates: Mapping[str, Estimate], rmse: Sequence[float] | None, relative: float | None
) -> list[str]:
    """One warning, or none."""
    share, where = cut_off_by_facets(mesh)
    sizes = [float(np.abs(each.value).max(initial=0)) for each in estimates.values()]
    allowed = [max(each, (relative or 0) * size) for each, size in zip(rmse or [0.0] * len(sizes), sizes, strict=True)]
    if not any(_SENSITIVITY * share * size > most for size, most in zip(sizes, allowed, strict=True)):
        return []
    return [
        f"The boundary looks like a curve in straight facets, as at {place(where)}. They miss about {100 * share:.2g}% "
        "of the domain, and the stated error leaves that out. If the true side is curved, save the mesh at second "
        "order, or give its equation with read_mesh(curved=…)."
    ]
