"""Several studies of rates in one figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from femspde.errors import InputError
from femspde.output.diagnostics import RATE_PANELS
from femspde.output.figures import PLAIN, finish, new_figure
from femspde.output.files import PathLike

_VARIABLES = {"dofs": "unknowns", "steps": "steps", "modes": "modes", "work": "work per sample"}


def compare_rates(studies: Mapping[str, Any], path: PathLike | None = None, *, against: str = "dofs") -> Figure:
    """Lay studies of rates over each other: the mean, variance, distance and work of their differences.

    Each line's legend has its slope between its last two levels.

    Args:
        studies: What `rates` returned, by the name that the legend should show.
        path: Where to save the figure too.
        against: "dofs", "steps", "modes" or "work".

    Returns:
        The Matplotlib figure.

    Example:
        ```python
        import femspde as fs

        problem = fs.models.heat("interval")
        studies = {space: fs.rates(problem, levels=2, samples=32, space=space, seed=1) for space in ("fem", "spectral")}
        fs.compare_rates(studies)
        ```
    """
    if not (isinstance(studies, Mapping) and studies and all(hasattr(each, "alpha") for each in studies.values())):
        raise InputError("Give the results of femspde.rates by name, as in {'uniform': first, 'local': second}.")
    if not isinstance(against, str) or against not in _VARIABLES:
        raise InputError(f"Cannot plot against {against!r}. Choose one of: {', '.join(_VARIABLES)}.")
    # A base level has no distance, and is no difference. Without noise no level has a variance.
    rows = {name: [row for row in each.levels if row["distance"] is not None] for name, each in studies.items()}
    panels = [panel for panel in RATE_PANELS if any(row[panel[0]] for own in rows.values() for row in own)]
    if not panels:
        raise InputError("These studies have no differences to plot. Run them with levels=1 or more.")
    lines, columns = (2, 2) if len(panels) == 4 else (1, len(panels))
    figure = new_figure(4.2 * columns, 3.5 * lines)
    for axes, (key, heading, *_) in zip(np.ravel(figure.subplots(lines, columns)), panels, strict=True):
        axes.set(title=heading, xlabel=_VARIABLES[against])
        for number, (name, own) in enumerate(rows.items()):
            shown = [row for row in own if row[key] and row[against]]
            x, y = (np.abs([float(row[each]) for row in shown]) for each in (against, key))
            slope = f", slope {np.log(y[-1] / y[-2]) / np.log(x[-1] / x[-2]):.2f}" if len(set(x[-2:])) == 2 else ""
            if shown:
                axes.loglog(x, y, "o-", color=f"C{number}", label=f"{name}{slope}")
        axes.grid(alpha=0.25)
        for text in axes.legend(fontsize="small").get_texts() if axes.lines else ():
            text.set(**PLAIN)
    return finish(figure, path)
