"""One run at a time in a folder."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from femspde.errors import StorageError


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system drops this lock when its holder dies, so a killed run leaves none behind."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / "checkpoint.lock").open("ab")
    except OSError as error:
        raise StorageError(
            f"Cannot keep a checkpoint in {folder}: {error.strerror or error}. Choose a folder that you can write to."
        ) from error
    with file:
        try:
            _set_lock(file.fileno(), True)
        except (BlockingIOError, PermissionError) as error:
            raise StorageError(
                f"The checkpoint in {folder} is in use by another run. "
                "Wait for that run to end, or choose another folder."
            ) from error
        except OSError as error:
            message = (
                f"The file system of {folder} has no locks ({error.strerror}). The run goes on without one, so see "
                "to it that no other run uses this folder at the same time."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        try:
            yield
        finally:
            with suppress(OSError):
                _set_lock(file.fileno(), False)  # Closing would leave it to any process that was forked meanwhile.


def _set_lock(descriptor: int, held: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if held else msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if held else fcntl.LOCK_UN)
