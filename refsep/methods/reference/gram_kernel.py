"""AᵀA for one block of pixels, over only the references that matter to it."""

from __future__ import annotations

from refsep.jit.lowering import LANES, Floats, Ints, exp2, fma, inlined, load, shifted, spread, store, summed


@inlined
def _three_by_four(kernel: Floats, stride: int, pixels: int, down: Ints, across: Ints, out: Floats, size: int) -> None:
    p, q, r = shifted(kernel, down[0] * stride), shifted(kernel, down[1] * stride), shifted(kernel, down[2] * stride)
    s, t = shifted(kernel, across[0] * stride), shifted(kernel, across[1] * stride)
    u, v = shifted(kernel, across[2] * stride), shifted(kernel, across[3] * stride)
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = spread(0.0)
    for i in range(0, pixels, LANES):
        a, b, c = load(p, i), load(q, i), load(r, i)
        a0, b0, c0 = fma(a, load(s, i), a0), fma(b, load(s, i), b0), fma(c, load(s, i), c0)
        a1, b1, c1 = fma(a, load(t, i), a1), fma(b, load(t, i), b1), fma(c, load(t, i), c1)
        a2, b2, c2 = fma(a, load(u, i), a2), fma(b, load(u, i), b2), fma(c, load(u, i), c2)
        a3, b3, c3 = fma(a, load(v, i), a3), fma(b, load(v, i), b3), fma(c, load(v, i), c3)
    _add_four(shifted(out, down[0] * size), across, summed(a0), summed(a1), summed(a2), summed(a3))
    _add_four(shifted(out, down[1] * size), across, summed(b0), summed(b1), summed(b2), summed(b3))
    _add_four(shifted(out, down[2] * size), across, summed(c0), summed(c1), summed(c2), summed(c3))


@inlined
def _add_four(row: Floats, across: Ints, a: float, b: float, c: float, d: float) -> None:
    row[across[0]] += a
    row[across[1]] += b
    row[across[2]] += c
    row[across[3]] += d


def add_block(
    logs: Floats,
    stride: int,
    count: int,
    pixels: int,
    lowered: Floats,
    allowances: Floats,
    totals: Floats,
    near: Ints,
    out: Floats,
) -> None:
    """Add to the lower triangle of `out`, whose side is count + 1. `logs` becomes 2**(logs - lowered).

    A reference is left out if the block adds less than its allowance for each pixel to its degree.
    Row `count` of both is spare: the list of those `near` is padded with it.
    """
    for i in range(0, pixels, LANES):
        store(totals, i, 0.0)
        store(logs, count * stride + i, 0.0)
    for r in range(count):
        row = shifted(logs, r * stride)
        for i in range(0, pixels, LANES):
            weight = exp2(load(row, i) - load(lowered, i))
            store(row, i, weight)
            store(totals, i, load(totals, i) + weight)
    kept = 0
    for r in range(count):
        a = b = spread(0.0)
        for i in range(0, pixels, 2 * LANES):
            a = fma(load(logs, r * stride + i), load(totals, i), a)
            b = fma(load(logs, r * stride + i + LANES), load(totals, i + LANES), b)
        near[kept] = r
        kept += summed(a + b) > allowances[r] * pixels
    for k in range(kept, kept + 12):
        near[k] = count
    for top in range(0, kept, 12):
        for j in range(0, min(top + 12, kept), 4):
            for i in range(top, min(top + 12, kept), 3):
                _three_by_four(logs, stride, pixels, shifted(near, i), shifted(near, j), out, count + 1)
