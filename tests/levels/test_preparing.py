"""Reported sampling times hold no compiling."""

import subprocess
import sys

import pytest

# A process of its own, since kernels stay loaded. Each signature that a kernel gains was compiled or read from disk.
SCRIPT = """
import sys
from numba.core.dispatcher import Dispatcher
import femspde as fs
from femspde.levels.sampling import PathSampler

def signatures():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("femspde.")]
    kernels = [value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)]
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

batch, late = PathSampler.sample, set()

def watched(*arguments):
    before = signatures()
    samples = batch(*arguments)
    late.update(signatures() - before)
    return samples

PathSampler.sample = watched
fs.%s, seed=1, workers=1, progress=False)
assert signatures()
assert not late, late
"""


@pytest.mark.parametrize(
    "call",
    [
        "simulate(fs.models.anderson(), level=1, samples=64",
        "estimate(fs.models.coupled(), rmse=0.1",
        "estimate(fs.models.heat(smoothness=1.2), rmse=0.2",
        "rates(fs.models.shift(), levels=2, samples=64",
        "rates(fs.models.coupled(), levels=2, samples=64, space='spectral'",
    ],
)
def test_every_kernel_is_loaded_before_sampling(call):
    done = subprocess.run([sys.executable, "-c", SCRIPT % call], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
