"""Writing a file so that a reader never finds half of one. Every file that femspde keeps is written here."""

import os
import secrets
import time
from contextlib import suppress
from pathlib import Path

# Windows cannot replace a file that a virus scanner, an indexer or a backup has open. They mostly let go within
# a second, and these pauses add up to five. A folder that Windows shares behaves the same on any system.
RETRY_SECONDS = [0.01 * 2**attempt for attempt in range(9)]


class FileHeldError(PermissionError):
    """The new contents were written, but the file that they should replace is held by another program."""


def replace_file(path: Path, data: bytes, *, durable: bool = False) -> None:
    """Give `path` these contents in one step, making its folder if need be. An OSError leaves it as it was.

    With `durable`, the contents reach the disk first, so that a power cut leaves the old file or the new one.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name[:32]}.{secrets.token_hex(8)}.partial")
    try:
        with draft.open("wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _rename(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def remove_drafts(path: Path) -> None:
    """Delete what killed writers of `path` left behind. No other process may be writing it."""
    for draft in path.parent.glob(f".{path.name[:32]}.*.partial"):
        with suppress(OSError):
            draft.unlink()


def _rename(draft: Path, path: Path) -> None:
    for pause in RETRY_SECONDS:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    try:
        draft.replace(path)
    except PermissionError as error:
        raise FileHeldError(error.errno, "it is read-only, or another program has it open") from error
