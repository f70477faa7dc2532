"""A solver for symmetric positive definite banded equations, by Cholesky's L Lᵀ in float64 (Golub and Van Loan, §4.3).

LAPACK's makes a call for each column of so narrow a band, and holds the GIL. Here four columns, a *panel*, are made at
once, so that every vector which is loaded serves four sums.
"""

from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Offsets, buffer, round_up
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Doubles, load, root, shifted, store

PANEL = 4


class Factor(NamedTuple):
    columns: Doubles
    """Those of L, each from its panel's first row and followed by zeros. The diagonal holds its reciprocals."""
    size: int
    height: int
    """The rows of a panel."""
    stride: int

    @classmethod
    def of(cls, diagonals: dict[int, np.ndarray]) -> "Factor":
        """Each diagonal is named by its distance from the main one, and has a place for every unknown."""
        given = np.array([diagonal.ravel() for diagonal in diagonals.values()], "f8")
        return cls.of_rows(Offsets.of(np.array([*diagonals])), given)

    @classmethod
    def of_rows(cls, distances: Offsets, diagonals: np.ndarray) -> "Factor":
        """The same, with the diagonals as the rows of one array."""
        count, height = diagonals.shape[1], round_up(int(distances.at.max()), PANEL) + PANEL
        size, stride = round_up(count, PANEL), height + LANES
        factor = cls(buffer(size, 2 * stride, zeroed=False).view("f8"), size, height, stride)
        _factorise(diagonals, count, distances, factor)
        return factor

    def solve(self, sources: np.ndarray) -> np.ndarray:
        values = np.zeros(self.size + self.stride)
        values[: sources.size] = sources.ravel()
        _substitute(self, values, np.empty(LANES))
        return values[: sources.size].reshape(sources.shape)


@kernel
def _factorise(diagonals: Doubles, count: int, distances: Offsets, factor: Factor) -> None:
    stride = factor.stride
    for k in range(0, factor.size, PANEL):
        panel = shifted(factor.columns, k * stride)
        for j in range(0, PANEL * stride, LANES):
            store(panel, j, 0.0)
        for c in range(PANEL):
            panel[c * stride + c] = 1.0
            for j in range(distances.size if k + c < count else 0):
                panel[c * stride + c + distances.at[j]] = diagonals[j * count + k + c]
        _less_those_before(panel, factor, k)
        for c in range(PANEL):
            own = shifted(panel, c * stride)
            scale = 1 / root(own[c])
            for later in range(c + 1, PANEL):
                share = own[later] * scale * scale
                for j in range(0, factor.height, LANES):
                    store(panel, later * stride + j, load(panel, later * stride + j) - load(own, j) * share)
            for j in range(0, factor.height, LANES):
                store(own, j, load(own, j) * scale)
            own[c] = scale


def _less_those_before(panel: Doubles, factor: Factor, before: int) -> None:
    stride = factor.stride
    for j in range(0, factor.height - PANEL, LANES):
        a, b = load(panel, j), load(panel, stride + j)
        c, d = load(panel, 2 * stride + j), load(panel, 3 * stride + j)
        for back in range(min(factor.height - PANEL - j, before), 0, -PANEL):
            for each in range(PANEL):
                column = shifted(panel, (each - back) * stride + back)
                part = load(column, j)
                a, b, c, d = a - part * column[0], b - part * column[1], c - part * column[2], d - part * column[3]
        store(panel, j, a)
        store(panel, stride + j, b)
        store(panel, 2 * stride + j, c)
        store(panel, 3 * stride + j, d)


@kernel
def _substitute(factor: Factor, values: Doubles, lanes: Doubles) -> None:
    stride = factor.stride
    for k in range(0, factor.size, PANEL):
        panel, own = shifted(factor.columns, k * stride), shifted(values, k)
        for c in range(PANEL):
            own[c] *= panel[c * stride + c]
            for later in range(c + 1, PANEL):
                own[later] -= own[c] * panel[c * stride + later]
        for j in range(PANEL, factor.height, LANES):
            total = load(own, j)
            for c in range(PANEL):
                total = total - load(panel, c * stride + j) * own[c]
            store(own, j, total)
    for k in range(factor.size - PANEL, -1, -PANEL):
        panel, own = shifted(factor.columns, k * stride), shifted(values, k)
        for c in range(PANEL):
            total = load(own, PANEL) * load(panel, c * stride + PANEL)
            for j in range(PANEL + LANES, factor.height, LANES):
                total = total + load(own, j) * load(panel, c * stride + j)
            store(lanes, 0, total)
            rest = 0.0
            for lane in range(LANES):
                rest += lanes[lane]
            own[c] -= rest
        for c in range(PANEL - 1, -1, -1):
            for later in range(c + 1, PANEL):
                own[c] -= own[later] * panel[c * stride + later]
            own[c] *= panel[c * stride + c]
