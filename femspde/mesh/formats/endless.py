"""Guards for those of meshio's readers that never return from a file that is cut short."""

import io
import re
from pathlib import Path
from typing import IO, Any

from femspde.errors import MeshError
from femspde.mesh.formats.text import cut_short

WAITING_FORMATS = {".dat": "tecplot", ".tec": "tecplot", ".mdpa": "mdpa", ".msh": "ansys"}


class _ImpatientFile(io.FileIO):
    """Raises when it is read again and again at its end."""

    empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.empty_reads += not count
        if self.empty_reads > 100:
            raise cut_short("within a section")
        return count


def open_impatiently(path: Path, file_format: str) -> IO[Any]:
    stream = io.BufferedReader(_ImpatientFile(path))
    return io.TextIOWrapper(stream, encoding="utf-8") if file_format == "tecplot" else stream


def check_ending(content: bytes, suffix: str) -> None:
    """Refuse a PERMAS or WKT file that meshio would read in part, or match for ever."""
    if suffix in (".post", ".dato") and b"$FIN" not in content[-1000:].upper():
        raise cut_short("before the keyword $FIN")
    if suffix == ".wkt":
        point = rb"[-+\d.]+(?:\s+[-+\d.]+){2,3}"
        triangle = rb"\(\s*\(\s*%b(?:\s*,\s*%b){3}\s*\)\s*\)" % (point, point)
        if not re.fullmatch(rb"\s*TIN\s*\([\s,]*\)\s*", re.sub(triangle, b"", content)):
            raise MeshError("The file is cut short, or is no TIN in plain decimals. Export it as .vtu or .ply.")
