"""The cards of Nastran's bulk data, from lines with free, small or large fields."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.errors import MeshError
from femspde.mesh.formats.text import decode, numbers, unsupported

_EXPAND = "Run `pip install pyNastran`, and write the cards out with its read_bdf(FILE, xref=False).write_bdf(NEW)."


@dataclass(slots=True, eq=False)
class _Run:
    """Lines that belong together for certain. `mark` is the last one's tenth field, and `after` carries on from it."""

    head: bytes
    fields: list[bytes]
    mark: bytes
    after: "_Run | None" = None


def cards_of(bulk: bytes) -> Iterator[tuple[str, list[bytes]]]:
    """Each card's name and data fields."""
    runs = [_Run(b"", [], b"")]
    for head, fields, mark in map(_split, filter(bytes.strip, bulk.expandtabs(8).splitlines())):
        if head[:1] in b"+*" and head[1:].strip() in (b"", runs[-1].mark):
            runs[-1].fields += fields
            runs[-1].mark = mark
        else:
            runs.append(_Run(head, fields, mark))
    _link(runs)
    for run in runs:
        if run.head[:1].isalpha():
            fields, last = run.fields, run
            while last.after:
                last = last.after
                fields += last.fields
            yield decode(run.head).rstrip("* "), fields


def _split(line: bytes) -> tuple[bytes, list[bytes], bytes]:
    """The first field, the data fields, and the mark of a continuation without its sign."""
    free = b"," in line[:72]
    head = (line.partition(b",")[0] if free else line[:8]).strip()
    count, mark = 4 if b"*" in head else 8, b""
    if free:
        words = [word.strip() for word in line.split(b",")[1:]]
        if len(words) == count + 1 and not re.fullmatch(rb"-?[\d.]+([-+ED]+\d+)?", words[-1]):
            mark = words.pop()
        words += [b""] * (-len(words) % count)
    else:
        words, mark = [line[start : start + 64 // count].strip() for start in range(8, 72, 64 // count)], line[72:80]
    if head.startswith(b"=") or (head.startswith((b"GRID", b"C")) and re.search(rb"=|, *\*[(\d.]", line[4:72])):
        raise unsupported("Nastran's replication of cards (= and *)", _EXPAND)
    if head and head[:1] in b"0123456789.-/":
        raise unsupported(
            f"a line without the name of a card ({decode(line[:30]).strip()})",
            "Start a continuation with + or a comma.",
        )
    return head, words, mark.strip().lstrip(b"+*").strip()


def _link(runs: list[_Run]) -> None:
    """A continuation may stand anywhere if its mark is unique. One that no card asks for belongs to the line before."""
    asking = defaultdict(list)
    for run in runs:
        if run.mark:
            asking[run.mark].append(run)
    for before, run in pairwise(runs):
        if run.head[:1] in b"+*":
            parent, *others = asking.get(run.head[1:].strip(), [before])
            if others or parent.after:
                raise MeshError(
                    f"The continuation {decode(run.head)} fits several cards or none. Put it right after its card."
                )
            parent.after = run


def labels_of(words: list[bytes]) -> Indices:
    values = values_of(words)
    if len(broken := values[values % 1 != 0]):
        raise MeshError(f"An element has {broken[0]:g} where a whole number belongs. Check the columns of its card.")
    return values.astype(np.int64)


def values_of(words: list[bytes]) -> Floats:
    """A blank field is zero, and 1.5-3 is 1.5E-3."""
    text = b",".join(word or b"0" for word in words)
    if split := re.search(rb"[^,]*[\d.] +[\d.][^,]*", text) if b" " in text else None:
        raise MeshError(
            f"The field {decode(split[0])!r} holds two numbers. Keep to columns of 8 characters, or use commas."
        )
    return numbers(re.sub(rb"(?<=[\d.])(?=[-+])", b"E", text.replace(b" ", b"")).replace(b",", b" "))
