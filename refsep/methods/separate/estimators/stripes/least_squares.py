"""The weighted least-squares problem that gives the stripes' profiles p from the gradients d across the lines.

The picture has a slope s across the lines too, so that is solved for beside p. Both are (lines, blocks), and minimise

    Σ  w₀ (D p + s - d)²  +  w₁ p²  +  w₂ (D p)²  +  w₃ (T p)²  +  w₄ (D T p)²  +  w₅ s²  +  w₆ (D s)²  +  w₇ (T s)²

D is the difference to the next line, and T to the next block. Each weight is an array, which `network` sets.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Offsets
from refsep.jit.calling import kernel
from refsep.jit.vectors import Doubles, Ints, shifted
from refsep.methods.separate.estimators.stripes.banded_solver import Factor

P, S = 0, 1


class Tap(NamedTuple):
    """One entry of a stencil: an offset in lines and in blocks, in the field P or S, with its sign."""

    line: int
    block: int
    field: int
    sign: int


Term = tuple[Tap, ...]


def _difference(taps: Term, line: int, block: int) -> Term:
    ahead = (tap._replace(line=tap.line + line, block=tap.block + block) for tap in taps)
    return (*ahead, *(tap._replace(sign=-tap.sign) for tap in taps))


_P, _S = (Tap(0, 0, P, 1),), (Tap(0, 0, S, 1),)
TERMS = (
    _difference(_P, 1, 0) + _S,
    _P,
    _difference(_P, 1, 0),
    _difference(_P, 0, 1),
    _difference(_difference(_P, 0, 1), 1, 0),
    _S,
    _difference(_S, 1, 0),
    _difference(_S, 0, 1),
)


@lru_cache(256)
def _place(term: Term, tap: Tap, shape: tuple[int, ...]) -> tuple[slice, slice]:
    """Where a tap lies, for all the places at which the whole term fits."""
    lines, blocks = shape[0] - max(t.line for t in term), shape[1] - max(t.block for t in term)
    return np.s_[tap.line : tap.line + lines, tap.block : tap.block + blocks]


def terms(fields: np.ndarray) -> np.ndarray:
    """What each term squares, apart from d. From (lines, blocks, 2) to (terms, lines, blocks)."""
    out = np.zeros((len(TERMS), *fields.shape[:2]))
    for values, term in zip(out, TERMS, strict=True):
        for tap in term:
            values[_place(term, _P[0], fields.shape)] += tap.sign * fields[*_place(term, tap, fields.shape), tap.field]
    return out


@lru_cache(16)
def _pairs(lines: int, blocks: int) -> tuple[Offsets, np.ndarray]:
    """The distances of the diagonals; and for each two taps of a term, a row of what `_gather` needs."""
    diagonals, pairs = dict[int, int](), []

    def index(tap: Tap) -> int:
        return (tap.line * blocks + tap.block) * 2 + tap.field

    for k, term in enumerate(TERMS):
        fits = [span.stop for span in _place(term, _P[0], (lines, blocks))]
        for one, other in itertools.combinations_with_replacement(sorted(term, key=index), 2):
            diagonal = diagonals.setdefault(index(other) - index(one), len(diagonals))
            pairs.append((k, diagonal, index(one), one.sign * other.sign, *fits))
    return Offsets.of(np.array([*diagonals])), np.array(pairs, "i4")


@kernel
def _gather(weights: Doubles, lines: int, blocks: int, pairs: Ints, count: int, diagonals: Doubles) -> None:
    for line in range(lines):
        for k in range(count):
            pair = shifted(pairs, 6 * k)
            term, diagonal, start, sign, rows, cols = pair[0], pair[1], pair[2], pair[3], pair[4], pair[5]
            own = shifted(weights, (term * lines + line) * blocks)
            out = shifted(diagonals, 2 * (diagonal * lines + line) * blocks + start)
            for block in range(cols if line < rows else 0):
                out[2 * block] += sign * own[block]


class NormalEquations:
    """Those of some weights, factorised. They are banded, as only neighbouring lines meet."""

    def __init__(self, weights: np.ndarray) -> None:
        (lines, blocks), self._data_weight = weights.shape[1:], weights[0]
        distances, pairs = _pairs(lines, blocks)
        diagonals = np.zeros((distances.size, 2 * lines * blocks))
        _gather(np.ascontiguousarray(weights, "f8"), lines, blocks, pairs, len(pairs), diagonals)
        self.solve = Factor.of_rows(distances, diagonals).solve

    def minimise(self, gradients: np.ndarray) -> np.ndarray:
        """The p and s that are best for these d, as (lines, blocks, 2)."""
        sources, pull = np.zeros((*gradients.shape, 2)), (self._data_weight * gradients)[:-1]
        for tap in TERMS[0]:
            sources[*_place(TERMS[0], tap, gradients.shape), tap.field] += tap.sign * pull
        return self.solve(sources)
