"""What a call of `estimate` does with an old folder: return its answer, carry on from its samples, or start afresh."""

import inspect
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from femspde.checks import positive_number
from femspde.design.stage import design_of
from femspde.errors import FemspdeError, StorageError
from femspde.execution.checkpoint import Unreadable, decode
from femspde.execution.runners import open_runner
from femspde.execution.store import Store, same_problem
from femspde.levels.sampling import PathSampler
from femspde.mlmc.run_state import Round, RunState
from femspde.output.files import storage_errors
from femspde.output.records import write_json
from femspde.study.estimation import ANTITHETIC, Estimation
from femspde.study.identity import identity
from femspde.study.result import Result
from femspde.study.version1.fingerprint import fingerprint
from femspde.study.version1.folder import Note, OldFolder
from femspde.study.version1.replay import replays
from femspde.version import __version__

_STATEMENT = ("problem", "quantity", "space", "method", "stepper", "hierarchy")
_OF_THE_RUN = ("rmse", "relative", "confidence", "seed", "max_seconds", "out", "workers", "executor", "scheduler")
# Two right answers differ by more than this many of their joint RMSE less than once in 300 runs.
_APART = 3.0
# Where the samples replay, only a feature that the old levels missed is in doubt. A check at this many times the
# RMSE finds that for a quarter of the work.
_LOOSER = 2.0
_NO_TIME = 1e-3


class Call:
    """A call of `estimate`, which can be made with some arguments changed."""

    def __init__(self, estimate: Callable[..., Result], bound: inspect.BoundArguments) -> None:
        bound.apply_defaults()
        self._estimate, self._started, self.arguments = estimate, time.monotonic(), dict(bound.arguments)
        self.statement = [self.arguments[name] for name in _STATEMENT]
        known = (*_STATEMENT, *_OF_THE_RUN, "progress", "estimator")
        later = [parameter for name, parameter in bound.signature.parameters.items() if name not in known]
        # Whether it asks for nothing that release 0.1 lacked.
        self.is_old = self["estimator"] in ("auto", "multilevel") and all(self[p.name] is p.default for p in later)

    def __getitem__(self, name: str) -> Any:
        return self.arguments[name]

    def run(self, **changes: Any) -> Result:
        if self["max_seconds"] is not None:
            left = positive_number(self["max_seconds"], "max_seconds") - (time.monotonic() - self._started)
            changes.setdefault("max_seconds", max(left, _NO_TIME))
        return self._estimate(**self.arguments | changes)


def resume(folder: OldFolder, call: Call) -> Result:
    old = None
    changes: dict[str, Any] = {}
    if folder.is_untouched():
        old, run_state = folder.result(), _run_state(folder, call)
        with Store(folder.path, ""):
            if (answer := _settle(folder, call, old, run_state)) is not None:
                return answer
        changes["seed"] = run_state.seed
    note = folder.note()
    if note.carried_on and call["estimator"] == "auto":
        changes["estimator"] = "multilevel"
    result = call.run(**changes)
    if old and "corrects" not in note.notice and (correction := _correction(old, result)):
        folder.write(note := replace(note, notice=f"{correction} {note.notice}"))
    if note.notice:
        result = replace(result, warnings=[note.notice, *result.warnings])
        write_json(folder.path / "result.json", result.to_dict())
    return result


def _run_state(folder: OldFolder, call: Call) -> RunState:
    """The stored samples, if they are of this problem, method and seed. This must not call the user's functions."""
    stored = ""
    with suppress(OSError, Unreadable):  # The store says what is wrong with the file.
        stored = decode(folder.checkpoint.read_bytes())[1]
    # The second part names the old levels' sizes, for which a replay is the better test.
    ours = f"{fingerprint(call.statement)}-{stored.partition('-')[2]}"
    run_state = Store(folder.path, ours).load(call["seed"], ANTITHETIC.get(call["method"]))
    assert run_state is not None
    return run_state


