"""Folders, JSON, and reading stored fields back."""

import json
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from femspde.arrays import Floats, Indices
from femspde.errors import StorageError
from femspde.mesh.simplicial import Mesh
from femspde.output.files import write_atomically
from femspde.output.vtk import stored_mesh


def make_folder(folder: str | PathLike[str]) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from error
    return Path(folder)


def to_json(record: Any) -> str:
    """Strict JSON, in which NaN and infinity are null."""
    return json.dumps(_plain(record), indent=1, allow_nan=False)


def write_json(path: Path, record: Any) -> None:
    write_atomically(path, f"{to_json(record)}\n".encode())


def read_fields(path: Path) -> tuple[Mesh, dict[str, Floats]]:
    """The mesh and the point fields of a file from `write_vtu`."""
    try:
        stored = meshio.vtu.read(path)
    except Exception as error:
        raise StorageError(f"{path} is damaged. Save the result again, or move that file away.") from error
    subdomains: dict[str, Indices] = {name: np.flatnonzero(blocks[0]) for name, blocks in stored.cell_data.items()}
    fields = {name: values.ravel() for name, values in stored.point_data.items()}
    return stored_mesh(stored.points, stored.cells[0].data, stored.cells[0].type, subdomains), fields


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)
