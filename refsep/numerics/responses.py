"""The dot product of every patch with a bank of filters, handed over a cache-sized block at a time.

Short patches are summed directly. Tall ones are correlated by FFT down the columns, so that the cost
follows the patch's width and not its area.
"""

from collections.abc import Callable

import numpy as np

from refsep.jit.buffers import CHUNK, Offsets, Rows, buffer, round_up
from refsep.jit.vectors import PAIR
from refsep.numerics import fourier_kernel
from refsep.numerics.patches import Patches
from refsep.numerics.products_kernel import Bank, Runs, products
from refsep.threads import even_spans, parallel, spans

TALL = 11
"""From this many rows of patch, the FFT is quicker."""

Consumer = Callable[[np.ndarray, slice, slice], None]
"""Takes (filters, pixels) responses, which it may overwrite, and the rows and the `CHUNK` columns that
those pixels fill. Columns past the image's last hold rubbish."""


def each_block(patches: Patches, filters: np.ndarray, bias: np.ndarray, consume: Consumer) -> None:
    (_by_fourier if patches.shape[0] >= TALL else _directly)(patches, filters, bias, consume)


def _directly(patches: Patches, filters: np.ndarray, bias: np.ndarray, consume: Consumer) -> None:
    bank, count, taps = Bank.of(filters, bias), len(filters), Offsets.of(patches.offsets)

    def band(rows: slice) -> None:
        y, x = np.ogrid[rows, :CHUNK:PAIR]
        out = buffer(round_up(count, 6), y.size * CHUNK)
        for left in range(0, patches.cols, CHUNK):
            products(Runs(patches.values, Offsets.of(patches.starts(y, x + left)), taps), bank, Rows.of(out))
            consume(out[:count], rows, slice(left, left + CHUNK))

    parallel(band, even_spans(patches.rows, max(8, min(128, 16384 // count))), 1)


def _by_fourier(patches: Patches, filters: np.ndarray, bias: np.ndarray, consume: Consumer) -> None:
    (tall, wide), channels, count = patches.shape, len(patches.values), len(filters)
    n = 1 << min(3 * tall, patches.rows + tall - 2).bit_length()
    bins, taps, width = n // 2 + 1, 2 * channels * wide, round_up(patches.cols) + wide
    waves = np.exp(-2j * np.pi * np.outer(np.arange(bins), np.arange(n)) / n)
    transform = np.stack([waves.real, waves.imag], 1).astype("f4")
    bank = Bank(np.zeros(6 + round_up(count, 3) * bins * taps * 2, "f4"), np.pad(bias, (0, 2)).astype("f4"), count)
    groups = bank.filters[6:].reshape(-1, bins, channels, 2, wide, 3, 2)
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
    offsets = Offsets.of(np.arange(2 * channels)[:, None] * width + np.arange(wide))

    def band(rows: slice) -> None:
        height = rows.stop - rows.start
        strip = patches.values[:, rows.start : rows.stop + tall - 1]
        spectrum = buffer(bins, channels, 2, width)
        product = transform[..., : strip.shape[1]].reshape(2 * bins, -1) @ strip
        spectrum[..., : strip.shape[2]] = product.reshape(channels, bins, 2, -1).swapaxes(0, 1)
        scratch, out = buffer((3 * n + 6) * CHUNK), buffer(round_up(count, 3), height * CHUNK)
        for left in range(0, patches.cols, CHUNK):
            source = fourier_kernel.Strip(Rows.of(spectrum[..., left:]), taps=offsets, rows=height)
            fourier_kernel.correlate_strip(source, bank, fourier_kernel.transform(n), scratch, Rows.of(out))
            consume(out[:count], rows, slice(left, left + CHUNK))

    parallel(band, even_spans(patches.rows, n - tall + 1), 1)
