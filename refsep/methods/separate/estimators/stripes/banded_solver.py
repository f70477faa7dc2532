"""A solver for symmetric positive definite banded equations, by Cholesky's L Lᵀ in float64 (Golub and Van Loan, §4.3).

LAPACK's makes a call for each column of so narrow a band, and holds the GIL. Here four columns, a *panel*, are made at
once, so that every vector which is loaded serves four sums.
"""

from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Offsets, buffer, round_up
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Doubles, load, root, shifted, store, summed

PANEL = 4


class Matrix(NamedTuple):
    diagonals: Doubles
    """One after another. Each has a place for every unknown."""
    stride: int
    distances: Offsets
    """Of each diagonal from the main one."""
    places: Offsets
    """Of each unknown within a diagonal, in their order."""

    @classmethod
    def of(cls, diagonals: dict[int, np.ndarray]) -> "Matrix":
        """From diagonals that are in the unknowns' order, each named by its distance."""
        rows = np.array([*diagonals.values()], "f8")
        return cls(rows, rows.shape[1], Offsets.of(np.array([*diagonals])), Offsets.of(np.arange(rows.shape[1])))


class _Factor(NamedTuple):
    columns: Doubles
    """Those of L, each from its panel's first row and followed by zeros. The diagonal holds its reciprocals."""
    size: int
    height: int
    """The rows of a panel."""
    stride: int


def solve(matrix: Matrix, sources: np.ndarray) -> np.ndarray:
    """The sources and the solution are laid out as a diagonal is."""
    height = max(round_up(int(matrix.distances.at.max()), PANEL) + PANEL, 3 * PANEL)
    size, stride = round_up(matrix.places.size, PANEL), height + LANES - PANEL
    factor = _Factor(buffer(size + PANEL, 2 * stride, zeroed=False).view("f8"), size, height, stride)
    _solve(matrix, factor, np.empty(size + stride), values := np.array(sources, "f8", order="C"))
    return values


@kernel
def _solve(matrix: Matrix, factor: _Factor, ordered: Doubles, values: Doubles) -> None:
    places = matrix.places
    for k in range(factor.size + factor.stride):
        ordered[k] = values[places.at[k]] if k < places.size else 0.0
    for k in range(-PANEL, factor.size, PANEL):
        # A vector is slow to load from single values that have only just been stored, so those go in a panel ahead.
        _enter(matrix, factor, k + PANEL)
        if k >= 0:
            _less_those_before(shifted(factor.columns, k * factor.stride), factor, k)
            _eliminate(shifted(factor.columns, k * factor.stride), factor, shifted(ordered, k))
    for k in range(factor.size - PANEL, -1, -PANEL):
        _substitute_back(shifted(factor.columns, k * factor.stride), factor, shifted(ordered, k))
    for k in range(places.size):
        values[places.at[k]] = ordered[k]


def _enter(matrix: Matrix, factor: _Factor, first: int) -> None:
    """A panel of the matrix, which goes on as the identity."""
    panel, distances = shifted(factor.columns, first * factor.stride), matrix.distances
    for j in range(0, PANEL * factor.stride, LANES):
        store(panel, j, 0.0)
    for c in range(PANEL):
        own = shifted(panel, c * factor.stride + c)
        if first + c < matrix.places.size:
            entries = shifted(matrix.diagonals, matrix.places.at[first + c] + 0)
            for j in range(distances.size):
                own[distances.at[j]] = entries[j * matrix.stride]
        else:
            own[0] = 1.0


def _less_those_before(panel: Doubles, factor: _Factor, before: int) -> None:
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


def _eliminate(a: Doubles, factor: _Factor, values: Doubles) -> None:
    """Finish a panel, with columns a to d, and take it off the values below.

    Its top square is factorised as L D Lᵀ in registers, so that no column waits for a root or for memory.
    """
    b, c, d = shifted(a, factor.stride), shifted(a, 2 * factor.stride), shifted(a, 3 * factor.stride)
    over_a = 1 / a[0]
    ba, ca, da = a[1] * over_a, a[2] * over_a, a[3] * over_a
    over_b, b2, b3 = 1 / (b[1] - ba * a[1]), b[2] - ba * a[2], b[3] - ba * a[3]
    cb, db = b2 * over_b, b3 * over_b
    over_c, c3 = 1 / (c[2] - ca * a[2] - cb * b2), c[3] - ca * a[3] - cb * b3
    dc = c3 * over_c
    over_d = 1 / (d[3] - da * a[3] - db * b3 - dc * c3)
    scales = root(over_a), root(over_b), root(over_c), root(over_d)
    w = values[0]
    x = values[1] - ba * w
    y = values[2] - ca * w - cb * x
    z = values[3] - da * w - db * x - dc * y
    w, x, y, z = w * scales[0], x * scales[1], y * scales[2], z * scales[3]
    for j in range(0, factor.height, LANES):
        p = load(a, j)
        q = load(b, j) - p * ba
        r = load(c, j) - p * ca - q * cb
        s = load(d, j) - p * da - q * db - r * dc
        p, q, r, s = p * scales[0], q * scales[1], r * scales[2], s * scales[3]
        store(a, j, p)
        store(b, j, q)
        store(c, j, r)
        store(d, j, s)
        store(values, j, load(values, j) - p * w - q * x - r * y - s * z)
    a[0], b[1], c[2], d[3] = scales
    values[0], values[1], values[2], values[3] = w, x, y, z


def _substitute_back(a: Doubles, factor: _Factor, values: Doubles) -> None:
    """The next panel's values have only just been stored, so they are taken one at a time."""
    for c in range(PANEL):
        column = shifted(a, c * factor.stride)
        total = load(values, 2 * PANEL) * load(column, 2 * PANEL)
        for j in range(2 * PANEL + LANES, factor.height, LANES):
            total = total + load(values, j) * load(column, j)
        rest = values[c] - summed(total)
        for row in range(2 * PANEL - 1, PANEL - 1, -1):
            rest -= values[row] * column[row]
        values[c] = rest
    for c in range(PANEL - 1, -1, -1):
        for later in range(PANEL - 1, c, -1):
            values[c] -= values[later] * a[c * factor.stride + later]
        values[c] *= a[c * factor.stride + c]
