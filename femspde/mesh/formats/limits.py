"""How large a mesh may be."""

from femspde.errors import LimitError

MAX_CELLS = 5_000_000
# Room for second-order cells, and for formats that repeat each node for each cell.
MAX_NODES = 20_000_000
MAX_BYTES = 2_000_000_000


def check_size(*, cells: int = 0, nodes: int = 0, file_bytes: int = 0) -> None:
    for count, limit, what in (
        (cells, MAX_CELLS, "cells"),
        (nodes, MAX_NODES, "nodes"),
        (file_bytes, MAX_BYTES, "bytes"),
    ):
        if count > limit:
            raise LimitError(
                f"The mesh is too large: it has {count:,} {what}, and the limit is {limit:,}. "
                "Export a coarser mesh; femspde refines it as far as the accuracy needs."
            )
