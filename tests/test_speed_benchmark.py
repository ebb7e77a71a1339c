"""The speed benchmark at a tiny size: it runs, and its scripts compute what femspde does. No time is judged."""

import json
import subprocess
import sys

from support import ROOT


def test_quick_run_agrees_with_its_peers_and_writes_its_files(tmp_path):
    line = [sys.executable, ROOT / "benchmarks" / "speed.py", "--quick", "--out", tmp_path]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    record = json.loads((tmp_path / "speed.json").read_text())
    one_path, blocks, *_ = record["step"][0]["rows"]
    assert max(one_path["Difference"], blocks["Difference"]) < 1e-6
    assert all(row["Difference"] < 1e-12 for row in record["solve"][0]["rows"])
    assert [row["Job"] for table in record["accuracy"] for row in table["rows"]] == ["`heat`, square", "`heat`"]
    assert record["setup"][0]["rows"][0]["Unknowns"] == 7**2
    uniform, local, *_ = record["refinement"][0]["rows"]
    assert local["Unknowns"] < uniform["Unknowns"]
    assert "| Unknowns | Peer |" in done.stdout
