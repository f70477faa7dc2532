"""Homomorphic filtering: a pattern that multiplies the picture is one that adds to its logarithm.

See Oppenheim, Schafer and Stockham (1968). `domain` says when it is used.
"""

import numpy as np

from refsep.methods.separate.transforms import logarithm_kernel
from refsep.methods.separate.transforms.logarithm_kernel import DARK, Dimness
from refsep.numerics.filters import blur, reach

LOG_SCALE = 0.35
"""The logarithm is scaled so that an ordinary picture spans about 1, as in training."""
DIMMEST = 0.1
"""A value under this share of those around it counts as that share, as the logarithm of a zero is infinite."""
REACH = 18
"""How far around a pixel the logarithm looks."""
AROUND = 1.5
"""The sigma over which a value is compared with those around it."""
DIMNESS = Dimness(DIMMEST, reach(AROUND))


def of_light(values: np.ndarray, dark: float = 0.0, sign: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The scaled logarithm of the light in (channels, rows, cols), sign * (values - dark); and where any has light."""
    logs, well_lit = logarithm_kernel.logs(values, dark, sign, LOG_SCALE, DIMNESS)
    if well_lit:
        return logs, np.ones(logs.shape[1:], bool)
    light = (values - np.float32(dark)) * sign
    if (dim := light <= DIMMEST * blur(sizes := abs(light), AROUND)).any():
        # Among sparse counts the nearest few pixels are no measure of the light.
        np.copyto(light, DIMMEST * blur(sizes, 6), where=dim)
        logs = logarithm_kernel.logs(light, 0, 1, LOG_SCALE, DIMNESS)[0]
    # Where there is no light at all there is no pattern, and no edge should be made of it.
    if not (lit := light > DARK).all():
        logs = np.where(lit, logs, logs.min((1, 2), keepdims=True, where=lit, initial=0))
    return logs, np.asarray(lit.any(0))


def of_part(part: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The pattern under the logarithm that takes this part of some light."""
    return np.asarray(-LOG_SCALE * np.log((1 - part / np.where(light, light, np.inf)).clip(DIMMEST, 1 / DIMMEST)))


def to_unit_gain(logs: np.ndarray, sigma: float) -> np.ndarray:
    """Shift a log pattern of local mean 0, so that its gain has a local mean of 1 and the brightness is kept."""
    swing = ((logs - blur(logs, sigma)) / np.float32(LOG_SCALE)).clip(-4, 4)
    return logs - np.float32(LOG_SCALE) * np.log(blur(np.exp(swing), sigma))


def to_shares(logs: np.ndarray) -> np.ndarray:
    """From (patterns, ...) under the logarithm to each one's share of the pixel's value. Together they are below 1."""
    if len(logs) == 1:
        return logarithm_kernel.shares(logs, LOG_SCALE)
    gains = logs / np.float32(LOG_SCALE)
    total = gains.sum(0)
    total[total == 0] = 1e-20
    gains *= np.expm1(-total.clip(-8, 8)) / -total
    return gains
