"""Text as editors and other systems save it, and the numbers in it."""

import codecs
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike, NDArray

from femspde.errors import MeshError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOK_ALIKES = {"\N{NO-BREAK SPACE}": " ", "\N{MINUS SIGN}": "-"}


def cut_short(where: str) -> MeshError:
    return MeshError(f"The file is cut short (truncated): it ends {where}. Copy or export it again.")


def damaged(what: str) -> MeshError:
    return MeshError(f"The file is damaged or incomplete: {what}. Copy or export it again.")


def unsupported(what: str, remedy: str) -> MeshError:
    return MeshError(f"The file uses {what}, which is not supported. {remedy}")


def dropped(noun: str, names: Sequence[str], why: str = "") -> tuple[str, ...]:
    """The note on what a file names and the mesh lacks, if there is any."""
    names = list(dict.fromkeys(names))
    return (f"Dropped the {noun}{'s' * (len(names) > 1)} {', '.join(map(repr, names))}{why}.",) if names else ()


def included(path: Path, name: bytes, parents: tuple[Path, ...]) -> Path:
    """The file that `path` includes. It may be named from the folder of any of the `parents` that include `path`."""
    written = decode(name).strip("\"' ").replace("\\", "/")
    places = [
        folder / each for each in (written, Path(written).name) for folder in (p.parent for p in (path, *parents))
    ]
    other = next((place for place in places if place.is_file()), None)
    if other is None or other.resolve() in parents:
        raise MeshError(f"The included file {places[0]} is missing, or includes itself. Put it in place.")
    return other


def narrow(content: bytes) -> bytes:
    """UTF-16 and UTF-32 as UTF-8, without a byte-order mark. Anything else, binary too, stays as it is."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace").encode()
    # Without a mark, UTF-16 shows by its zero bytes. The sample is longer than a binary STL header.
    even, odd = content[0:200:2], content[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.9 * len(zeros) and 0 not in letters:
            return content.decode(encoding, errors="replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def decode(content: bytes) -> str:
    """UTF-8 where the bytes allow it, and otherwise the Western code page."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    return content.decode("latin-1")


def plain(content: bytes) -> bytes:
    """A text file as UTF-8 with Unix line ends, no blank lines, and no padding around its lines."""
    if not content.isascii():
        text = decode(content)
        for look_alike, meant in _LOOK_ALIKES.items():
            text = text.replace(look_alike, meant)
        content = text.encode()
    content = content.replace(b"\r", b"\n").replace(b"\t", b" ").rstrip(b"\x1a\0")
    while b" \n" in content:
        content = content.replace(b" " * 8 + b"\n", b"\n").replace(b" \n", b"\n")
    return re.sub(rb"\n[ \n]+", b"\n", content).strip() + b"\n"


def without_comments(text: bytes) -> bytes:
    return plain(re.sub(rb"#[^\r\n]*", b"", text))


def parse_xml(content: bytes) -> ElementTree.Element:
    """The declared encoding may no longer be the one that the file was saved in."""
    text = re.sub(r"^\s*<\?xml[^>]*>", "", decode(content))
    try:
        return ElementTree.fromstring(text if "xmlns:xi" in text else text.replace("<xi:", "<").replace("</xi:", "</"))
    except ElementTree.ParseError as error:
        raise damaged(f"its XML is cut short or malformed ({error})") from None


def numbers(text: bytes, dtype: DTypeLike = float) -> NDArray[Any]:
    """All the numbers in a text that holds nothing else."""
    if not text or text.isspace():
        return np.empty(0, dtype)
    if b"D" in text or b"d" in text:
        text = re.sub(rb"(?<=[\d.])[Dd](?=[-+]?\d)", b"e", text)  # Fortran's exponent
    try:
        with warnings.catch_warnings(action="error"):  # Older NumPy only warns, and stops early.
            return np.fromstring(text, dtype=dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        pattern = rb"[-+]?\d+" if np.dtype(dtype).kind in "iu" else rb"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"
        stray = re.search(rb"(?i)(?<!\S)(?!(%b|[-+]?nan|[-+]?inf)(?!\S))\S+" % pattern, text)
        word = decode(stray[0][:30]) if stray else "text"
        raise damaged(f"{word!r} stands where a number belongs") from None


def table(text: bytes, rows: int, columns: int, what: str) -> NDArray[Any]:
    """(rows, columns) numbers, which must be all that the text holds."""
    values = numbers(text)
    if len(values) < rows * columns:
        raise cut_short(f"before the last of its {rows:,} {what}")
    if len(values) > rows * columns:
        raise damaged(f"it lists more than the {rows:,} {what} that it announces")
    return values.reshape(rows, columns)


def records(text: bytes, width: int, what: str, dtype: DTypeLike = float) -> NDArray[Any]:
    """(records, width) numbers. A record may take several lines, but starts on a new one."""
    values = numbers(text, dtype)
    line_ends = np.cumsum([len(line.split()) for line in text.splitlines()])
    if not np.isin(np.arange(width, len(values), width), line_ends).all():
        raise damaged(f"{what} is listed with other than {width} numbers")
    if len(values) % width:
        raise cut_short(f"in {what}")
    return values.reshape(-1, width)


class Cursor:
    """Hands out the numbers of a text or binary section one run after another."""

    def __init__(self, content: bytes, binary: bool, where: str, position: int = 0) -> None:
        self.content, self.where, self.position = content, where, position
        self.values = None if binary else numbers(content)

    def take(self, count: int, dtype: DTypeLike) -> NDArray[Any]:
        start = self.position
        self.position += count * (np.dtype(dtype).itemsize if self.values is None else 1)
        if not start <= self.position <= len(self.content if self.values is None else self.values):
            raise cut_short(self.where)
        if self.values is None:
            return np.frombuffer(self.content, dtype, count, start)
        return self.values[start : self.position].astype(float if np.dtype(dtype).kind == "f" else np.int64)

    def rest(self, dtype: DTypeLike) -> NDArray[Any]:
        left = len(self.content if self.values is None else self.values) - self.position
        return self.take(left // (np.dtype(dtype).itemsize if self.values is None else 1), dtype)

    def labelled(self, count: int, width: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """Rows of a 32-bit label and so many doubles: the labels, and the doubles."""
        if self.values is None:
            records = self.take(count, [("label", "i4"), ("values", "f8", (width,))])
            return records["label"], records["values"]
        rows = self.take(count * (1 + width), "f8").reshape(count, 1 + width)
        return rows[:, 0].astype(np.int64), rows[:, 1:]

    def integer(self, dtype: DTypeLike) -> int:
        return int(self.take(1, dtype)[0])
