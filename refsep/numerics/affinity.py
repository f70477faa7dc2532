"""The Gaussian affinity of every pixel to a set of reference patches, reduced as it is made.

With x a patch and r a reference, -|x - r|² = 2 x·r - |r|² - |x|². The first two terms are a filter bank's
responses and the last is the same for a whole row of the kernel, so the row is exponentiated less its
peak, and nothing underflows. Rows that a bound shows to be negligible are never made.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from refsep.jit.buffers import CHUNK, Rows, buffer, round_up
from refsep.jit.vectors import PAIR
from refsep.numerics import sliding_products
from refsep.numerics.filters import box_sums
from refsep.numerics.patches import Patches, dots
from refsep.numerics.products_kernel import exponentiate
from refsep.numerics.responses import each_block, worth_transforming
from refsep.numerics.sliding_products import Sliding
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

    def averages(self, values: np.ndarray, log_weights: np.ndarray | float = 0.0, floor: float = -math.inf) -> Averages:
        """Equation 3 for (references, columns) values. Pixels whose log Z is below `floor` may be skipped."""
        chains, bias = sliding_products.chained(self.patches, self.reference), self.bias + log_weights / LOG2
        if worth_transforming(self.patches, min(sliding_products.cost(self.patches, chains), self.patches.shape[0])):
            parts = even_spans(len(values), 384)
            return reduce(Averages.merged, (self._by_blocks(self.filters[k], bias[k], values[k]) for k in parts))
        wanted = self._wanted(log_weights, floor)
        return self._by_runs(Sliding(self.patches, chains, self.filters, bias, values), wanted, values.shape[1])

    def _of_sums(self, sums: np.ndarray, columns: int, norms: np.ndarray) -> Averages:
        peak, total, means = sums[0], sums[1], sums[2 : 2 + columns]
        means /= np.maximum(total, 1)
        with np.errstate(divide="ignore"):
            return Averages((peak + np.log2(total) - norms * self.sharpness) * LOG2, means)

    def _by_runs(self, sliding: Sliding, runs: np.ndarray, columns: int) -> Averages:
        """Down each column of the chosen runs."""
        out = np.empty((1 + columns, self.rows, self.width), "f4")
        (x, y), in_runs = np.nonzero(runs.T), out.reshape(len(out), self.rows, -1, PAIR)
        starts, follows = self.patches.starts(y, x * PAIR), ((y > 0) & runs[y - 1, x]).astype("i4")
        in_runs[0, ~runs], in_runs[1:, ~runs], spare = -np.inf, 0, self.width - self.patches.cols
        norms = (np.pad(self.norms, [(0, 0), (0, spare)]) if spare else self.norms).reshape(self.rows, -1, PAIR)

        def work(part: slice) -> None:
            own = self._of_sums(sliding.sums(starts[part], follows[part]), columns, norms[y[part], x[part]])
            in_runs[0, y[part], x[part]], in_runs[1:, y[part], x[part]] = own.log_density, own.means

        parallel(work, spans(len(starts), 768), 1)
        return Averages(out[0, :, : self.patches.cols], out[1:, :, : self.patches.cols])

    def _by_blocks(self, filters: np.ndarray, bias: np.ndarray, values: np.ndarray) -> Averages:
        table, out = np.ascontiguousarray(values.T, "f4"), buffer(2 + values.shape[1], self.rows, self.width)

        def keep(logs: np.ndarray, rows: slice, cols: slice) -> None:
            sums = np.vstack([*softmax(logs), table @ logs])
            out[: len(sums), rows, cols] = sums.reshape(len(sums), -1, CHUNK)

        each_block(self.patches, filters, bias, keep)
        return self._of_sums(out[..., : self.patches.cols], len(table), self.norms)

    def _wanted(self, log_weights: np.ndarray | float, floor: float) -> np.ndarray:
        """(rows, runs): whether the `ceiling` of any pixel reaches the floor. One pixel settles most runs."""
        wanted = np.ones((self.rows, self.width // PAIR), bool)
        if floor == -math.inf:
            return wanted
        ceiling, sums = self.ceiling(log_weights), box_sums(self.patches.values.sum(0), self.patches.shape)
        firsts = np.minimum(np.arange(0, self.width, PAIR), self.patches.cols - 1)
        y, x = np.nonzero(ceiling(sums.take(firsts, 1), self.norms.take(firsts, 1)) < floor)
        rest = y[:, None] * self.patches.cols + np.minimum(x[:, None] * PAIR + np.arange(PAIR), self.patches.cols - 1)
        wanted[y, x] = (ceiling(sums.take(rest), self.norms.take(rest)) >= floor).any(1) & (
            x * PAIR < self.patches.cols
        )
        return wanted

    def ceiling(self, log_weights: np.ndarray | float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """From patches' sums and norms, an upper bound on log Z: two differ at least as their means and contrasts do.

        It is a table, whose outer cells hold all that lies farther from every reference.
        """
        root, cells, reach = self.reference.shape[1] ** 0.5, 64, (100 / self.sharpness) ** 0.5

        def summary(sums: np.ndarray, norms: np.ndarray) -> list[np.ndarray]:
            return [sums / root, np.sqrt(np.maximum(norms - (sums / root) ** 2, 0))]

        factors, scales = [], []
        for references in summary(self.reference.sum(1), (self.reference**2).sum(1)):
            low, step = float(references.min()) - reach, (float(np.ptp(references)) + 2 * reach) / cells
            gaps = np.maximum(abs((low + step * (np.arange(cells) + 0.5))[:, None] - references) - 0.55 * step, 0)
            factors.append(np.exp(np.maximum(gaps**2 * (-self.sharpness * LOG2), -400 * LOG2)))
            scales.append((low, step))
        top = np.max(log_weights)
        table = np.log((factors[0] * np.exp(log_weights - top)) @ factors[1].T) + top

        def bound(sums: np.ndarray, norms: np.ndarray) -> np.ndarray:
            both = zip(summary(sums, norms), scales, strict=True)
            down, across = (((own - low) / step).clip(0, cells - 1).astype("i4") for own, (low, step) in both)
            return np.asarray(table.take(down * cells + across))

        return bound
