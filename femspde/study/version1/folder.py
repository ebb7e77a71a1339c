"""The files of an old run folder, and the note that says what has become of them."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from femspde.errors import StorageError
from femspde.execution.checkpoint import MAGIC
from femspde.output.files import storage_errors, write_atomically
from femspde.output.records import write_json
from femspde.study.result import Result, load

_RESULT_FILES = ("result.json", "fields.vtu", "levels.png")
_NOTE_FORMAT = {"format": "femspde note on a version-1 folder", "format_version": 1}


@dataclass(frozen=True)
class Note:
    """What this release has found or done, so that the next call need not do it again.

    identity: today's fingerprint of the problem for which the stored answer was confirmed.
    confirmed_by: the release that confirmed it.
    carried_on: whether today's checkpoint holds the old samples, and so belongs to the estimator "multilevel".
    notice: what to tell the user with each result from the folder.
    """

    identity: str = ""
    confirmed_by: str = ""
    carried_on: bool = False
    notice: str = ""


class OldFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.checkpoint, self._note = path, path / "checkpoint.bin", path / "version-1.json"

    @classmethod
    def at(cls, out: Any) -> "OldFolder | None":
        """The folder, if it holds a version-1 checkpoint or once did."""
        with suppress(OSError, ValueError):  # `estimate` says what is wrong with the folder.
            folder = cls(Path(out)) if isinstance(out, str | PathLike) else None
            if folder and not folder.checkpoint.exists():
                folder._note.unlink(missing_ok=True)  # The user has chosen to start afresh.
            elif folder and (folder.is_untouched() or folder._note.exists()):
                return folder
        return None

    def is_untouched(self) -> bool:
        with self.checkpoint.open("rb") as file:
            return file.readline(len(MAGIC) + 2) == MAGIC + b"1\n"

    def result(self) -> Result | None:
        """An interrupted run has none."""
        with suppress(StorageError):
            return load(self.path)
        return None

    def note(self) -> Note:
        with suppress(OSError, ValueError, KeyError, TypeError):
            return Note(**json.loads(self._note.read_bytes())["note"])
        return Note()

    def write(self, note: Note) -> None:
        write_json(self._note, _NOTE_FORMAT | {"note": asdict(note)})

    def keep_old_files(self) -> Path:
        """Copy them to a new subfolder, which is returned. Then remove the old result, but not yet the checkpoint."""
        names = (f"version-1{f'-{number}' * (number > 1)}" for number in count(1))
        kept = next(self.path / name for name in names if not (self.path / name).exists())
        with storage_errors(kept):
            for file in (self.checkpoint, *(self.path / name for name in _RESULT_FILES)):
                if file.exists():
                    write_atomically(kept / file.name, file.read_bytes())
            for name in _RESULT_FILES:
                (self.path / name).unlink(missing_ok=True)
        return kept
