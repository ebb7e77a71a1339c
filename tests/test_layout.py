"""Imports point down the table in CONTRIBUTING.md, and every library that is imported is declared."""

import ast
import re
import sys
import tomllib
from collections import Counter

from support import ROOT

DISTRIBUTIONS = {"skfem": "scikit-fem", "mpl_toolkits": "matplotlib", "vtkmodules": "vtk"}


def imports():
    """(file, module) for each import in the package, inside functions too."""
    for file in sorted((ROOT / "femspde").rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((file.relative_to(ROOT), start + alias.name) for alias in node.names)


def test_imports_point_down():
    rows = re.findall(r"^\| (`\w+/`.*?) \|", (ROOT / "CONTRIBUTING.md").read_text("utf-8"), re.MULTILINE)
    rank = {folder: number for number, row in enumerate(rows) for folder in re.findall(r"`(\w+)/`", row)}
    assert rank.keys() == {file.parent.name for file in ROOT.glob("femspde/*/__init__.py")}
    upward = [
        f"{file} imports {module}"
        for file, module in imports()
        if module.startswith("femspde.")
        and file.parts[1] not in ("__init__.py", "__main__.py")
        and rank.get(module.split(".")[1], len(rows)) < rank.get(file.parts[1], len(rows))
    ]
    assert upward == []


def test_the_statistics_know_no_files_or_threads():
    banned = ("concurrent", "os", "pathlib", "threading")
    assert [file for file, module in imports() if file.parts[1] == "mlmc" and module.split(".")[0] in banned] == []


def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    declared = {
        re.match(r"[\w-]+", each)[0] for each in [*project["dependencies"], *extras["dask"], *extras["formats"]]
    }
    imported = {module.split(".")[0] for _, module in imports()} - {"femspde", *sys.stdlib_module_names}
    assert {DISTRIBUTIONS.get(name, name) for name in imported} <= declared


def test_no_two_files_or_classes_share_a_name():
    """Each family of kinds has its `base.py`, and each seam its `protocol.py`."""
    files = [file for file in (ROOT / "femspde").rglob("*.py") if file.stem not in ("__init__", "base", "protocol")]
    sources = [file.read_text("utf-8") for file in (ROOT / "femspde").rglob("*.py")]
    names = [*(file.name for file in files), *re.findall(r"^class (\w+)", "\n".join(sources), re.MULTILINE)]
    assert [name for name, count in Counter(names).items() if count > 1] == []
