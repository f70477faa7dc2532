"""Anisotropic diffusion in patch space: Tschumperlé and Brun's equation 6, with their tensor 8.

A point of patch space is a patch and its place. Each lane is one pixel, and scratch arrays hold a vector
for each entry. Each pointer into an image is to a block's first output pixel.
"""

from typing import NamedTuple

from refsep.jit.buffers import Offsets, Rows
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, Vector, exp2, fma, larger, load, shifted, spread, sqrt, store
from refsep.methods.denoise.distance_kernel import Block


class Stencils(NamedTuple):
    """Three neighbourhoods of a pixel, as offsets into the image. Each list is followed by six zeros."""

    window: Offsets
    """The neighbours, from the pixel itself."""
    places: Floats
    """Each neighbour's two coordinates in patch space."""
    patch: Offsets
    tall: int
    wide: int
    written: Offsets
    """The middle of the patch, which is added to the result."""
    share: float
    """The weight with which it is added."""


class Tensor(NamedTuple):
    """With d the step to a neighbour, u the normal and N the root of the tensor's trace,
    log2 w = -sharpness * (N / calm)^(1/4) * (|d|² + across * <d, u>²), less `allowance` in the patches' part.
    """

    sharpness: float
    allowance: float
    across: float
    calm: float
    own: float
    """The weight of the pixel itself."""


def _column_sums(guide: Floats, block: Block, offset: int, tall: int, sums: Floats, count: int) -> None:
    """Afresh for each row. A running sum would carry rounding from where its tile began, which the tensor amplifies."""
    for x in range(0, count, LANES):
        total = spread(0.0)
        for c in range(block.channels):
            for y in range(tall):
                at = c * block.plane + y * block.stride + x
                d = load(guide, at) - load(guide, at + offset)
                total = fma(d, d, total)
        store(sums, x, total)


def _add_up(source: Floats, step: int, terms: int, out: Floats, count: int) -> None:
    for x in range(0, count, 4 * LANES):
        at = shifted(source, x)
        a, b, c, d = load(at, 0), load(at, LANES), load(at, 2 * LANES), load(at, 3 * LANES)
        for _ in range(terms - 1):
            at = shifted(at, step)
            a, b, c, d = (a + load(at, 0), b + load(at, LANES), c + load(at, 2 * LANES), d + load(at, 3 * LANES))
        store(out, x, a)
        store(out, x + LANES, b)
        store(out, x + 2 * LANES, c)
        store(out, x + 3 * LANES, d)


def _combine(weights: Floats, source: Floats, inner: Offsets, outer: Offsets, out: Floats) -> None:
    """out[j] = sum over i of weights[i] * source[inner[i] + outer[j]]"""
    for j in range(0, outer.size, 6):
        six = shifted(outer.at, j)
        p, q, r = shifted(source, six[0] + 0), shifted(source, six[1] + 0), shifted(source, six[2] + 0)
        s, t, u = shifted(source, six[3] + 0), shifted(source, six[4] + 0), shifted(source, six[5] + 0)
        a = b = c = d = e = f = spread(0.0)
        for i in range(inner.size):
            w, at = load(weights, i * LANES), inner.at[i] + 0
            a, b, c = fma(w, load(p, at), a), fma(w, load(q, at), b), fma(w, load(r, at), c)
            d, e, f = fma(w, load(s, at), d), fma(w, load(t, at), e), fma(w, load(u, at), f)
        target = shifted(out, j * LANES)
        store(target, 0, a)
        store(target, LANES, b)
        store(target, 2 * LANES, c)
        store(target, 3 * LANES, d)
        store(target, 4 * LANES, e)
        store(target, 5 * LANES, f)


def _dot(a: Floats, b: Floats, count: int) -> Vector:
    total = spread(0.0)
    for i in range(0, count * LANES, LANES):
        total = fma(load(a, i), load(b, i), total)
    return total


def _normalise(weights: Floats, count: int, own: float) -> None:
    """Give entry 0, the pixel itself, its `own` weight; then make the sum 1."""
    total = spread(own)
    store(weights, 0, total)
    for o in range(LANES, count * LANES, LANES):
        total = total + load(weights, o)
    scale = 1.0 / total
    for o in range(0, count * LANES, LANES):
        store(weights, o, load(weights, o) * scale)


