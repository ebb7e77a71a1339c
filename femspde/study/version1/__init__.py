"""Run folders of release 0.1, whose checkpoints have format version 1.

That release could report a wrong value as converged, and could mistake one problem for another. So nothing in such
a folder is taken on trust: its answer is checked against a fresh run, and its samples by drawing some again.
"""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec

from femspde.study.result import Result
from femspde.study.version1.folder import OldFolder
from femspde.study.version1.resuming import Call, resume

Arguments = ParamSpec("Arguments")


def opens_old_folders(estimate: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let `estimate` take such a folder as its `out`. Any other call passes straight through."""

    @functools.wraps(estimate)
    def wrapped(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        folder = OldFolder.at(options.get("out"))
        if folder is None:
            return estimate(*arguments, **options)
        return resume(folder, Call(estimate, inspect.signature(estimate).bind(*arguments, **options)))

    return wrapped
