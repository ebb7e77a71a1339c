"""PLY. meshio mistakes some number types, and loses its place in faces that have other properties."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from femspde.mesh.formats.labels import with_labels
from femspde.mesh.formats.limits import check_size
from femspde.mesh.formats.raw import Kind, RawMesh, chain, numeric
from femspde.mesh.formats.text import Cursor, cut_short, decode, numbers, plain, unsupported

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}


def read_ply(content: bytes) -> RawMesh:
    end = re.search(rb"end_header[ \t]*(\r\n|\n|\r)", content)
    if not end:
        raise cut_short("in its header")
    start, *declared = re.sub(" +", " ", decode(plain(content[: end.start()]))).split("\nelement ")
    elements = {text.split()[0]: (int(text.split()[1]), re.findall(r"\nproperty (.*)", text)) for text in declared}
    if "tristrips" in elements:
        raise unsupported("PLY's triangle strips", "Save the mesh with faces.")
    check_size(cells=elements.get("face", [0])[0], nodes=elements.get("vertex", [0])[0])
    body, order = content[end.end() :], ">" if "format binary_big" in start else "<"
    if is_text := "format ascii" in start:
        body = numbers(plain(body)).astype("<f8").tobytes()
    cursor, runs = Cursor(body, True, "before the last of its vertices or faces"), dict[str, list[Any]]()
    for name, (count, properties) in elements.items():
        if not {"vertex", "face"} <= set(runs):
            runs[name] = list(_runs(cursor, count, [each.split() for each in properties], order, is_text))
    if not runs.get("face") or not runs.get("vertex"):
        return RawMesh(np.empty((0, 3)), *np.empty((3, 0), np.int64))
    vertices, faces = (
        {
            key: np.concatenate([run[key] for run in runs[name]])
            for key in runs[name][0].dtype.names
            if _is_number(runs[name][0], key)
        }
        for name in ("vertex", "face")
    )
    lists = [run["vertex_indices" if "vertex_indices" in run.dtype.names else "vertex_index"] for run in runs["face"]]
    points = np.column_stack([vertices.pop(axis) for axis in "xyz" if axis in vertices]).astype(float)
    sizes, nodes = chain([np.full(*rows.shape) for rows in lists]), chain([rows.ravel() for rows in lists])
    kinds = np.select([sizes == 1, sizes == 2], [Kind.VERTEX, Kind.LINE], Kind.POLYGON)
    return with_labels(
        RawMesh(points, kinds, sizes, nodes, {}, (), numeric(vertices, len(points)), numeric(faces, len(sizes)))
    )


def _is_number(rows: NDArray[Any], key: str) -> bool:
    return rows[key].ndim == 1 and " " not in key


def _runs(cursor: Cursor, count: int, properties: list[list[str]], order: Any, is_text: bool) -> Iterator[NDArray[Any]]:
    """Records whose lists have the same lengths, one run after another."""
    tried = count
    while count:
        start, layout = cursor.position, list[Any]()
        for *names, name in properties:
            *length, kind = (
                np.dtype("f8" if is_text else _TYPES.get(each, each)).newbyteorder(order) for each in names[-2:]
            )
            size = cursor.integer(length[0]) if length else 1
            cursor.take(size, kind)
            layout += [(f"{name} length", length[0]), (name, kind, (size,))] if length else [(name, kind)]
        cursor.position, record = start, np.dtype(layout)
        rows = cursor.take(min(tried, count, (len(cursor.content) - start) // record.itemsize), record)
        differs = np.any([rows[name] != rows[name][0] for name, *_ in layout if " " in name], axis=0)
        rows = rows[: differs.argmax()] if differs.any() else rows
        cursor.position, count, tried = start + rows.nbytes, count - len(rows), 2 * len(rows)
        yield rows
