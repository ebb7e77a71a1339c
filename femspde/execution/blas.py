"""One BLAS thread while femspde computes: more would oversubscribe the cores and change the bits."""

import sys
import threading
from typing import Any

from threadpoolctl import ThreadpoolController

# By a library's file: its controller, and the number of threads to give back to it.
Limits = dict[str, tuple[Any, int]]


class _OfThisThread(threading.local):
    def __init__(self) -> None:
        self.depth = 0
        self.limits: Limits = {}


class _SingleBlasThread:
    """A context that every thread which computes must be in, since some libraries keep a limit for each thread.

    A thread restores those limits as it leaves. The last to leave restores the limits of the whole process.
    """

    def __init__(self) -> None:
        self._lock, self._own = threading.Lock(), _OfThisThread()
        self._users, self._modules = 0, 0
        self._libraries: list[Any] = []
        self._shared: Limits = {}

    def __enter__(self) -> None:
        with self._lock:
            # Searching for libraries takes milliseconds, and only an import can bring a new one.
            if self._modules != len(sys.modules):
                self._modules = len(sys.modules)
                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            for library in self._libraries:
                if (threads := library.get_num_threads()) not in (1, None):
                    limits = self._own.limits if _is_for_each_thread(library) else self._shared
                    limits.setdefault(library.filepath, (library, threads))
                    _set(library, 1)
            self._users += 1
            self._own.depth += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            self._own.depth -= 1
            for limits, users in ((self._own.limits, self._own.depth), (self._shared, self._users)):
                while limits and not users:
                    _set(*limits.popitem()[1])


def _is_for_each_thread(library: Any) -> bool:
    """Microsoft's OpenMP has one limit for the process."""
    through_openmp = getattr(library, "threading_layer", None) == "openmp" and sys.platform != "win32"
    return library.internal_api == "mkl" or through_openmp


def _set(library: Any, threads: int) -> None:
    """threadpoolctl heeds only the thread that set OpenBLAS first, but here another may be the last to leave."""
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(threads)
    release(force=True)


single_blas_thread = _SingleBlasThread()