def _settle(folder: OldFolder, call: Call, old: Result | None, run_state: RunState) -> Result | None:
    """The stored answer, if it stands. Otherwise make the folder ready for today's run."""
    name, note = identity(*call.statement), folder.note()
    if note.identity and not same_problem(name, note.identity):
        raise StorageError(
            f"The checkpoint {folder.checkpoint} belongs to a different problem: a function has changed. "
            "It was left untouched. Choose another folder, or delete that file to start afresh."
        )
    answer = old if old and old.seed == run_state.seed and call.is_old and _answers(old, call) else None
    if answer and note.confirmed_by == __version__:
        return answer
    if not answer:
        call.run(out=None, max_seconds=_NO_TIME, progress=False)  # Bad input must show before any file is moved.
    todays = _todays_fingerprint(call, run_state, name) if call.is_old else None
    if answer:
        fresh = call.run(out=None, seed=run_state.seed, **_scaled_request(answer, _LOOSER if todays else 1.0))
        if not (reason := _correction(answer, fresh)):
            if not fresh.converged:
                doubt = "This answer was stored by femspde 0.1, and a fresh run could not confirm it."
                return replace(answer, converged=False, warnings=[doubt, *fresh.warnings, *answer.warnings])
            folder.write(Note(name, __version__))
            return answer
        todays, reason = None, f"{reason} The run started afresh."
    elif todays:
        reason = "This run carries on from the samples of femspde 0.1, with its estimator, `multilevel`."
    elif call.is_old:
        reason = "This release computes the samples of femspde 0.1 differently, so the run started afresh."
    else:
        reason = "The samples of femspde 0.1 cannot serve these options, so the run started afresh."
    folder.write(Note(carried_on=bool(todays), notice=f"{reason} The old files are in {folder.keep_old_files()}."))
    if todays:
        Store(folder.path, todays).save(replace(run_state, round=Round()))
    else:
        with storage_errors(folder.checkpoint):
            folder.checkpoint.unlink()
    return None


def _todays_fingerprint(call: Call, run_state: RunState, name: str) -> str | None:
    """That of a checkpoint which holds these samples, or None if this release would not have drawn them."""
    with open_runner(call["workers"], call["executor"], call["scheduler"], call["max_seconds"]) as runner:
        problem, quantity, space, method, stepper, hierarchy = call.statement
        design = design_of(problem, quantity, space, method, stepper, hierarchy, "multilevel")
        with suppress(FemspdeError):  # A stored level may be one that this release no longer has.
            if replays(run_state, PathSampler(design.hierarchy, design.quantities, fields=design.snapshots), runner):
                return Estimation(design, runner, run_state.seed, identity=name).fingerprint()
    return None


def _answers(old: Result, call: Call) -> bool:
    """Whether the stored result meets the request. A request that is not valid is left for `estimate` to refuse."""
    rmse, relative, estimates = call["rmse"], call["relative"], old.quantities
    try:
        each = [rmse[name] for name in estimates] if isinstance(rmse, Mapping) else 0.0 if rmse is None else rmse
        values, errors = np.transpose([(estimate.value, estimate.rmse) for estimate in estimates.values()])
        targets = np.maximum(np.broadcast_to(np.asarray(each, float), len(values)), (relative or 0) * np.abs(values))
    except (KeyError, TypeError, ValueError):
        return False
    return old.converged and call["confidence"] == old.settings["confidence"] and bool((errors <= targets).all())


def _scaled_request(old: Result, factor: float) -> dict[str, Any]:
    rmse, relative = old.settings["rmse"], old.settings["relative"]
    return {"rmse": rmse and [factor * each for each in rmse], "relative": relative and factor * relative}


def _correction(old: Result, new: Result) -> str:
    """A sentence if the two contradict each other."""
    for (name, then), now in zip(old.quantities.items(), new.quantities.values(), strict=False):
        if abs(then.value - now.value) > _APART * math.hypot(then.rmse, now.rmse) + 1e-9 * abs(then.value):
            return f"This release corrects the value {then.value:.6g} ± {then.rmse:.2g} of {name} from femspde 0.1."
    return ""
