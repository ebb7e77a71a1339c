"""The versions that made a result."""

import platform
from functools import cache
from importlib import metadata

from femspde.version import __version__

_version_of = cache(metadata.version)


def versions() -> dict[str, str]:
    libraries = {name: _version_of(name) for name in ("numpy", "scipy", "numba", "scikit-fem", "meshio")}
    return {"femspde": __version__, "python": platform.python_version(), **libraries}
