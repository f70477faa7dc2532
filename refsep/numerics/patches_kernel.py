"""Cut patches out of an image, one a column, and add them back."""

from __future__ import annotations

from refsep.jit.lowering import Floats, Ints, shifted


def gather(source: Floats, starts: Ints, count: int, offsets: Ints, taps: int, out: Floats, stride: int) -> None:
    for t in range(taps):
        at, row = shifted(source, offsets[t] + 0), shifted(out, t * stride)
        for i in range(count):
            row[i] = at[starts[i]]


def scatter(target: Floats, starts: Ints, count: int, offsets: Ints, taps: int, patches: Floats, stride: int) -> None:
    for t in range(taps):
        at, row = shifted(target, offsets[t] + 0), shifted(patches, t * stride)
        for i in range(count):
            at[starts[i]] += row[i]
