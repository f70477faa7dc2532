"""Solving a whole plane's pattern in overlapping blocks, which are feathered together.

The blocks do not follow `--tile`, so no result does.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from refsep import progress, threads
from refsep.engine.tiles import Box, Canvas, Tile, mapped
from refsep.methods.separate.estimators.interface import Component, Pixels
from refsep.methods.separate.stacks.volume import reweighting
from refsep.methods.separate.transforms.domain import Domain
from refsep.numerics.filters import blur
from refsep.numerics.tapers import cosine_feather

SIDE = 448
"""The longest side of a block."""
HALO = 48
"""So much around a block is solved for with it."""
FEATHER = 24
"""Its result fades out over so much of that."""
PRESENT = 0.08
"""Where the first guess has this share of the mark's contrast, the other planes count half."""


@dataclass(frozen=True)
class Raster(Component):
    """A pattern that is held pixel by pixel."""

    values: np.ndarray

    def render(self, box: Box, pixels: Pixels | None = None) -> np.ndarray:
        return self.values[:, *box.slices]


@dataclass(frozen=True)
class Problem:
    depth: int
    domain: Domain
    contrast: float
    """That of the mark."""
    margin: tuple[int, int]
    first_guess: Callable[[Tile], tuple[np.ndarray, Box]]
    """From a tile with that margin, to its pattern and the box that this covers. It must be picklable."""


def solve(canvas: Canvas, problem: Problem) -> Raster:
    canvas, total = replace(canvas, tile_side=None), np.zeros((canvas.channels, *canvas.shape), "f4")
    for parts in mapped(canvas.mapper, partial(_on_tile, canvas.alone(), problem), canvas.boxes(problem.margin), 0.9):
        for box, pattern in parts:
            total[:, *box.slices] += pattern
    return Raster(total)


def _on_tile(canvas: Canvas, problem: Problem, tile: Box) -> list[tuple[Box, np.ndarray]]:
    with progress.part(0.4):
        guess, held = problem.first_guess(canvas.tile(tile, problem.margin))

    def on_block(spans: tuple[slice, ...]) -> tuple[Box, np.ndarray]:
        block = Box.of(*spans)._replace(top=tile.top + spans[0].start, left=tile.left + spans[1].start)
        solved, faded = (block.grown((more, more), canvas.shape) for more in (HALO, FEATHER))
        pattern = _refine(canvas, problem, solved, guess[:, *solved.within(held)])
        ends = zip(faded.slices, block.slices, strict=True)
        shares = (cosine_feather(a.stop - a.start, 2 * (b.start - a.start), 2 * (a.stop - b.stop)) for a, b in ends)
        return faded, pattern[:, *faded.within(solved)] * np.outer(*shares)

    return threads.parallel(on_block, product(*(threads.even_spans(length, SIDE) for length in tile[2:])), 0.6)


def _refine(canvas: Canvas, problem: Problem, box: Box, guess: np.ndarray) -> np.ndarray:
    """The first guess stands wherever it is faint, so that nothing is taken where there is no pattern."""
    planes = canvas.about(problem.depth)
    own, read = planes.index(canvas.plane), (_read(replace(canvas, plane=k), box, problem.domain) for k in planes)
    values, known = map(np.array, zip(*read, strict=True))

    def on_channel(c: int) -> np.ndarray:
        counts, energy = known[:, c].sum((1, 2)), blur(guess[c] ** 2, 12)
        share, used = (
            energy / (energy + np.float32((PRESENT * problem.contrast) ** 2 + 1e-30)),
            counts > counts[own] / 4,
        )
        if used.sum() < 2 or share.max(where=known[own, c], initial=0) < 0.05 or not guess[c][known[own, c]].any():
            return guess[c]
        refined = reweighting.refine(values[used, c], known[used, c], used[:own].sum(), guess[c])
        return guess[c] + share * (refined - guess[c])

    return np.array(threads.parallel(on_channel, range(canvas.channels)))


def _read(canvas: Canvas, box: Box, domain: Domain) -> tuple[np.ndarray, np.ndarray]:
    tile = canvas.tile(box, (domain.margin,) * 2)
    values, known = domain.forward_by_channel(tile)
    return tile.trimmed(values), tile.trimmed(known)
