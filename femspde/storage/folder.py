"""The folder of one call of `estimate`: the names of its checkpoints, and the samples that each run starts from."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from femspde.design.design import Design
from femspde.execution.runners import Runner
from femspde.mlmc import Sampler
from femspde.mlmc.run_state import RunState
from femspde.mlmc.tuning import WINDOW
from femspde.output.files import PathLike, as_path
from femspde.storage.identity import digest
from femspde.storage.lock import locked
from femspde.storage.older import older_state, older_version, set_aside
from femspde.storage.replay import reproduced
from femspde.storage.store import Store

FIRST = "checkpoint.bin"


def checkpoint_name(number: int, design: Design, seed: int, shape: list[Any]) -> str:
    """For a call's run of this number. A later run's shape depends on what came before, so that is in its name."""
    raised = "+" * design.discretization.modes.times_raised
    return f"checkpoint-{number}-{digest([str(seed), *shape])[:10]}{raised}.bin" if number or raised else FIRST


class RunFolder(ExitStack):
    """It is untouched until the first run opens its checkpoint, and locked from then until it is closed.

    identity: of the problem and the user's choices.
    resumed: whether it had this release's samples for the same question.
    notes: what the user should know of it.
    """

    def __init__(self, path: PathLike, identity: str, runner: Runner) -> None:
        super().__init__()
        self.path, self.resumed, self.notes = as_path(path), False, list[str]()
        self._identity, self._runner = identity, runner
        self._older: Path | None = None

    def open(
        self, name: str, design: Design, sampler: Sampler, seed: int | None, antithetic: bool | None
    ) -> tuple[Store, RunState | None]:
        """A run's checkpoint, and its samples so far. Without a seed, any will do."""
        version = None
        if name == FIRST:
            self.enter_context(locked(self.path))
            version = older_version(self.path)
        source, carried = self.path if version else self._older, None
        if source and (old := older_state(source / name)) and seed in (None, old.seed):
            records = reproduced(old, sampler, self._runner) if old.antithetic == antithetic else {}
            carried = RunState(old.seed, antithetic, records)
        if version:
            # Only now, so that a time limit or an interrupt in the replay leaves all as it was.
            self._older = set_aside(self.path, version)
        store = self.enter_context(Store(self.path / name, f"{self._identity}-{_levels_of(design)}"))
        if run_state := store.load(seed, antithetic):
            self.resumed |= name == FIRST
            return store, run_state
        if version:
            self.notes.append(_notice(carried, self._older))
        return store, carried


def _levels_of(design: Design) -> str:
    """With the first levels' sizes, so that samples of two different hierarchies are never mixed."""
    hierarchy, ladder, snapshots = design.hierarchy, design.ladder, design.snapshots
    last = hierarchy.first + WINDOW if hierarchy.last is None else hierarchy.last
    plans = [hierarchy.plan(level) for level in range(hierarchy.first, last + 1)]
    sizes = [(design.sizes(plan), plan.grid.runs) for plan in plans]
    return digest([hierarchy.estimator, ladder.name, ladder.lumping, sizes, *snapshots.times, *snapshots.limits])


def _notice(carried: RunState | None, kept: Path | None) -> str:
    samples = sum(record.stats.count for record in carried.records.values()) if carried else 0
    outcome = (
        f"This run carries on from {samples:,} of its samples."
        if samples
        else "This call does not reproduce its samples, so the run started afresh."
    )
    return f"The folder held a run of an earlier release, whose files are now in {kept}. {outcome}"
