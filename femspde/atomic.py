"""Writing a file, or a set of them, so that a reader never finds half. All that femspde keeps is written here."""

import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Windows cannot replace a file that a virus scanner, an indexer or a backup has open. They mostly let go within
# a second, and these pauses add up to five. A folder that Windows shares behaves the same on any system.
RETRY_SECONDS = [0.01 * 2**attempt for attempt in range(9)]
# The subfolders of a set of files: while it is written, and from when it is whole until all are in their places.
_DRAFT, _WHOLE = ".draft", ".whole"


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


@contextmanager
def replacing_files(folder: Path, outdated: list[Path]) -> Iterator[Path]:
    """Yields an empty folder, whose files then replace those in `folder`. The `outdated` files go in any case.

    One rename decides. Whenever the writer is killed, `newest` finds all of the old set, or all of the new.
    """
    draft = folder / _DRAFT
    _move_in(folder)
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    try:
        yield draft
        _rename(draft, folder / _WHOLE)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    for path in outdated:
        if not (folder / _WHOLE / path.name).exists():
            path.unlink(missing_ok=True)
    _move_in(folder)


def newest(path: Path) -> Path:
    """Where to read a file that `replacing_files` wrote."""
    waiting = path.parent / _WHOLE / path.name
    return waiting if waiting.is_file() else path


def _move_in(folder: Path) -> None:
    if (whole := folder / _WHOLE).is_dir():
        for path in sorted(whole.iterdir()):
            _rename(path, folder / path.name)
        whole.rmdir()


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
