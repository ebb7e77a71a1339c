"""One checkpoint file, kept up to date while its run lives."""

import time
import warnings
from pathlib import Path

from femspde.atomic import FileHeldError, remove_drafts, replace_file
from femspde.errors import StorageError
from femspde.mlmc.run_state import RunState
from femspde.storage.checkpoint import Unreadable, decode, encode
from femspde.storage.identity import same_problem

SAVE_SECONDS = 2.0
_METHODS = {True: "with antithetic paths", False: "without antithetic paths", None: "with the method auto"}


class Store:
    """A context, in a folder that the caller has locked. The fingerprint identifies problem and scheme."""

    def __init__(self, path: Path, fingerprint: str) -> None:
        self.path, self._fingerprint = path, fingerprint
        self._due = 0.0
        self._behind = False  # the last save found the file held by another program

    def __enter__(self) -> "Store":
        remove_drafts(self.path)
        return self

    def __exit__(self, *_: object) -> None:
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
