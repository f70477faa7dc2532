"""The dot product of every patch with a bank of filters, handed over a cache-sized block at a time.

Short patches are summed directly. Tall ones are correlated by FFT down the columns, so that the cost
follows the patch's width and not its area.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from refsep.jit.loading import CHUNK, buffer, lanes, round_up, run
from refsep.numerics.patches import Patches
from refsep.threads import even_spans, parallel, spans

TALL = 11
"""From this many rows of patch, the FFT is quicker."""

Consumer = Callable[[np.ndarray, slice, slice], None]
"""Takes (filters, pixels) responses, which it may overwrite, and the rows and the `CHUNK` columns that
those pixels fill. Columns past the image's last hold rubbish."""


def packed(filters: np.ndarray) -> np.ndarray:
    """Rows of `filters` in sixes, as the kernels read them, and then six zeros."""
    count, taps = filters.shape
    out = np.zeros(round_up(count, 6) * taps + 6, "f4")
    groups = np.zeros((round_up(count, 6), taps), "f4")
    groups[:count] = filters
    out[:-6] = groups.reshape(-1, 6, taps).transpose(0, 2, 1).ravel()
    return out


def padded_bias(bias: np.ndarray) -> np.ndarray:
    return np.concatenate([bias, np.zeros(6)]).astype("f4")


def each_block(patches: Patches, filters: np.ndarray, bias: np.ndarray, consume: Consumer) -> None:
    (_by_fourier if patches.shape[0] >= TALL else _directly)(patches, filters, padded_bias(bias), consume)


def _directly(patches: Patches, filters: np.ndarray, bias: np.ndarray, consume: Consumer) -> None:
    bank, count, offsets = packed(filters), len(filters), patches.offsets

    def band(rows: slice) -> None:
        y, x = np.ogrid[rows, : CHUNK : 2 * lanes()]
        out = buffer(round_up(count, 6), y.size * CHUNK)
        for left in range(0, patches.cols, CHUNK):
            at = patches.starts(y, x + left)
            sizes = (len(at), offsets, len(offsets), bank, bias, count)
            run("refsep.numerics.products_kernel.products", patches.values, at, *sizes, out, out.shape[1])
            consume(out[:count], rows, slice(left, left + CHUNK))

    parallel(band, even_spans(patches.rows, max(8, min(128, 16384 // count))))


@cache
def turns(n: int) -> np.ndarray:
    """The twiddle factors of the FFT kernels."""
    return np.exp(-2j * np.pi * np.arange(n) / n).astype("c8").view("f4")


@cache
def bit_reversed(n: int) -> np.ndarray:
    return np.arange(n, dtype="i4").reshape([2] * (n.bit_length() - 1)).T.ravel()


def _by_fourier(patches: Patches, filters: np.ndarray, bias: np.ndarray, consume: Consumer) -> None:
    (tall, wide), channels, count = patches.shape, len(patches.values), len(filters)
    n = 1 << min(3 * tall, patches.rows + tall - 2).bit_length()
    bins, taps, width = n // 2 + 1, 2 * channels * wide, round_up(patches.cols) + wide
    waves = np.exp(-2j * np.pi * np.outer(np.arange(bins), np.arange(n)) / n)
    transform = np.stack([waves.real, waves.imag], 1).astype("f4")
    bank = np.zeros(6 + round_up(count, 3) * bins * taps * 2, "f4")
    groups = bank[6:].reshape(-1, bins, channels, 2, wide, 3, 2)
    short = transform[..., :tall].reshape(-1, tall) / n

    def transform_filters(group: slice) -> None:
        part = filters[group].reshape(-1, channels, tall, wide).transpose(2, 1, 3, 0).astype("f4")
        spectra = (short @ part.reshape(tall, -1)).reshape(bins, 2, channels, wide, -1)
        target = groups[group.start // 3, ..., : part.shape[-1], :]
        # A correlation multiplies by the conjugate.
        target[:, :, 0, ..., 0] = target[:, :, 1, ..., 1] = spectra[:, 0]
        target[:, :, 1, ..., 0] = spectra[:, 1]
        target[:, :, 0, ..., 1] = -spectra[:, 1]

    parallel(transform_filters, spans(count, 3))
    offsets = (np.arange(2 * channels)[:, None] * width + np.arange(wide)).ravel().astype("i4")

    def band(rows: slice) -> None:
        height = rows.stop - rows.start
        strip = patches.values[:, rows.start : rows.stop + tall - 1]
        spectrum = buffer(bins, channels, 2, width)
        product = transform[..., : strip.shape[1]].reshape(2 * bins, -1) @ strip
        spectrum[..., : strip.shape[2]] = product.reshape(channels, bins, 2, -1).swapaxes(0, 1)
        scratch, out = buffer((3 * n + 6) * CHUNK), buffer(round_up(count, 3), height * CHUNK)
        for left in range(0, patches.cols, CHUNK):
            source = (spectrum[..., left:], 2 * channels * width, offsets, taps)
            plan = (n, turns(n), bit_reversed(n), scratch)
            run(
                "refsep.numerics.fourier_kernel.correlate_strip",
                *source,
                bank,
                bias,
                count,
                *plan,
                height,
                out,
                out.shape[1],
            )
            consume(out[:count], rows, slice(left, left + CHUNK))

    parallel(band, even_spans(patches.rows, n - tall + 1))
