"""Several copies of each sample in one batch, which differ in a number or in some of their draws."""

from collections.abc import Sequence

import numpy as np

from femspde.arrays import Floats
from femspde.draws import Variant
from femspde.levels.brownian import BrownianPath
from femspde.problem.problem import Statement


def draws_twice(variants: Sequence[Variant]) -> bool:
    return any(each.redraws_it or each.redraws_rest for each in variants)


class Copies:
    """The normals of all samples for the first variant, then for the second, and so on.

    If any variant draws again, the `path` has twice the samples, and the later half are the second draws.
    """

    def __init__(self, path: BrownianPath, statement: Statement, variants: Sequence[Variant], samples: int) -> None:
        self._path, self._terms, self._samples = path, len(statement.terms), samples
        names: list[str] = [name for name, each in statement.inputs.items() for _ in each.covariances]
        names = [""] * (len(statement.covariances) - len(names)) + names
        self._again = [[v.redraws_it if name == v.parameter else v.redraws_rest for v in variants] for name in names]

    def start(self) -> list[Floats]:
        return [*map(self._copied, self._path.start(), self._again[self._terms :])]

    def steps(self, count: int) -> list[Floats]:
        return [*map(self._copied, self._path.steps(count), self._again)]

    def _copied(self, normals: Floats, again: Sequence[bool]) -> Floats:
        first, second = normals[..., : self._samples], normals[..., self._samples :]
        return np.concatenate([second if each else first for each in again], axis=-1)
