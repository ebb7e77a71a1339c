"""The folder that holds a run's checkpoint, locked for as long as the run lives."""

import time
import warnings
from pathlib import Path

from filelock import FileLock, Timeout

from femspde.atomic import FileHeldError, remove_drafts, replace_file
from femspde.errors import StorageError
from femspde.execution.checkpoint import Unreadable, decode, encode
from femspde.mlmc.run_state import RunState

SAVE_SECONDS = 2.0
_METHODS = {True: "with antithetic paths", False: "without antithetic paths", None: "with the method auto"}


def same_problem(first: str, second: str) -> bool:
    """Whether two fingerprints agree in every part. "-" separates the parts, and "|" the alternatives in one."""
    parts = [[set(part.split("|")) for part in fingerprint.split("-")] for fingerprint in (first, second)]
    return len(parts[0]) == len(parts[1]) and all(a & b for a, b in zip(*parts, strict=True))


class Store:
    """A context that holds the lock on `folder`. The fingerprint identifies problem and scheme."""

    def __init__(self, folder: Path, fingerprint: str, name: str = "checkpoint") -> None:
        self.path = Path(folder) / f"{name}.bin"
        self._fingerprint = fingerprint
        # The system drops this lock when its holder dies, so a killed run leaves none behind.
        self._lock = FileLock(self.path.with_suffix(".lock"), timeout=0, thread_local=False)
        self._due = 0.0
        self._behind = False  # the last save found the file held by another program

    def __enter__(self) -> "Store":
        folder = self.path.parent
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except Timeout as error:
            raise StorageError(
                f"The checkpoint in {folder} is in use by another run. "
                "Wait for that run to end, or choose another folder."
            ) from error
        except OSError as error:
            raise StorageError(
                f"Cannot keep a checkpoint in {folder}: {error.strerror or error}. "
                "Choose a folder that you can write to."
            ) from error
        remove_drafts(self.path)
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()
        if self._behind:
            message = f"Another program holds {self.path}, so it lacks the last samples. A rerun draws them again."
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def load(self, seed: int | None, antithetic: bool | None) -> RunState | None:
        """The saved state, if there is one. It must be of this problem, method and seed."""
        try:
            run_state, fingerprint = decode(self.path.read_bytes())
        except FileNotFoundError:
            return None
        except OSError as error:
            raise self._refusal(f"cannot be read: {error.strerror or error}") from error
        except Unreadable as error:
            raise self._refusal(str(error)) from error
        if not same_problem(fingerprint, self._fingerprint):
            raise self._refusal("belongs to a different problem: the model, mesh, scheme or estimator has changed")
        if antithetic != run_state.antithetic:
            raise self._refusal(f"was made {_METHODS[run_state.antithetic]}, not {_METHODS[antithetic]}")
        if seed not in (None, run_state.seed):
            raise self._refusal(f"was made with seed {run_state.seed}, not {seed}")
        return run_state

    def save_if_due(self, run_state: RunState) -> None:
        if time.monotonic() >= self._due:
            self.save(run_state)

    def save(self, run_state: RunState) -> None:
        """Replace the checkpoint in one step. A failure leaves the last one as it was."""
        if not run_state.records:
            return  # nothing to lose, and no reason to tie the folder to this problem
        start = time.monotonic()
        try:
            replace_file(self.path, encode(run_state, self._fingerprint), durable=True)
            self._behind = False
        except FileHeldError:
            self._behind = True  # The next save tries again.
        except OSError as error:
            raise StorageError(
                f"Cannot write the checkpoint {self.path}: {error.strerror or error}. Free some space or "
                "mend the permissions, then run again to carry on from the last checkpoint."
            ) from error
        # A slow disk gets at most a tenth of the time.
        self._due = start + max(SAVE_SECONDS, 10 * (time.monotonic() - start))

    def _refusal(self, reason: str) -> StorageError:
        return StorageError(
            f"The checkpoint {self.path} {reason}. It was left untouched. "
            "Choose another folder, or delete that file to start afresh."
        )
