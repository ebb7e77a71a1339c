"""Markdown tables, and the machine that they were measured on."""

import os
import platform
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from femspde.study.versions import versions

PEERS = ("ngsolve", "py-pde", "pypardiso", "scikit-sparse")
MISSING = "not installed"


@dataclass
class Table:
    title: str
    rows: list[dict[str, Any]] = field(default_factory=list)
    note: str = ""

    def __str__(self) -> str:
        headings = list(dict.fromkeys(name for row in self.rows for name in row))
        lines = [headings, ["---"] * len(headings), *([_cell(row.get(h, "")) for h in headings] for row in self.rows)]
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return "\n\n".join(filter(None, [f"### {self.title}", body, self.note]))


def machine() -> str:
    libraries = versions()
    for peer in PEERS:
        with suppress(metadata.PackageNotFoundError):
            libraries[peer] = metadata.version(peer)
    memory = psutil.virtual_memory().total / 2**30
    listed = ", ".join(f"{name} {version}" for name, version in libraries.items())
    return f"{_processor()}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}. {listed}."


def _processor() -> str:
    from llvmlite.binding import get_host_cpu_name

    name = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        name = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    return f"{name} ({get_host_cpu_name()})"


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, int) or value >= 999.5:
        return f"{value:,.0f}"
    return f"{value:.3g}" if value == 0 or value >= 0.01 else f"{value:.0e}".replace("e-0", "e-")
