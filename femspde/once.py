"""A cache that threads share."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from femspde.activity import check

Value = TypeVar("Value")


class Once:
    """Builds each value once. A thread waits only for the key that it asks for. Pickles as empty."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Once, ()

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        if key not in self._values:
            with self._locks.setdefault(key, threading.Lock()):
                if key not in self._values:
                    check()
                    self._values[key] = build()
        return self._values[key]
