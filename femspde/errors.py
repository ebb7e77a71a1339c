"""The package's exceptions. Each message names the cause and the remedy."""


class FemspdeError(Exception):
    """Base of every error that femspde raises on purpose. Its message gives the cause and the remedy.

    Example:
        ```python
        try:
            fs.read_mesh("missing.msh")
        except fs.FemspdeError as error:
            print(error)
        ```
    """


class InputError(FemspdeError, ValueError):
    """An argument, a model or a user's function that cannot be used. It is also a `ValueError`.

    If a function of yours raised, the message has its file and line, and `__cause__` is the original error.
    """


class MeshError(InputError):
    """A mesh that cannot be read, or that describes no domain. It is also an `InputError`."""


class LimitError(FemspdeError):
    """A mesh, level or run that is too large for this machine.

    It is raised before the memory is allocated. With `max_seconds`, `estimate` gives its best answer instead.
    """


class SampleError(FemspdeError):
    """A path or a quantity that is not a finite number, as when an equation blows up. The message says when."""


class StorageError(FemspdeError):
    """A checkpoint or result that cannot be written, or cannot be used. What was stored is left as it was."""
