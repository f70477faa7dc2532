"""Each group of like patches is estimated together: the second step of NL-Ridge (Herbreteau and Kervrann, 2022).

A group's noisy patches, less their mean level, are the rows of Y. Those of a first estimate, the pilot, are X.
The combinations of the noisy patches that would best give the pilot's are

    (I - λ (X Xᵀ + λ I)⁻¹) Y,    λ = samples x σ²

Each is added back in its place, weighted by the inverse of the noise that it keeps.
"""

from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import CHUNK, Offsets, buffer
from refsep.jit.vectors import PAIR
from refsep.methods.denoise import ridge_kernel
from refsep.methods.denoise.ridge_kernel import SAMPLES, SIDE, Groups, Images, Scratch
from refsep.numerics.filters import box_sums, correlate
from refsep.threads import parallel, spans

BARRED = 1e30
BATCH = 96
"""The distances of so many groups stay in cache."""
TAPER = np.kaiser(SIDE, 2).astype("f4")
"""A patch's middle is estimated best."""
BAND = 5
"""The rows of groups in one piece of work."""


class Grouping(NamedTuple):
    members: int
    """A multiple of 32."""
    step: int
    """Between the groups' own patches."""
    reach: int = 16
    """Members start from so many pixels before the group's own patch, to one less after it. A multiple of 16."""

    @property
    def margin(self) -> int:
        return 2 * self.reach + SIDE


def _starts(length: int, origin: int, step: int) -> np.ndarray:
    """On the whole image's grid, so that tiles agree, and at both ends."""
    return np.unique(np.r_[0, -origin % step : length - SIDE : step, length - SIDE])


def _cosines(size: int) -> np.ndarray:
    """An orthonormal basis, whose first row is even. For three channels it is the opponent colours."""
    basis = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True), "f4")


def estimated(
    noisy: np.ndarray,
    pilot: np.ndarray,
    real: np.ndarray,
    own: int,
    origin: tuple[int, int],
    sigma: float,
    how: Grouping,
) -> np.ndarray:
    """The `own` one of (planes, channels, rows, cols), which starts at `origin` in the image.

    Only patches that are wholly `real` are used, and a pixel that lies in none keeps the pilot's value.
    """
    planes, channels, rows, cols = noisy.shape
    if min(rows, cols) < SIDE:
        return np.array(pilot[own])
    turn, reach = _cosines(channels), how.reach
    # Each channel of all the planes is one tall image, with room around each plane for the search.
    height, stride, inner = (
        rows + 2 * reach,
        cols + 2 * reach + CHUNK,
        np.s_[reach : reach + rows, reach : reach + cols],
    )
    images, barred = buffer(2, channels, planes, height, stride), buffer(planes, height, stride)
    for image, values in zip(images, (noisy, pilot), strict=True):
        image[..., *inner] = np.einsum("dc,pcyx->dpyx", turn, values)
    whole = box_sums(real.astype("f4"), (SIDE, SIDE)) > SIDE**2 - 0.5
    barred[:] = BARRED
    barred[:, reach : reach + rows - SIDE + 1, reach : reach + cols - SIDE + 1][whole] = 0

    z, y, x = np.ogrid[-own : planes - own, -reach:reach, -reach:reach]
    near = ((z * height + y) * stride + x).ravel().astype("i4")
    runs, itself, bits = Offsets.of(near[::PAIR]), int(np.flatnonzero(near == 0)[0]), (near.size - 1).bit_length()
    # The first channel is the channels' mean, which has the least noise beside its picture.
    samples = Offsets.of(np.add.outer(np.arange(SIDE) * stride, np.arange(SIDE)))
    ys, xs = (_starts(length, first, how.step) for length, first in zip((rows, cols), origin, strict=True))
    numbers, ridge, taper = np.arange(near.size, dtype="i4"), SAMPLES * sigma**2, np.outer(TAPER, TAPER)

    def members(starts: np.ndarray) -> np.ndarray:
        """Each distance's last bits are given up to its patch's number, so that one partition finds the nearest."""
        distances = buffer(len(starts), near.size, zeroed=False)
        ridge_kernel.compare(images[1, 0], barred, Offsets.of(starts), samples, runs, distances)
        keys = distances.view("i4")
        keys &= -1 << bits
        keys |= numbers
        keys[:, itself] = itself - (1 << bits)
        keys.partition(how.members - 1)
        found = starts[:, None] + near[keys[:, : how.members] & (1 << bits) - 1]
        return np.where(barred.ravel()[found] == 0, found, starts[:, None])

    def band(span: slice) -> tuple[slice, np.ndarray]:
        top, tall = int(ys[span][0]), int(np.ptp(ys[span])) + 2 * reach + SIDE
        first, sums = (own * height + top) * stride, buffer(2, channels, tall, stride)
        starts = (((own * height + reach + ys[span])[:, None] * stride) + reach + xs)[whole[own][ys[span]][:, xs]]
        scratch = Scratch.of(how.members)
        for batch in spans(len(starts), BATCH):
            found = members(starts[batch].astype("i4"))
            here = (found >= first) & (found < first + (tall - SIDE) * stride)
            groups = Groups(found, np.where(here, found - first, -1), *found.shape)
            for values, guide, own_sums, totals in zip(*images, *sums, strict=True):
                ridge_kernel.estimate(Images(values, guide, own_sums, totals, stride), groups, ridge, taper, scratch)
        return slice(top, top + tall), sums

    sums = np.zeros((2, channels, height, stride), "f4")
    for span, part in parallel(band, spans(len(ys), BAND), 1):
        sums[:, :, span] += part
    totals = correlate(sums[1, :, reach - SIDE + 1 : reach + rows, reach - SIDE + 1 : reach + cols], TAPER, TAPER)
    turned = np.where(totals > 0, sums[0, :, *inner] / totals.clip(1e-9), images[1, :, own, *inner])
    return np.asarray(np.einsum("dc,dyx->cyx", turn, turned))
