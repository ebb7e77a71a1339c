"""Files that VTK or Gmsh read for us. Both are in the optional extra `formats`."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from femspde.errors import MeshError
from femspde.mesh.formats.text import decode

# Some readers never return from a bad file. This many seconds, and one more for each megabyte, is ample for a good one.
_PATIENCE = 120


class NeedsLibraryError(MeshError):
    """`reader` is "gmsh" and the extension that Gmsh expects, or one of VTK's modules and a class in it."""

    def __init__(self, what: str, reader: str = "") -> None:
        super().__init__(f'Reading {what} needs the optional extra `formats`. Run `pip install "femspde[formats]"`.')
        self.what, self.reader = what, reader

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return NeedsLibraryError, (self.what, self.reader)


def converted(need: NeedsLibraryError, path: Path, content: bytes) -> Iterator[tuple[str, bytes]]:
    """The name of each part of a file, and its content as .vtu or .msh."""
    by_gmsh = need.reader.startswith("gmsh")
    if not all(map(find_spec, ["gmsh"] if by_gmsh else ["vtkmodules", *["netCDF4"] * ("Exodus" in need.reader)])):
        raise need
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        # Gmsh would run a file with a strange start or extension as a script, and an .opt file that lies beside it.
        if need.reader == "gmsh.msh":
            content = content[next(re.finditer(rb"\$(MeshFormat|NOD)", content)).start() :]
        if by_gmsh or path.suffix.lower() == ".gz":
            path = Path(folder, need.reader if by_gmsh else "unpacked-" + path.stem)
            path.write_bytes(content)
        failure = _run(need.reader, path.resolve(), folder, _PATIENCE + len(content) / 1e6)
        if "shared object" in failure:
            raise MeshError(
                f"Reading {need.what} needs a system library ({failure}). On Debian or Ubuntu, run "
                "`apt install libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1`."
            )
        parts = sorted(Path(folder).glob("[0-9]*.[mv][st][hu]"), key=lambda part: int(part.stem))
        if failure or not parts:
            raise unreadable(need.what, failure or "it found no cells")
        for part in parts:
            name = "" if by_gmsh else decode(part.with_suffix(".name").read_bytes()).strip()
            name = name.rsplit(":", 1)[0] if need.what == "Fluent" else name  # VTK appends the zone's type.
            # VTK makes up such names for the parts of an Exodus file that have only a number.
            yield re.sub(r"^Unnamed (?:block|set) ID: (-?\d+).*", r"\1", name), part.read_bytes()


def _run(reader: str, path: Path, folder: str, seconds: float) -> str:
    """Why the converter failed, or nothing."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("converter.py")), reader, str(path)]
    try:
        run = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        return "it did not finish"
    return [f"exit code {run.returncode}", *decode(run.stderr).strip().splitlines()][-1] if run.returncode else ""


def unreadable(what: str, reason: str) -> MeshError:
    reason = " ".join(reason.split())[:160]
    return MeshError(
        f"The file could not be read as {what}{f' ({reason})' if reason else ''}. Either it uses a feature that is not "
        "supported, or it is cut short. Export the mesh again, best as Gmsh .msh or VTK .vtu."
    )
