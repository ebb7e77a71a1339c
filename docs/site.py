"""MkDocs hooks that lay the site out like the repository, so that the same links work in both."""

import re
from pathlib import Path

from mkdocs.structure.files import File, Files

import femspde as fs

ROOT = Path(__file__).parents[1]
# The sections of the API reference, by the part of the package that defines a name. The first match holds.
SECTIONS = {
    "Running": ("study",),
    "Quantities": ("problem.quantities",),
    "Equations": ("problem",),
    "Covariances": ("noise",),
    "Meshes": ("mesh",),
    "Spaces and levels": ("space", "scheme", "levels"),
    "Pictures": ("output",),
    "Stock models": ("models",),
    "Errors": ("errors",),
}


def on_config(config):
    """The navigation is the README's section "Manual": a group for each heading, and a page for each row."""
    manual = (ROOT / "README.md").read_text("utf-8").partition("\n## Manual\n")[2]
    config.nav = [{"Start": "README.md"}]
    for group in manual.split("\n### ")[1:]:
        listed = re.findall(r"^\| \[(.+?)\]\((\S+?\.md)\) \|", group, re.MULTILINE)
        config.nav.append({group.splitlines()[0]: [{title: page} for title, page in listed]})


def on_files(files, config):
    """Every page, and every file that a page links to."""
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "examples/README.md", ROOT / "meshes/README.md"]
    linked = {
        (page.parent / target).resolve()
        for page in pages
        for target in re.findall(r"\]\((?!http|#)([^)#\s]+)", page.read_text("utf-8"))
    }
    paths = sorted(path.relative_to(ROOT).as_posix() for path in {*pages, *linked} if path.is_file())
    ours = [File(path, str(ROOT), config.site_dir, config.use_directory_urls) for path in paths]
    return Files([*(file for file in files if file.src_dir != config.docs_dir), *ours])


def on_page_markdown(markdown, page, **_):
    return markdown + _reference() if page.file.src_uri == "docs/reference.md" else markdown


def _reference():
    public = {name: getattr(fs, name) for name in fs.__all__ if name not in ("__version__", "models")}
    public |= {f"models.{name}": getattr(fs.models, name) for name in fs.models.__all__}
    entries = {title: [] for title in SECTIONS}
    for name in sorted(public, key=lambda name: (name[0].isupper(), name)):
        home = public[name].__module__.removeprefix("femspde.")
        title = next(title for title, parts in SECTIONS.items() if home.startswith(parts))
        # The methods of what describes a problem are for femspde's own use.
        hidden = "" if home.startswith(("study", "mesh")) else "\n    options: {members: false}"
        entries[title].append(f"::: femspde.{name}{hidden}")
    return "".join(f"\n\n## {title}\n\n" + "\n\n".join(lines) for title, lines in entries.items())
