"""The Gaussian affinity of every pixel to a set of reference patches, reduced as it is made.

With x a patch and r a reference, -|x - r|² = 2 x·r - |r|² - |x|². The first two terms are a filter bank's
responses and the last is the same for a whole row of the kernel, so the row is exponentiated less its
peak, and nothing underflows. Rows that a bound shows to be negligible are never made.
"""

import math
from dataclasses import dataclass
from functools import reduce
from itertools import starmap
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import CHUNK, Offsets, Rows, buffer, round_up
from refsep.jit.vectors import PAIR
from refsep.numerics import sliding_products
from refsep.numerics.filters import box_sums
from refsep.numerics.patches import Patches, dots
from refsep.numerics.products_kernel import Chained, Runs, Table, exponentiate, weighted_sums
from refsep.numerics.responses import each_block, worth_transforming
from refsep.threads import even_spans, parallel, spans

LOG2 = math.log(2)


@dataclass(frozen=True)
class Averages:
    log_density: np.ndarray
    """(rows, cols): the log of each row's sum, Z. It is -inf where a row was skipped."""
    means: np.ndarray
    """(columns, rows, cols): the references' values, averaged with each row's weights."""

    def merged(self, other: "Averages") -> "Averages":
        """The result for two sets of references together."""
        total = np.logaddexp(self.log_density, other.log_density)
        share = np.exp(other.log_density - np.maximum(total, np.finfo("f4").min))
        return Averages(total, self.means + share * (other.means - self.means))


class _References(NamedTuple):
    """Each has a row for every reference, in the order of their chains."""

    filters: np.ndarray
    bias: np.ndarray
    values: np.ndarray
    heads: np.ndarray


