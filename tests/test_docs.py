"""The manual's examples run, and its links lead somewhere."""

import re

import numpy as np
import pytest
from support import ROOT

import femspde as fs

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("*/README.md")])
PAGES = [page for page in PAGES if not page.parent.name.startswith(".")]


@pytest.mark.parametrize("page", ["README.md", "docs/equations.md"])
def test_examples_run(page, monkeypatch, tmp_path):
    (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    monkeypatch.chdir(tmp_path)
    problems, stated = [], fs.Problem

    def recorded(*arguments, **options):
        problems.append(stated(*arguments, **options))
        return problems[-1]

    monkeypatch.setattr(fs, "Problem", recorded)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        exec(block, names)
    assert names["result"].converged
    assert problems
    for problem in problems:
        assert np.isfinite(fs.simulate(problem, level=1, samples=4, seed=0).mean)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    targets = re.findall(r"\]\((?!http|#)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
