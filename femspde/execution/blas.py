"""One BLAS thread while blocks run: more would oversubscribe the cores and change the bits."""

import sys
import threading
from contextlib import ExitStack

from threadpoolctl import ThreadpoolController


class _SingleBlasThread:
    """A context that many threads may be in at once. The last to leave restores the old setting."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits = ExitStack()
        self._controller: ThreadpoolController | None = None
        self._modules = 0

    def __enter__(self) -> None:
        with self._lock:
            # Searching for libraries takes milliseconds, and only an import can bring a new one.
            stale = self._modules != len(sys.modules)
            if self._controller is None or stale:
                self._modules = len(sys.modules)
                self._controller = ThreadpoolController()
            if stale or not self._users:
                self._limits.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.close()


single_blas_thread = _SingleBlasThread()
