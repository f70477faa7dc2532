"""Runs of true values along one axis of a mask: an erosion, whose length doubles with each pass (van den Boomgaard and
van Balen, 1992)."""

import math
from typing import NamedTuple

import numpy as np

from refsep.jit.calling import kernel
from refsep.jit.vectors import Flags, shifted


class _Runs(NamedTuple):
    """Each length is in values, so that a step along the axis is `inner`."""

    outer: int
    inner: int
    given: int
    rim: int
    run: int
    inverted: int


def starts(mask: np.ndarray, length: int, axis: int, rim: int, inverted: bool) -> np.ndarray:
    """Where such a run starts, with a `rim` of true values. If `inverted`, so are both the mask and the result."""
    before, count, after = mask.shape[:axis], mask.shape[axis], mask.shape[axis + 1 :]
    out, inner = np.empty((*before, max(count + 2 * rim - length + 1, 0), *after), bool), math.prod(after)
    if out.size:
        one, other = np.empty((2, (count + 2 * rim) * inner), "u1")
        runs = _Runs(math.prod(before), inner, count * inner, rim * inner, length * inner, inverted)
        _erode(np.ascontiguousarray(mask).view("u1"), runs, one, other, out.view("u1"))
    return out


@kernel
def _erode(mask: Flags, runs: _Runs, one: Flags, other: Flags, out: Flags) -> None:
    inverted, whole = runs.inverted, runs.given + 2 * runs.rim
    for line in range(runs.outer):
        given, done = shifted(mask, line * runs.given), runs.inner
        for i in range(runs.rim):
            one[i] = one[runs.rim + runs.given + i] = 1
        for i in range(runs.given):
            one[runs.rim + i] = given[i] ^ inverted
        while done < runs.run:
            step = min(done, runs.run - done)
            done += step
            for i in range(whole - done + runs.inner):
                other[i] = one[i] & one[i + step]
            one, other = other, one
        target = shifted(out, line * (whole - done + runs.inner))
        for i in range(whole - done + runs.inner):
            target[i] = one[i] ^ inverted
