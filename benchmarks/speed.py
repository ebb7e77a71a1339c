"""Time femspde beside its peers, and print the tables of docs/speed.md.

The peers are optional: pip install ngsolve py-pde pypardiso "scikit-sparse<0.5"
"""

import argparse
import importlib
import os
from pathlib import Path

PARTS = (
    "step",
    "stiff",
    "solve",
    "libraries",
    "accuracy",
    "setup",
    "solids",
    "transport",
    "refinement",
    "materials",
    "uncertain",
)
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, which only show that it runs")
    parser.add_argument("--out", type=Path, metavar="DIR", help="a folder for speed.json")
    arguments = parser.parse_args()

    # The libraries read these as they load, so they are imported afterwards.
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    from timing.report import machine

    from femspde.output.records import make_folder, write_json

    folder = arguments.out and make_folder(arguments.out)
    record = {"machine": machine(), "quick": arguments.quick}
    print(record["machine"], end="\n\n", flush=True)
    for part in dict.fromkeys(arguments.only):
        tables = importlib.import_module(f"timing.{part}").run(arguments.quick, folder)
        print(*tables, sep="\n\n", end="\n\n", flush=True)
        record[part] = [vars(table) for table in tables]
        if folder:
            write_json(folder / "speed.json", record)


if __name__ == "__main__":
    main()
