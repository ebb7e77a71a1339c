"""The files that any earlier release left in a folder. They are never refused, and never written over."""

import json
from contextlib import suppress
from itertools import count
from pathlib import Path

from femspde.mlmc.run_state import RunState
from femspde.output.files import result_files, storage_errors
from femspde.storage.checkpoint import VERSION, Unreadable, decode, version_of

# Release 0.2 wrote this beside the files of release 0.1.
_NOTE = "version-1.json"


def older_version(folder: Path) -> int | None:
    """That of the older files here, if there are any. Results and checkpoints count their versions together."""
    versions = [version_of(path) for path in folder.glob("checkpoint*.bin")]
    with suppress(OSError, ValueError, LookupError, TypeError):
        versions.append(json.loads((folder / "result.json").read_bytes())["format_version"])
    return max((version for version in versions if version in range(1, VERSION)), default=None)


def older_state(path: Path) -> RunState | None:
    with suppress(OSError, Unreadable):
        if version_of(path) in range(1, VERSION):
            return decode(path.read_bytes())[0]
    return None


def set_aside(folder: Path, version: int) -> Path:
    """Move them to a subfolder, which is returned. If this is interrupted, the next call moves the rest there."""
    files = [*result_files(folder), *folder.glob(_NOTE)]
    files.sort(key=lambda path: path.name == "result.json")  # The others are known only by it.
    files += [path for path in folder.glob("checkpoint*.bin") if version_of(path) in range(1, VERSION)]
    places = (folder / f"version-{version}{f'-{number}' * (number > 1)}" for number in count(1))
    kept = next(place for place in places if not (place.is_file() or any((place / f.name).exists() for f in files)))
    with storage_errors(kept):
        kept.mkdir(exist_ok=True)
        for path in files:
            path.rename(kept / path.name)
    return kept
