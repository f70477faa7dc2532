"""Homomorphic filtering: a pattern that multiplies the picture is one that adds to its logarithm.

See Oppenheim, Schafer and Stockham (1968). `domain` says when it is used.
"""

import numpy as np

from refsep.numerics.filters import blur

LOG_SCALE = 0.35
"""The logarithm is scaled so that an ordinary picture spans about 1, as in training."""
DIMMEST = 0.1
"""A value under this share of those around it counts as that share, as the logarithm of a zero is infinite."""
REACH = 18
"""How far around a pixel the logarithm looks."""


def of_light(light: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scaled logarithm of (channels, rows, cols), and where any channel has light."""
    if _is_well_lit(light):
        logs = np.log(light)
        return np.multiply(logs, LOG_SCALE, logs), np.ones(light.shape[1:], bool)
    dim = light <= DIMMEST * blur(abs(light), 1.5)
    if dim.any():
        # Among sparse counts the nearest few pixels are no measure of the light.
        light = np.where(dim, DIMMEST * blur(abs(light), 6), light)
    lit = light > 1e-30
    values = np.log(np.maximum(light, 1e-30))
    # Where there is no light at all there is no pattern, and no edge should be made of it.
    if not lit.all():
        values = np.where(lit, values, values.min((1, 2), keepdims=True, where=lit, initial=0))
    return values * np.float32(LOG_SCALE), np.asarray(lit.any(0))


def _is_well_lit(light: np.ndarray) -> bool:
    """A quick proof that no value is dim, from the extremes of some squares and their neighbours."""
    (channels, _, cols), whole = light.shape, light.shape[1] // REACH
    bands = light[:, : whole * REACH].reshape(channels, whole, REACH, cols), light[:, None, -REACH:]
    low, high = (
        end.reduceat(np.hstack([end.reduce(each, 2) for each in bands]), np.arange(0, cols, REACH), 2)
        for end in (np.minimum, np.maximum)
    )
    around = high.copy()
    for lines in (around, around.swapaxes(1, 2)):
        pairs = np.maximum(lines[:, 1:], lines[:, :-1])
        lines[:, 1:] = pairs
        np.maximum(lines[:, :-1], pairs, out=lines[:, :-1])
    return bool((low > np.maximum(1.001 * DIMMEST * around, 1e-30)).all())


def of_part(part: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The pattern under the logarithm that takes this part of some light."""
    return np.asarray(-LOG_SCALE * np.log((1 - part / np.where(light, light, np.inf)).clip(DIMMEST, 1 / DIMMEST)))


def to_unit_gain(logs: np.ndarray, sigma: float) -> np.ndarray:
    """Shift a log pattern of local mean 0, so that its gain has a local mean of 1 and the brightness is kept."""
    swing = ((logs - blur(logs, sigma)) / np.float32(LOG_SCALE)).clip(-4, 4)
    return logs - np.float32(LOG_SCALE) * np.log(blur(np.exp(swing), sigma))


def to_shares(logs: np.ndarray) -> np.ndarray:
    """From (patterns, ...) under the logarithm to each one's share of the pixel's value. Together they are below 1."""
    gains = logs / np.float32(LOG_SCALE)
    if len(gains) == 1:
        return np.subtract(1, np.exp(np.negative(gains.clip(-8, 8, gains), gains), gains), gains)
    total = gains.sum(0)
    total[total == 0] = 1e-20
    gains *= np.expm1(-total.clip(-8, 8)) / -total
    return gains
