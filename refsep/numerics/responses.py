"""The dot product of every patch with a bank of filters, handed over a cache-sized block at a time.

Small patches are summed directly. Large ones are correlated by FFT, at a cost that hardly grows with their size.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from refsep.jit.buffers import CHUNK, Offsets, Rows, buffer, round_up
from refsep.jit.vectors import PAIR
from refsep.numerics.fourier_kernel import transform
from refsep.numerics.patches import Patches
from refsep.numerics.products_kernel import Bank, Runs, products
from refsep.numerics.responses_kernel import Block, Responses, convolve, transform_filters
from refsep.threads import even_spans, parallel, spans

Consumer = Callable[[np.ndarray, slice, slice], None]
"""Takes (filters, pixels) responses, which it may overwrite, and the rows and the `CHUNK` columns that
those pixels fill. Columns past the image's last hold rubbish."""


def worth_transforming(patches: Patches, rows: float) -> bool:
    """Whether the FFT is quicker than summing so many rows of each patch."""
    return rows * patches.shape[1] >= 100


def each_block(patches: Patches, filters: np.ndarray, bias: np.ndarray, consume: Consumer) -> None:
    (_by_fourier if worth_transforming(patches, patches.shape[0]) else _directly)(patches, filters, bias, consume)


def _directly(patches: Patches, filters: np.ndarray, bias: np.ndarray, consume: Consumer) -> None:
    bank, count, taps = Bank.of(filters, bias), len(filters), Offsets.of(patches.offsets)

    def band(rows: slice) -> None:
        y, x = np.ogrid[rows, :CHUNK:PAIR]
        out = buffer(round_up(count, 6), y.size * CHUNK)
        for left in range(0, patches.cols, CHUNK):
            products(Runs(patches.values, Offsets.of(patches.starts(y, x + left)), taps), bank, Rows.of(out))
            consume(out[:count], rows, slice(left, left + CHUNK))

    parallel(band, even_spans(patches.rows, max(8, min(128, 16384 // count))), 1)


def _length(patch: int, pixels: int, step: int) -> tuple[int, int]:
    """Of a transform along one axis, and how many responses it gives, in whole steps."""
    n = 1 << (patch + min(max(patch - 1, min(2 * patch, 64), 2 * step), round_up(pixels, step)) - 2).bit_length()
    return n, (n - patch + 1) // step * step


def _by_fourier(patches: Patches, filters: np.ndarray, bias: np.ndarray, consume: Consumer) -> None:
    (tall, wide), channels, count = patches.shape, len(patches.values), len(filters)
    (high, most_rows), (long, most_cols) = _length(max(tall, 3), patches.rows, 1), _length(wide, patches.cols, CHUNK)
    block, levels = Block(transform(high), transform(long), channels, tall=tall, wide=wide), bias.astype("f4")
    spectra = buffer(math.ceil(count / PAIR), high, channels, wide, PAIR, zeroed=False)

    def prepare(group: slice) -> None:
        part, columns = filters[group].reshape(-1, channels, tall, wide), buffer(channels, wide, high, PAIR)
        # A correlation is a convolution with the filter turned about.
        columns[:, :, :tall, : len(part)] = part[..., ::-1, ::-1].transpose(1, 3, 2, 0) / (high * long)
        transform_filters(columns, block, spectra[group.start // PAIR])

    def work(place: tuple[slice, slice]) -> None:
        rows, cols = place
        height, chunks = rows.stop - rows.start, math.ceil((cols.stop - cols.start) / CHUNK)
        seen = patches.values[:, rows.start : rows.stop + tall - 1, cols.start : cols.stop + wide - 1]
        image = np.fft.fft2(seen, (high, long)).swapaxes(0, 1).take(block.down.order, 0).take(block.across.order, 2)
        # An odd number of cache lines keeps the columns from sharing a few cache sets.
        middle = buffer(chunks * CHUNK + 2 * long // high + 1, high + 1, PAIR, zeroed=False)
        out = buffer(chunks, count, height * CHUNK, zeroed=False)
        responses = Responses(out, chunks, filters=count, rows=height)
        convolve(np.ascontiguousarray(image, "c8").view("f4"), spectra, levels, block, Rows.of(middle), responses)
        for left, chunk in zip(range(cols.start, cols.stop, CHUNK), out, strict=True):
            consume(chunk, rows, slice(left, left + CHUNK))

    parallel(prepare, spans(count, PAIR))
    parallel(work, itertools.product(even_spans(patches.rows, most_rows), spans(patches.cols, most_cols)), 1)
