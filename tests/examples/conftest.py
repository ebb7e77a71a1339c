import subprocess
import sys

import pytest
from support import ROOT


@pytest.fixture
def example(tmp_path):
    """Runs a script from another folder, with `tmp_path` for its output, and checks its exit code."""

    def run(name, *arguments, code=0):
        line = [sys.executable, ROOT / "examples" / f"{name}.py", "--out", tmp_path, "--workers", 1, *arguments]
        done = subprocess.run(list(map(str, line)), capture_output=True, text=True, check=False, cwd=tmp_path)
        assert done.returncode == code, done.stderr
        return done

    return run
