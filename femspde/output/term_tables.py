"""The terms of a multi-index sum, as tables of mesh against time step."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from femspde.output.figures import finish, new_figure
from femspde.output.files import PathLike

# Colours span at most so many powers of ten, or means that are only rounding would take them all.
_DECADES = 8


def plot_terms(rows: Sequence[Mapping[str, Any]], path: PathLike | None = None, title: str | None = None) -> Figure:
    """A cell for each term, darker where the number is larger. A mean that is extrapolated shows its weight."""
    dofs = {row["level"]: row["dofs"] for row in sorted(rows, key=lambda row: row["level"])}
    levels, steps = list(dofs), sorted({row["steps"] for row in rows})
    figure = new_figure(2 * (1.4 + 0.8 * max(len(steps), 4)), 2 * (1.0 + 0.42 * max(len(levels), 4)), title)
    for axes, key in zip(figure.subplots(2, 2).flat, ("mean", "variance", "samples", "seconds"), strict=True):
        sizes = np.log10([max(abs(row[key]), 1e-300) for row in rows])
        least = max(sizes.min(), sizes.max() - _DECADES)
        colours = np.ones((len(levels), len(steps), 4))
        for row, shade in zip(rows, np.clip((sizes - least) / (sizes.max() - least or 1), 0, 1), strict=True):
            place = levels.index(row["level"]), steps.index(row["steps"])
            colours[place] = colormaps["Blues"](0.1 + 0.8 * shade)
            text = f"{row[key]:,}" if key == "samples" else f"{row[key]:.2g}"
            if key == "mean" and row.get("weight", 1) != 1:
                text += f"\n× {row['weight']:.3g}"
            colour = "white" if shade > 0.6 else "black"
            axes.text(*place[::-1], text, color=colour, ha="center", va="center", fontsize="small")
        axes.imshow(colours, aspect="auto")
        axes.set_xticks(range(len(steps)), [f"{count:,}" for count in steps])
        axes.set_yticks(range(len(levels)), [f"{count:,}" for count in dofs.values()])
        axes.set(title=key, xlabel="steps", ylabel="unknowns")
    return finish(figure, path)
