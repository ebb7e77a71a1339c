"""Groups from an array that holds a number for each element."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from femspde.mesh.formats.raw import DIMENSIONS, RawMesh, chain, members_by_tag

# In these arrays 0 means no group.
_TAGS = ("gmsh:physical", "medit:ref", "su2:tag", "netgen:index", "cell_tags", "nastran:ref", "ugrid:ref")
_MATERIALS = re.compile(
    r"(?i)(.*[\W_])?(mat|material|region|(sub)?domain|attribute|physical|(cell)?entity|(element)?block|zone|part|"
    r"group|tag|marker|label|ref|property)s?[\W_]?(ids?|index|numbers?|type)?"
)
# What meshers and viewers keep for their own use.
_BOOKKEEPING = re.compile(r"(?i)gmsh:|vtk|cell_ids|.*(global|pedigree|original|object)\w*ids?$|(red|green|blue|alpha)$")


def with_labels(raw: RawMesh, fields: Mapping[str, Any] = {}, families: Mapping[int, list[str]] = {}) -> RawMesh:
    """`fields` may give a (number, dimension) for a name, and `families` some names for a number."""
    groups = defaultdict(list, {name: [members] for name, members in raw.groups.items()})
    candidates = {
        name: values
        for name, values in raw.cell_data.items()
        if values.ndim == 1 and (name in _TAGS or not _BOOKKEEPING.match(name))
        if values.dtype.kind == "i" or ((name in _TAGS or _MATERIALS.fullmatch(name)) and not (values % 1).any())
    }
    chosen = [name for name in candidates if name in _TAGS] or list(filter(_MATERIALS.fullmatch, candidates))[:1]
    # Numbers that hardly repeat count the cells, and label nothing.
    others = [
        name
        for name, values in candidates.items()
        if name not in chosen and values.any() and len(np.unique(values)) <= max(len(values) // 2, 4)
    ]
    for name in [name for name in others if np.isin(candidates[name], (0, 1)).all()]:
        groups[name].append(np.flatnonzero(candidates[name]))
        others.remove(name)
    if not chosen and len(others) == 1:
        chosen, others = others, []
    pairs = {name: np.asarray(pair) for name, pair in fields.items() if np.shape(pair) == (2,)}
    names = {tuple(pair.tolist()): [name] for name, pair in pairs.items() if pair.dtype.kind in "iu"}
    dimensions = DIMENSIONS[raw.kinds]
    for key in chosen:
        for code, members in members_by_tag(4 * candidates[key].astype(np.int64) + dimensions).items():
            tag, dim = divmod(code, 4)
            if tag != 0 if key in _TAGS else tag > 0 or (tag == 0 and dim == dimensions.max()):
                for name in names.get((tag, dim)) or families.get(tag, [str(tag)]):
                    groups[name].append(members)
    notes = [f"The cell data {name!r} were not made subdomains; they are in cell_data." for name in others]
    return replace(raw, groups={name: chain(each) for name, each in groups.items()}, notes=(*raw.notes, *notes))
