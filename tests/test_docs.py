"""The examples in the manual and in the docstrings run, and the manual's links lead somewhere.

A block that is fenced as `python` is run. One that needs a cluster or a file of the reader's is fenced as `py`.
"""

import inspect
import re
import textwrap

import numpy as np
import pytest
from support import ROOT

import femspde as fs

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("*/README.md")])
PAGES = {str(page.relative_to(ROOT)): page for page in PAGES if not page.parent.name.startswith(".")}
PUBLIC = {name: getattr(fs, name) for name in fs.__all__ if name not in ("__version__", "models")}
PUBLIC |= {f"models.{name}": getattr(fs.models, name) for name in fs.models.__all__}


def blocks(text):
    found = re.findall(r"```python\n(.*?) *```", text, re.DOTALL)
    return [textwrap.dedent(block) for block in found]


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Runs blocks in one namespace, with estimates at a loose tolerance. A problem that is only stated is sampled."""
    for folder in ("meshes", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    stated, estimate, check = [], fs.estimate, fs.Problem.__post_init__

    def recorded(problem):
        check(problem)
        stated.append(problem)

    def loose(*arguments, **options):
        return estimate(*arguments, **{"seed": 1} | options | {"relative": 0.25, "workers": 1})

    def run_blocks(sources, **names):
        for source in sources:
            stated.clear()
            exec(source, names)
            for problem in [] if re.search(r"fs\.(estimate|simulate|rates|forecast)", source) else list(stated):
                assert np.isfinite(fs.simulate(problem, level=1, samples=4, seed=0, workers=1).mean).all()

    monkeypatch.setattr(fs.Problem, "__post_init__", recorded)
    monkeypatch.setattr(fs, "estimate", loose)
    return run_blocks


@pytest.mark.parametrize("page", [name for name, page in PAGES.items() if blocks(page.read_text("utf-8"))])
def test_the_examples_of_a_page_run(page, run):
    run(blocks(PAGES[page].read_text("utf-8")))


@pytest.mark.parametrize("name", [name for name, each in PUBLIC.items() if blocks(each.__doc__ or "")])
def test_the_example_of_a_docstring_runs(name, run):
    run(blocks(inspect.getdoc(PUBLIC[name])), fs=fs, np=np)


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    targets = re.findall(r"\]\((?!http|#)([^)#\s]+)", PAGES[page].read_text("utf-8"))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []
