"""Against double counting: what several patterns have each taken is shared among them, so that it is removed once."""

import numpy as np

from refsep.numerics.filters import blur, reach

ROUNDS = 2
CHANCE = 0.1
"""Unlike patterns agree a little by chance, so this much overlap is let pass."""


def sigma(period: float) -> float:
    return min(max(1.5 * period, 6), 48)


def margin(period: float) -> int:
    return ROUNDS * reach(sigma(period))


def shares(patterns: list[np.ndarray], period: float, weights: list[float] | None = None) -> list[np.ndarray]:
    """A smooth factor for each (channels, rows, cols) pattern: 1 where it is alone, and 1 / N among N that agree.

    A pattern p that was found alone is about the projection of the whole on it. So the sum S of the shares should have
    <p, S> = <p, p> around every pixel, and a factor is cut by as much as S is over that. With `weights` of up to 1,
    those that agree share in that proportion.
    """
    width, size = sigma(period), np.max([abs(pattern).max((1, 2), keepdims=True) for pattern in patterns], 0)
    units = [(pattern / np.where(size > 0, size, 1)).astype("f4") for pattern in patterns]
    own, factors = [blur(unit * unit, width) + 1e-30 for unit in units], [np.ones_like(unit) for unit in units]
    factors = [factor * np.float32(weight) for factor, weight in zip(factors, weights or [1] * len(units), strict=True)]
    for _ in range(ROUNDS):
        total = sum(factor * unit for factor, unit in zip(factors, units, strict=True))
        for factor, unit, energy in zip(factors, units, own, strict=True):
            ratio = blur(unit * total, width) / energy
            if weights:
                factor /= np.clip(ratio, factor, 1)
            excess = np.maximum(ratio, 1)
            factor /= np.minimum(excess, np.maximum(1 + 2 * (excess - 1 - CHANCE), 1))
    return factors
