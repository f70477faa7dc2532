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
from refsep.jit.vectors import Doubles, Floats, Ints, shifted
from refsep.methods.separate.estimators.stripes import banded_solver
from refsep.methods.separate.estimators.stripes.sheet import Sheet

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
    """What each term squares, apart from d. From (2, lines, blocks) to (terms, lines, blocks)."""
    out = np.zeros((len(TERMS), *(shape := fields.shape[1:])))
    for values, term in zip(out, TERMS, strict=True):
        for tap in term:
            values[_place(term, _P[0], shape)] += tap.sign * fields[tap.field, *_place(term, tap, shape)]
    return out


@lru_cache(16)
def _structure(sheet: Sheet) -> tuple[Offsets, Offsets, np.ndarray]:
    """The distances of the diagonals; the places of the unknowns; and what `_gather` needs of each two taps of a term.

    The unknowns are in order by line, block and field, so that the equations are banded.
    """
    (lines, blocks, pitch), diagonals, pairs = sheet, dict[int, int](), []

    def index(tap: Tap) -> int:
        return (tap.line * blocks + tap.block) * 2 + tap.field

    for k, term in enumerate(TERMS):
        fits = [span.stop for span in _place(term, _P[0], (lines, blocks))]
        for one, other in itertools.combinations_with_replacement(sorted(term, key=index), 2):
            diagonal = diagonals.setdefault(index(other) - index(one), len(diagonals))
            start = ((2 * diagonal + one.field) * blocks + one.block) * pitch + one.line
            pairs.append((k * blocks * pitch, start, one.sign * other.sign, *fits))
    places = np.arange(2 * blocks * pitch).reshape(2, blocks, pitch)[..., :lines].T
    return Offsets.of(np.array([*diagonals])), Offsets.of(places), np.array(pairs, "i4")


@kernel
def _gather(weights: Floats, pitch: int, pairs: Ints, count: int, diagonals: Doubles) -> None:
    for k in range(count):
        pair = shifted(pairs, 5 * k)
        term, start, sign, lines, blocks = pair[0], pair[1], pair[2], pair[3], pair[4]
        for block in range(blocks):
            own, out = shifted(weights, term + block * pitch), shifted(diagonals, start + block * pitch)
            for line in range(lines):
                out[line] += sign * own[line]


@kernel
def _sources(sheet: Sheet, weights: Floats, gradients: Floats, out: Doubles) -> None:
    """The first term's, which is the only one with a target."""
    for block in range(sheet.blocks):
        at = block * sheet.pitch
        p, s = shifted(out, P * sheet.blocks * sheet.pitch + at), shifted(out, S * sheet.blocks * sheet.pitch + at)
        for line in range(sheet.lines - 1):
            s[line] = 1.0 * weights[at + line] * gradients[at + line]  # 1.0 makes the product float64
        for line in range(sheet.lines):
            p[line] = (s[line - 1] if line else 0.0) - s[line]


def solve(sheet: Sheet, weights: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The p and s that solve the normal equations of some weights. All are laid out on the sheet."""
    distances, places, pairs = _structure(sheet)
    diagonals = np.zeros((distances.size, sources.size))
    _gather(weights, sheet.pitch, pairs, len(pairs), diagonals)
    return banded_solver.solve(banded_solver.Matrix(diagonals, sources.size, distances, places), sources)


def minimise(sheet: Sheet, weights: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The p and s that are best for these d, likewise."""
    _sources(sheet, weights, gradients, sources := np.zeros((2, sheet.blocks, sheet.pitch)))
    return solve(sheet, weights, sources)
