"""NumPy's median and quantile of all of an array, several times sooner.

It selects one rank with vector instructions, but asks for several here, and those it finds one value at a time.
"""

import math

import numpy as np


def median(values: np.ndarray) -> float:
    return quantile(values, 0.5)


def quantile(values: np.ndarray, share: float) -> float:
    """Linear between the two nearest ranks. NaN if there are no values, or if any is NaN."""
    if not values.size:
        return math.nan
    place = share * (values.size - 1)
    ordered = np.partition(values, rank := math.ceil(place), None)
    if np.isnan(ordered[rank:].max()):
        return math.nan
    above, below = float(ordered[rank]), float(ordered[: rank + (rank == place)].max())
    return above if above == below else above * (1 - (rank - place)) + below * (rank - place)


def median_of_five(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Place by place. Neither the least nor the greatest of the first four can be it."""
    low, high = np.maximum(np.minimum(a, b), np.minimum(c, d)), np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))
