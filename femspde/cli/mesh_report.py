"""What the `mesh` command prints."""

from dataclasses import dataclass
from typing import Any

import femspde as fs
from femspde.mesh.report import describe
from femspde.mesh.simplicial import Mesh
from femspde.output.records import make_folder
from femspde.output.vtk import write_vtu


@dataclass(frozen=True)
class MeshReport:
    facts: dict[str, Any]
    warnings: list[str]

    @classmethod
    def of(cls, mesh: Mesh, out: str | None) -> "MeshReport":
        if out is not None:
            write_vtu(make_folder(out) / "mesh.vtu", mesh, {})
            fs.plot_mesh(mesh, make_folder(out) / "mesh.png")
        facts = describe(mesh)
        return cls(facts, facts.pop("warnings"))

    def __str__(self) -> str:
        return "\n".join(f"{name.replace('_', ' '):18} {_text(value)}" for name, value in self.facts.items())

    def to_dict(self) -> dict[str, Any]:
        return self.facts | {"warnings": self.warnings}


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:.8g}"
    return ", ".join(map(repr, value)) if value else "none"
