"""Dot products of patches, as sums of their rows' products.

References that lie one below another share all but a row, and so do the pixels that are compared with them. So each row
of the references meets each row of the image once. A *chain* is a column of such references, found by their values.
"""

import numpy as np

from refsep.jit.buffers import Offsets, Rows, buffer, round_up
from refsep.jit.vectors import PAIR
from refsep.numerics.patches import Patches
from refsep.numerics.products_kernel import Bank, Runs
from refsep.numerics.sliding_kernel import Chains, Scratch, weighted_sums

LONGEST, GROUP = 32, 48
"""The most references in a chain, and the most rows in a group of several. Their products stay in the first cache."""


def chained(patches: Patches, reference: np.ndarray) -> list[list[int]]:
    chains: list[list[int]] = []
    ends: dict[bytes, list[int]] = {}
    data, size = _stacked(patches, reference).tobytes(), reference[0].nbytes
    row = size // patches.shape[0]
    for index, start in enumerate(range(0, len(data), size)):
        if not (chain := ends.pop(data[start : start + size - row], [])):
            chains.append(chain)
        chain.append(index)
        if len(chain) < LONGEST:
            ends[data[start + row : start + size]] = chain
    return chains


def cost(patches: Patches, chains: list[list[int]]) -> float:
    """For each reference, in rows of terms: its share of its chain's rows, and the sum over its own."""
    height = patches.shape[0]
    return 1 + (height - 1) * len(chains) / sum(map(len, chains)) + height**2 / len(patches.offsets)


class Sliding:
    """The filters of some `chains`, each with a bias and a row of values. If chains are short, a patch is one row."""

    def __init__(
        self, patches: Patches, chains: list[list[int]], filters: np.ndarray, bias: np.ndarray, values: np.ndarray
    ) -> None:
        rows, taps = _stacked(patches, filters), _stacked(patches, patches.offsets)[0, 0]
        if cost(patches, chains) >= patches.shape[0]:
            rows, taps, chains = filters[:, None], patches.offsets, [[k] for k in range(len(filters))]
        height = rows.shape[1]
        stack, ends, bounds = _grouped(chains, height)
        order, by_row = np.concatenate(chains), np.full(len(stack), -1e37, "f4")
        by_row[ends] = bias[order]
        self._image, self._taps, self._most = patches.values, Offsets.of(taps), int(np.diff(bounds[:, 0]).max())
        self._chains = Chains(
            rows=Bank.of(rows.reshape(-1, len(taps))[stack]),
            height=height,
            stride=patches.values.shape[2] * patches.spacing,
            bias=by_row,
            ends=Offsets.of((ends - bounds[:-1, 0].repeat(np.diff(bounds[:, 1]))) * PAIR),
            bounds=bounds,
            groups=len(bounds) - 1,
            values=Bank.of(values[order].T),
        )

    def sums(self, starts: np.ndarray, follows: np.ndarray) -> np.ndarray:
        """(peak, total, then each column's sum; runs; pixels), as `weighted_sums` gives them."""
        height, columns = self._chains.height, self._chains.values.size
        out = buffer(2 + (round_up(columns, 6) if columns > 1 else 1), len(starts), PAIR)
        out[0] = -1e38
        ring = Rows.of(buffer(height, height - 1 + self._most, PAIR))
        scratch = Scratch(ring, np.zeros(height, "i4"), buffer(self._most, PAIR))
        weighted_sums(Runs(self._image, Offsets.of(starts), self._taps), follows, self._chains, scratch, Rows.of(out))
        return out


def _grouped(chains: list[list[int]], height: int) -> tuple[list[int], list[int], np.ndarray]:
    """The filters' rows as they are stacked, the place there of each filter's last, and the groups' `bounds`."""
    stack, ends, bounds = list[int](), list[int](), [(0, 0)]
    for chain, after in zip(chains, [*chains[1:], None], strict=True):
        stack += [*(k * height for k in chain), *range(chain[-1] * height + 1, (chain[-1] + 1) * height)]
        ends += range(len(stack) - len(chain), len(stack))
        if not after or len(stack) - bounds[-1][0] + len(after) + height - 1 > GROUP:
            stack += [0] * (-len(stack) % 6)
            bounds.append((len(stack), len(ends)))
    return stack, ends, np.array(bounds, "i4")


def _stacked(patches: Patches, points: np.ndarray) -> np.ndarray:
    """(points, rows, the samples of a row in every channel)"""
    height, width = patches.shape
    by_rows = points.reshape(-1, len(patches.values), height, width).swapaxes(1, 2)
    return by_rows.reshape(len(by_rows), height, -1)
