"""Importing the libraries takes a second or more. If femspde is the program, Ctrl-C in that time just ends it."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

INTERRUPTED = 130


def _is_the_program() -> bool:
    # While `python -m` imports a package, its name is only in the original arguments.
    name = sys.orig_argv[-len(sys.argv)].removeprefix("-m") if sys.argv[:1] == ["-m"] else "".join(sys.argv[:1])
    return Path(name).name in ("femspde", "femspde.exe")


def _leave(*_: object) -> None:
    os.write(2, b"femspde: interrupted.\n")
    os._exit(INTERRUPTED)  # A library would turn an exception into an ImportError, or swallow it.


with suppress(IndexError, ValueError):  # The arguments were changed, or this is not the main thread.
    if _is_the_program():
        signal.signal(signal.SIGINT, _leave)
