"""The package's exceptions. Each message names the cause and the remedy."""


class FemspdeError(Exception):
    """Base of every error that femspde raises on purpose."""


class InputError(FemspdeError, ValueError):
    """An argument, a model or a user's function that cannot be used."""


class MeshError(InputError):
    """A mesh that cannot be read, or that describes no domain."""


class LimitError(FemspdeError):
    """A mesh, level or run that is too large for this machine."""


class SampleError(FemspdeError):
    """A sample that is not a finite number."""


class StorageError(FemspdeError):
    """A checkpoint or result that cannot be written, or cannot be used."""
