"""Writing users' files, with an error that says what stood in the way."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from femspde.atomic import replace_file
from femspde.errors import InputError, StorageError

PathLike: TypeAlias = str | os.PathLike[str]
_OF_A_RESULT = re.compile(r"result\.json|fields(_\d{6,})?\.vtu|fields\.pvd|levels\.png|curves\.(csv|png)")


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{path!r} is not a file name. Give a string or a Path.")
    return Path(path)


def result_files(folder: Path) -> list[Path]:
    """The files of the result that is saved in this folder, and no others."""
    if not (folder / "result.json").exists():
        return []
    return sorted(path for path in folder.iterdir() if _OF_A_RESULT.fullmatch(path.name))


@contextmanager
def storage_errors(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a StorageError."""
    try:
        yield
    except OSError as error:
        cause = "a file stands where its folder should be" if isinstance(error, FileExistsError) else None
        raise StorageError(
            f"Cannot write {path}: {cause or error.strerror or error}. "
            "Choose a place that you may write to and that has free space."
        ) from error


def write_atomically(path: PathLike, data: bytes) -> None:
    """Replace the file at `path` in one step, making its folder if need be."""
    path = as_path(path)
    with storage_errors(path):
        replace_file(path, data)
