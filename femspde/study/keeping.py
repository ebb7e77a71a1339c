"""Saving a run's result in its folder, which never gets a worse answer to the same question."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from femspde.errors import StorageError
from femspde.mlmc.tuning import DISTINCT
from femspde.output.records import to_json
from femspde.storage.folder import RunFolder
from femspde.study.result import Result, load, save

_REQUEST = ("rmse", "relative", "confidence")


def kept(result: Result, folder: RunFolder, started: float) -> Result:
    """What `estimate` returns. If it stopped short, that is the folder's answer wherever that is the better."""
    result, saved = replace(result, warnings=[*folder.notes, *result.warnings]), None
    with suppress(StorageError):
        saved = load(folder.path, with_fields=False) if folder.resumed else None
    if saved is None or not _is_better(saved, result):
        return save(result, folder.path, started)
    note = f"{folder.path} keeps the more accurate answer of an earlier call"
    if result.converged:
        return replace(result, warnings=[*result.warnings, f"{note}. Open it with femspde.load."])
    note = f"The run stopped short of the accuracy. {note}, and this is that answer. Its new samples are kept too."
    saved = load(folder.path)
    warnings = list(dict.fromkeys([note, *result.warnings, *saved.warnings]))
    return replace(saved, converged=False, seconds=time.monotonic() - started, warnings=warnings)


def _is_better(saved: Result, new: Result) -> bool:
    (question, request), (new_question, new_request) = _asked(saved), _asked(new)
    if question != new_question or (new.converged and (request == new_request or not saved.converged)):
        return False
    pairs = list(zip(saved.quantities.values(), new.quantities.values(), strict=False))
    for then, now in pairs:
        gap = np.abs(then.value - now.value) if to_json(then.grid) == to_json(now.grid) else 0
        if np.any(gap > DISTINCT * np.hypot(np.max(then.rmse), np.max(now.rmse))):
            return False  # More samples have shown the saved answer to be wrong.
    losses = [_rank(then.value, then.rmse) < _rank(now.value, now.rmse) for then, now in pairs]
    return all(losses) if new.converged else any(losses)


def _asked(result: Result) -> tuple[str, str]:
    question = {name: entry for name, entry in result.settings.items() if name not in _REQUEST}
    return to_json([result.seed, question]), to_json([result.settings[name] for name in _REQUEST])


def _rank(value: float, rmse: float) -> tuple[int, float]:
    """Lower is better. A value with an unknown error still beats no value."""
    return int(np.isnan(value).sum()), float(np.max(rmse, initial=0))
