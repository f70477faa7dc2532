"""W_R = AᵀA over a tile, at a fraction of the dense cost.

Pixels are sorted so that each block holds similar patches. A block is then close to only some references,
and the rest, whose share of their degree is negligible, stay out of its product.
"""

import operator
from functools import reduce

import numpy as np

from refsep.errors import RefsepError
from refsep.jit.buffers import CHUNK, Offsets, Rows, buffer
from refsep.jit.vectors import PAIR
from refsep.methods.reference.gram_kernel import Blocks, Pixels, References, add_blocks
from refsep.numerics.affinity import Affinity
from refsep.numerics.patches import squared_distances
from refsep.numerics.products_kernel import Bank, Runs
from refsep.numerics.responses import each_block
from refsep.threads import count, parallel, spans

BLOCK = 384
"""The pixels of a block. Its weights for a usual mark fit in the second cache."""
TOGETHER = 16
"""So many blocks are summed in float32."""
BUDGET = 6e-3
"""Of any degree, the most that can be left out. The bound is slack: what is lost is at most about a tenth of it."""


def allowed(reference: np.ndarray, epsilon: float, pixels: int) -> np.ndarray:
    """Each reference's budget for one pixel. References are pixels too, so their own graph bounds d1 below."""
    least = 1e-6 * float(((reference - reference.mean()) ** 2).sum(1).mean())
    if epsilon < least:
        raise RefsepError(
            f"--epsilon {epsilon:g} is lost in float32's rounding of these patches: give over {least:.1g}"
        )
    among = np.exp(-np.minimum(squared_distances(reference, reference) / epsilon, 40))
    return BUDGET * np.maximum(among @ among.sum(1), 1) / pixels


def _order(kernel: Affinity) -> np.ndarray:
    """Each pixel's place on a Z curve through the reference's four main directions and the distance off them."""
    sample = kernel.reference[:: -(-len(kernel.reference) // 128)]
    directions = np.linalg.svd(sample - sample.mean(0), full_matrices=False)[2][:4]
    along = buffer(len(directions), kernel.rows, kernel.width)

    def keep(responses: np.ndarray, rows: slice, cols: slice) -> None:
        along[:, rows, cols] = responses.reshape(len(directions), -1, CHUNK)

    each_block(kernel.patches, directions, np.zeros(len(directions)), keep)
    along = along[..., : kernel.patches.cols]
    off = np.sqrt(np.maximum(kernel.norms - np.einsum("kyx,kyx->yx", along, along), 0))
    key, scale = np.zeros(off.shape, "u2"), np.float32(kernel.sharpness**0.5)
    for axis, cells in enumerate([*(along * scale + 4), (off - np.median(off[::7, ::7])) * scale + 4]):
        # The product lays three copies of the cell's bits so that the mask finds them five places apart.
        key |= (cells.clip(0, 7).astype("u2") * 0b100010001 & 0b10000100001) << (4 - axis)
    return key


def gram(kernel: Affinity, counted: np.ndarray | None, allowances: np.ndarray) -> np.ndarray:
    """Over the counted pixels, or all. Each pixel may leave out a reference's `allowances` of its degree."""
    size, bank = len(kernel.filters), Bank.of(kernel.filters, kernel.bias)
    pixels = np.argsort(_order(kernel), None, kind="stable")
    pixels = (pixels if counted is None else pixels[counted.take(pixels)]).astype("i4")
    taps, spare, y = Offsets.of(kernel.patches.offsets), (0, -len(pixels) % BLOCK), pixels // kernel.patches.cols
    starts = np.pad(kernel.patches.starts(y, pixels - y * kernel.patches.cols), spare)
    lowered = np.pad((kernel.norms * np.float32(kernel.sharpness)).take(pixels), spare, constant_values=1e30)
    allowances = allowances * (len(pixels) / max(len(starts), 1))

    def summed(part: slice) -> np.ndarray:
        total, references = (
            buffer(size + 1, size + 1),
            References(size, allowances.astype("f4"), np.zeros(size + 12, "i4")),
        )
        runs = Runs(
            buffer(taps.size, BLOCK), Offsets.of(np.arange(0, BLOCK, PAIR)), Offsets.of(np.arange(taps.size) * BLOCK)
        )
        first = Pixels(BLOCK, lowered=lowered[part], totals=buffer(BLOCK))
        blocks = Blocks(kernel.patches.values, starts[part], taps, first, size=len(starts[part]) // BLOCK)
        add_blocks(blocks, runs, bank, Rows.of(buffer(size + 6, BLOCK + 16, zeroed=False)), references, Rows.of(total))
        return total

    def share(parts: list[slice]) -> np.ndarray:
        return reduce(operator.iadd, map(summed, parts), np.zeros((size + 1, size + 1)))

    blocks = spans(len(starts), TOGETHER * BLOCK)
    # Small matrices are summed in more shares, so that a thread which is held up delays no other.
    shares = max(min(len(blocks), 2**22 // size**2), count())
    lower = np.tril(reduce(operator.iadd, parallel(share, [blocks[k::shares] for k in range(shares)]))[:size, :size])
    return lower + np.tril(lower, -1).T
