"""The side of a run that lives in a worker process."""

import pickle
import threading
import time
import traceback
from dataclasses import dataclass
from typing import Literal, TypeAlias

import cloudpickle

from femspde.activity import Abandoned, time_limit
from femspde.errors import FemspdeError
from femspde.execution.blas import single_blas_thread
from femspde.execution.blocks import Block
from femspde.mlmc.protocol import BlowUp, Sampler
from femspde.mlmc.term_statistics import TermStatistics

# Samplers hold factorizations, so a long-lived worker keeps only those used last.
KEPT_SAMPLERS = 2

_samplers: dict[str, Sampler] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Failure:
    """A sampler's exception, packed so that it arrives even if plain pickle cannot carry it."""

    parcel: bytes
    trace: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        trace = "".join(traceback.format_exception(error))
        # An exception whose __init__ takes other arguments than its message cannot be unpickled whole.
        for form in (error, (type(error), error.args, vars(error))):
            try:
                failure = cls(cloudpickle.dumps(form), trace)
                if str(failure.exception()) == str(error):
                    return failure
            except Exception:
                continue
        return cls(pickle.dumps(FemspdeError(f"A worker raised {error!r}.")), trace)

    def exception(self) -> Exception:
        error = pickle.loads(self.parcel)
        if isinstance(error, tuple):
            kind, arguments, attributes = error
            error = kind.__new__(kind)
            error.args = arguments
            vars(error).update(attributes)
        error.__cause__ = RuntimeError(f"In a worker process:\n{self.trace}")
        return error


Reply: TypeAlias = TermStatistics | BlowUp | Failure | Literal["no sampler", "out of time"] | None


def draw_remotely(token: str, parcel: bytes | None, block: Block, seconds: float) -> Reply:
    """Draw a block within `seconds`, with the sampler that `token` names and `parcel` may hold."""
    try:
        with time_limit(time.monotonic() + seconds):
            sampler = _sampler(token, parcel)
            return block.draw(sampler) if sampler else "no sampler"
    except Abandoned:
        return "out of time"
    except Exception as error:
        return Failure.of(error)


def _sampler(token: str, parcel: bytes | None) -> Sampler | None:
    with _lock:
        sampler = _samplers.pop(token, None)
        if sampler is None:
            if parcel is None:
                return None
            with single_blas_thread:
                sampler = pickle.loads(parcel)
        _samplers[token] = sampler
        if len(_samplers) > KEPT_SAMPLERS:
            del _samplers[next(iter(_samplers))]
        return sampler
