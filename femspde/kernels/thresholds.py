"""A smooth stand-in for the indicator of x > 0."""

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.lanes import kernel


@kernel
def smooth_step(values: Floats, threshold: float, sign: float, width: float) -> Floats:
    """Of sign · (values − threshold). It is 0 or 1 from `width` away, and sharp if that is 0.

    Its slope is the kernel 15/32 (3 − 10 x² + 7 x⁴) on [−1, 1], whose second moment is zero. So its mean differs
    from the probability by f‴ width⁴ / 504 for a smooth density f.
    """
    steps = np.empty(len(values))
    if width == 0:
        for s, value in enumerate(values):
            steps[s] = (sign * (value - threshold) > 0) + 0 * value  # A NaN stays one.
        return steps
    scale = sign / width
    for s, value in enumerate(values):
        x = scale * (value - threshold)
        x = 1.0 if x > 1 else -1.0 if x < -1 else x
        steps[s] = 0.5 + x * (45 + x * x * (21 * x * x - 50)) / 32
    return steps