def softmax(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn each column of base-2 logs into weights whose largest is 1; return its peak and its sum."""
    rows, pixels = logs.shape
    peak, total = buffer(2, pixels)
    exponentiate(Rows.of(logs), count=rows, pixels=pixels, peak=peak, total=total)
    return peak, total


def normalised(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns of base-2 logs, overwritten by weights that sum to 1; and the natural log of each one's Z."""
    peak, total = softmax(logs)
    logs /= total
    return logs, (peak + np.log2(total)) * np.float32(LOG2)


def column_weights(
    points: np.ndarray, epsilon: float, columns: np.ndarray, nearest: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """`normalised` affinities, (points, columns), for patches about zero. None counts as within `nearest`."""
    sharpness = np.float32(1 / (epsilon * LOG2))
    logs, norms = points @ (columns * (2 * sharpness)), dots(columns, columns)
    logs -= np.einsum("it,it->i", points, points)[:, None] * sharpness
    if nearest:
        np.minimum(logs, (norms - np.float32(nearest)) * sharpness, out=logs)
    weights, log_density = normalised(logs)
    return weights, log_density - norms / np.float32(epsilon)


class Affinity:
    """Equation 2's kernel, before its rows are normalised, between some patches and a reference."""

    def __init__(self, patches: Patches, reference: np.ndarray, epsilon: float) -> None:
        self.patches, self.reference = patches.centred(reference)
        self.sharpness = 1 / (epsilon * LOG2)
        self.filters = self.reference * np.float32(2 * self.sharpness)
        self.bias = -self.sharpness * np.einsum("ij,ij->i", self.reference, self.reference, dtype="f8")
        self.rows, self.width = patches.rows, round_up(patches.cols)
        self.norms = self.patches.norms()

    def averages(
        self, values: np.ndarray, log_weights: np.ndarray | float = 0.0, floor: float = -math.inf, edge: float = 0.0
    ) -> Averages:
        """Equation 3 for (references, columns) values. Pixels whose log Z is below `floor` may be skipped.

        Those whose Z is near the `edge` are summed afresh, so that where a tile starts cannot tip them across it.
        """
        order, heads = sliding_products.ordered(self.patches, self.reference)
        whole = _References(self.filters[order], (self.bias + log_weights / LOG2)[order], values[order], heads)
        terms = sliding_products.cost(self.patches, heads)
        large = worth_transforming(self.patches, min(terms, self.patches.shape[0]))
        parts = [
            _References(*(each[part] for each in whole)) for part in even_spans(len(values), 384 if large else 1536)
        ]
        if large:
            return reduce(Averages.merged, map(self._by_blocks, parts))

        wanted = self._runs(floor == -math.inf or self.ceiling(log_weights) >= floor)
        follows = np.zeros_like(wanted)
        if terms < self.patches.shape[0]:
            follows[1:] = (wanted & ~self._runs(self.norms > sliding_products.LOUDEST / self.sharpness))[:-1]
        banks = [
            (sliding_products.banked(self.patches, *each[:2], each.heads), Table.of(each.values)) for each in parts
        ]
        out = np.zeros((1 + values.shape[1], self.rows, self.width), "f4")
        out[0] = -np.inf
        self._by_runs(banks, wanted, follows, out)
        averages = Averages(out[0, :, : self.patches.cols], out[1:, :, : self.patches.cols])
        if edge and (near := follows & self._runs(abs(averages.log_density - math.log(edge)) < 2e-3)).any():
            self._by_runs(banks, near, np.zeros_like(near), out)
        return averages

    def _of_sums(self, sums: np.ndarray, columns: int, norms: np.ndarray) -> Averages:
        peak, total, means = sums[0], sums[1], sums[2 : 2 + columns]
        means /= np.maximum(total, 1)
        with np.errstate(divide="ignore"):
            return Averages((peak + np.log2(total) - norms * self.sharpness) * LOG2, means)

    def _by_runs(
        self, banks: list[tuple[Chained, Table]], runs: np.ndarray, follows: np.ndarray, out: np.ndarray
    ) -> None:
        """Down each column of the chosen runs. The layers of `out` are log Z, and then the means."""
        (x, y), columns, in_runs = np.nonzero(runs.T), len(out) - 1, out.reshape(len(out), self.rows, -1, PAIR)
        starts, chained = self.patches.starts(y, x * PAIR), follows[y, x].astype("i4")
        norms = np.pad(self.norms, [(0, 0), (0, self.width - self.patches.cols)]).reshape(self.rows, -1, PAIR)

        def work(part: slice) -> None:
            some = Runs(self.patches.values, Offsets.of(starts[part]), Offsets.of(self.patches.offsets))

            def against(bank: Chained, table: Table) -> Averages:
                sums = buffer(2 + round_up(columns, 6), some.starts.size, PAIR, zeroed=False)
                scratch = buffer(some.starts.size + 2 * (bank.whole.size + 6), PAIR)
                weighted_sums(some, chained[part], bank, table, scratch, Rows.of(sums))
                return self._of_sums(sums, columns, norms[y[part], x[part]])

            own = reduce(Averages.merged, starmap(against, banks))
            in_runs[0, y[part], x[part]], in_runs[1:, y[part], x[part]] = own.log_density, own.means

        parallel(work, spans(len(starts), 512), 1)

    def _by_blocks(self, references: _References) -> Averages:
        filters, bias, values, _ = references
        table, out = np.ascontiguousarray(values.T, "f4"), buffer(2 + values.shape[1], self.rows, self.width)

        def keep(logs: np.ndarray, rows: slice, cols: slice) -> None:
            sums = np.vstack([*softmax(logs), table @ logs])
            out[: len(sums), rows, cols] = sums.reshape(len(sums), -1, CHUNK)

        each_block(self.patches, filters, bias, keep)
        return self._of_sums(out[..., : self.patches.cols], len(table), self.norms)

    def _runs(self, pixels: np.ndarray | bool) -> np.ndarray:
        """(rows, runs): whether each holds any of these pixels."""
        chosen = np.zeros((self.rows, self.width), bool)
        chosen[:, : self.patches.cols] = pixels
        return np.asarray(chosen.view("u8").reshape(self.rows, -1, PAIR // 8).any(2))

    def ceiling(self, log_weights: np.ndarray | float) -> np.ndarray:
        """An upper bound on each log Z: two patches differ at least as much as their means and contrasts."""
        root, cells = self.reference.shape[1] ** 0.5, 64

        def summary(sums: np.ndarray, norms: np.ndarray) -> list[np.ndarray]:
            return [sums / root, np.sqrt(np.maximum(norms - (sums / root) ** 2, 0))]

        ours = summary(box_sums(self.patches.values.sum(0), self.patches.shape), self.norms)
        theirs = summary(self.reference.sum(1), (self.reference**2).sum(1))
        factors, indices = [], []
        for pixels, references in zip(ours, theirs, strict=True):
            low, step = float(pixels.min()), float(np.ptp(pixels)) / (cells - 1) + 1e-12
            indices.append(((pixels - low) / step).astype("i4"))
            centres = low + step * (np.arange(cells) + 0.5)
            gaps = np.maximum(abs(centres[:, None] - references) - 0.55 * step, 0)
            factors.append(np.exp2(np.maximum(-self.sharpness * gaps**2, -400)))
        top = np.max(log_weights)
        table = np.log((factors[0] * np.exp(log_weights - top)) @ factors[1].T) + top
        return table.astype("f4").take(indices[0] * cells + indices[1])
