"""What all plots share. Nothing here touches pyplot, so no display or global backend is involved."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from femspde.errors import InputError
from femspde.output.files import PathLike, as_path, write_atomically

# Text properties under which a user's `$` or `_` is just a character.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "tif", "tiff", "webp")


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain Figure only after pyplot has been used."""
        picture = BytesIO()
        self.savefig(picture, format="png", dpi=100, bbox_inches="tight")
        return picture.getvalue()


def new_figure(width: float, height: float, title: str | None = None) -> Figure:
    figure = _Picture(figsize=(width, height), layout="compressed")
    if title is not None:
        figure.suptitle(str(title), **PLAIN)
    return figure


def plain_legend(owner: Axes | Figure, entries: Sequence[tuple[Artist, str]], **options: Any) -> None:
    """A legend that shows each label as it is, even one that starts with an underscore."""
    if not entries:
        return
    legend = owner.legend([handle for handle, _ in entries], ["-"] * len(entries), **options)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **PLAIN)


def finish(figure: Figure, path: PathLike | None) -> Figure:
    """Save the figure if there is a path, in the format that its suffix names."""
    if path is None:
        return figure
    file_format = as_path(path).suffix[1:].lower()
    if file_format not in FORMATS:
        raise InputError(f"Cannot tell a picture format from the name {path}. End it in .png, .pdf or .svg.")
    picture = BytesIO()
    figure.savefig(picture, format=file_format, dpi=150, bbox_inches="tight")
    write_atomically(path, picture.getvalue())
    return figure
