"""The options and the error handling that the example scripts share."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import femspde as fs

MESHES = Path(__file__).resolve().parents[1] / "meshes"


def common_options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    out = Path("out", Path(sys.argv[0]).stem)
    parser.add_argument("--out", type=Path, default=out, help="where to write (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="(default: %(default)s)")
    parser.add_argument("--workers", type=int, help="(default: all cores)")
    return parser


def mesh_options(description: str | None, *, mesh: str, rmse: float) -> argparse.ArgumentParser:
    parser = common_options(description)
    parser.add_argument("mesh", nargs="?", default=str(MESHES / mesh), help=f"a mesh file (default: meshes/{mesh})")
    parser.add_argument("--rmse", type=float, default=rmse, help="the accuracy (default: %(default)s)")
    return parser


@contextmanager
def command_line(parser: argparse.ArgumentParser) -> Iterator[argparse.Namespace]:
    """The parsed options. Bad input inside the block ends the script with one message and exit code 2."""
    options = parser.parse_args()
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.exit(2, f"Error: Cannot make the folder {options.out}: {error.strerror}. Choose another --out.\n")
    try:
        yield options
    except fs.FemspdeError as error:
        parser.exit(2, f"Error: {error}\n")
    print(f"The files are in {options.out}.")