def _principal(gradients: Floats, channels: int, size: int, step: int, small: Floats, normal: Floats) -> Vector:
    """The structure tensor's first eigenvector, by power steps on the channels' Gram matrix; and its trace."""
    trace, mix, after = spread(1e-30), small, shifted(small, channels * LANES)
    gram = shifted(small, 2 * channels * LANES)
    for c in range(channels):
        for d in range(c + 1):
            entry = _dot(shifted(gradients, c * step), shifted(gradients, d * step), size)
            store(gram, (c * channels + d) * LANES, entry)
            store(gram, (d * channels + c) * LANES, entry)
        trace = trace + load(gram, c * (channels + 1) * LANES)
        store(mix, c * LANES, 1.0 + 0.1 * c)
    for _ in range(12 if channels > 1 else 0):
        for c in range(channels):
            store(after, c * LANES, _dot(shifted(gram, c * channels * LANES), mix, channels) / trace + 1e-12)
        mix, after = after, mix
    for t in range(0, size * LANES, LANES):
        total = spread(0.0)
        for c in range(channels):
            total = fma(load(gradients, c * step + t), load(mix, c * LANES), total)
        store(normal, t, total)
    scale = 1.0 / sqrt(_dot(normal, normal, size) + 1e-36)
    for t in range(0, size * LANES, LANES):
        store(normal, t, load(normal, t) * scale)
    return trace


@kernel
def diffuse(guide: Floats, block: Block, stencils: Stencils, tensor: Tensor, scratch: Rows, out: Floats) -> None:
    """Add the middle of each pixel's diffused patch to `out`. A last plane of `guide` is 1 where a pixel is real.

    `scratch` starts with two rows for each neighbour.
    """
    channels, plane, stride, rows, cols = block
    window, places, patch, tall, wide, written, share = stencils
    sharpness, allowance, across, calm, own = tensor
    offsets, neighbours, size, width = window.at, window.size, patch.size, scratch.stride
    real, step = shifted(guide, channels * plane), (max(size + 2, neighbours, written.size) + 6) * LANES
    distances, weights = shifted(scratch.start, neighbours * width), shifted(scratch.start, 2 * neighbours * width)
    work, normal, gradients = shifted(weights, step), shifted(weights, 2 * step), shifted(weights, 3 * step)
    small = shifted(gradients, channels * step)
    for y in range(rows):
        corner = shifted(guide, (y - (tall >> 1)) * stride - (wide >> 1))
        for o in range(1, neighbours):
            sums, line = shifted(scratch.start, o * width), shifted(distances, o * width)
            _column_sums(corner, block, offsets[o] + 0, tall, sums, cols + wide)
            _add_up(sums, 1, wide, line, cols)
            far = spread(places[2 * o] * places[2 * o] + places[2 * o + 1] * places[2 * o + 1])
            for x in range(0, cols, LANES):
                store(line, x, larger(load(line, x) - allowance, 0.0) + far)
        for x in range(0, cols, LANES):
            here, counted = shifted(guide, y * stride + x), shifted(real, y * stride + x)
            for o in range(1, neighbours):
                w = exp2(load(distances, o * width + x) * -sharpness)
                store(weights, o * LANES, w * load(counted, offsets[o] + 0))
            _normalise(weights, neighbours, own)
            for c in range(channels):
                mean = down = right = spread(0.0)
                for o in range(neighbours):
                    mean = fma(load(weights, o * LANES), load(here, c * plane + offsets[o]), mean)
                for o in range(neighbours):
                    w = load(weights, o * LANES) * (load(here, c * plane + offsets[o]) - mean)
                    store(work, o * LANES, w)
                    down, right = fma(w, places[2 * o], down), fma(w, places[2 * o + 1], right)
                gradient = shifted(gradients, c * step)
                _combine(work, here, window, patch, gradient)
                store(gradient, size * LANES, down)
                store(gradient, (size + 1) * LANES, right)
            trace = _principal(gradients, channels, size + 2, step, small, normal)
            _combine(normal, here, patch, window, work)
            slope = sqrt(sqrt(sqrt(trace) / calm + 0.01)) * -sharpness
            down, right = load(normal, size * LANES), load(normal, (size + 1) * LANES)
            for o in range(1, neighbours):
                along = fma(down, places[2 * o], fma(right, places[2 * o + 1], load(work, o * LANES) - load(work, 0)))
                w = exp2(fma(along * along, across, load(distances, o * width + x)) * slope)
                store(weights, o * LANES, w * load(counted, offsets[o] + 0))
            _normalise(weights, neighbours, own)
            _combine(weights, here, window, written, work)
            target = shifted(out, y * stride + x)
            for j in range(written.size):
                at = written.at[j] + 0
                store(target, at, fma(load(work, j * LANES), share, load(target, at)))
