import runpy
import sys

import pytest
from support import ROOT


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Runs a script from another folder, with `tmp_path` for its output. Staying in this process saves the imports."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")

    def run(name, *arguments):
        script = str(ROOT / "examples" / f"{name}.py")
        monkeypatch.setattr(sys, "argv", [script, "--out", str(tmp_path), "--workers", "1", *map(str, arguments)])
        runpy.run_path(script, run_name="__main__")

    return run
