"""The state of a run as bytes: a line with the format version, a line with a checksum, and an .npz archive."""

import hashlib
import io
import json
from contextlib import suppress
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import numpy as np

from femspde.mlmc.moments import Moments, Spread
from femspde.mlmc.protocol import BlowUp, Term
from femspde.mlmc.run_state import Record, Round, RunState
from femspde.mlmc.term_statistics import TermStatistics

MAGIC = b"femspde checkpoint "
VERSION = 3


class Unreadable(Exception):
    """The message completes the sentence "The checkpoint ..."."""


def encode(run_state: RunState, fingerprint: str) -> bytes:
    arrays: dict[str, Any] = {}
    header = {
        "fingerprint": fingerprint,
        "seed": run_state.seed,
        "antithetic": run_state.antithetic,
        "request": run_state.round.request,
        "round": [[astuple(term), count] for term, count in run_state.round.counts.items()],
        "blow_ups": [[astuple(term), astuple(each)] for term, each in run_state.blow_ups.items()],
        "records": [_pack(record, str(i), arrays) for i, record in enumerate(run_state.records.values())],
    }
    archive = io.BytesIO()
    np.savez(archive, header=np.frombuffer(json.dumps(header, default=int).encode(), np.uint8), **arrays)
    body = archive.getvalue()
    return b"%s%d\n%s\n%s" % (MAGIC, VERSION, _checksum(body), body)


def decode(data: bytes) -> tuple[RunState, str]:
    """The run's state and the fingerprint of its problem. An older version lacks only what came later."""
    title, _, rest = data.partition(b"\n")
    checksum, _, body = rest.partition(b"\n")
    if (version := _version_in(title)) > VERSION:
        raise Unreadable(f"has format version {version}, from a newer femspde than this one, which reads {VERSION}")
    if not version or checksum != _checksum(body):
        raise Unreadable("is damaged: its contents do not match its checksum")
    try:
        with np.load(io.BytesIO(body), allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            records = [_unpack(entry, str(i), arrays) for i, entry in enumerate(header["records"])]
        run_state = RunState(
            header["seed"],
            header["antithetic"],
            {record.term.key: record for record in records},
            Round(header["request"], {_term(term): count for term, count in header["round"]}),
            {_term(term): BlowUp((i, j), *rest) for term, ((i, j), *rest) in header.get("blow_ups", ())},
        )
        return run_state, header["fingerprint"]
    except Exception as error:
        raise Unreadable(f"is damaged ({error!r})") from error


def version_of(path: Path) -> int:
    """0 for a file that is no checkpoint, or cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return _version_in(file.readline(2 * len(MAGIC)).removesuffix(b"\n"))
    return 0


def _version_in(title: bytes) -> int:
    version = title.removeprefix(MAGIC)
    return int(version) if title.startswith(MAGIC) and version.isdigit() and len(version) < 9 else 0


def _term(fields: list[Any]) -> Term:
    """JSON has lists for the indices of an audit's outline."""
    term = Term(*fields)
    return replace(term, outline=tuple((i, j) for i, j in term.outline))


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()


def _pack(record: Record, name: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """Put the record's arrays into `arrays`, and return the rest of it."""
    stats = record.stats
    arrays[f"{name}.moments"] = np.stack(astuple(stats.moments)[1:])
    if stats.replicates is not None:
        arrays[f"{name}.replicates"] = stats.replicates
    for i, spread in enumerate(stats.extras.values()):
        arrays[f"{name}.mean{i}"], arrays[f"{name}.squares{i}"] = spread.mean, spread.squares
    return {
        "term": astuple(record.term),
        "blocks": record.blocks,
        "count": stats.count,
        "seconds": stats.seconds,
        "extras": [[key, int(spread.count)] for key, spread in stats.extras.items()],
    }


def _unpack(entry: dict[str, Any], name: str, arrays: Any) -> Record:
    extras = {
        key: Spread(count, arrays[f"{name}.mean{i}"], arrays[f"{name}.squares{i}"])
        for i, (key, count) in enumerate(entry["extras"])
    }
    moments = Moments(entry["count"], *arrays[f"{name}.moments"])
    stats = TermStatistics(moments, entry["seconds"], extras, arrays.get(f"{name}.replicates"))
    return Record(_term(entry["term"]), entry["blocks"], stats)
