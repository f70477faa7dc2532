"""Separations whose truth is known, good and bad, and what `quality_estimate` measures of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from refsep.engine.axes import ArraySource, Axes
from refsep.engine.tiles import Canvas, Scale
from refsep.errors import RefsepError
from refsep.marks.painted import labelled
from refsep.marks.pieces import Marks
from refsep.pipeline import quality_estimate
from refsep.pipeline.run import Run
from refsep.request import request
from sample_data.backdrops import field
from training import marks, stock


@dataclass(frozen=True)
class Case:
    image: np.ndarray
    mask: np.ndarray
    pattern: np.ndarray
    """All zero if the image has none."""

    def shares(self, taken: np.ndarray) -> tuple[float, float]:
        """Of the pattern's amplitude, what stayed; and of the energy that was taken, what is not the pattern."""
        truth, taken = self.pattern - self.pattern.mean(), taken.astype(float)
        common = max(float((truth * taken).sum()), 0)
        own, whole = float((truth**2).sum()), float((taken**2).sum())
        return (max(1 - common / own, 0), 1 - common**2 / (own * whole + 1e-300)) if own else (0.0, 1.0)


def case(purpose: int, backdrops: Sequence[str], index: int) -> Case:
    """One in five has no pattern, and one in eight of the rest is marked carelessly."""
    rng = np.random.default_rng([stock.RESULTS, purpose, index])
    backdrop = stock.backdrop(rng.choice(backdrops), purpose, rng)
    if index % 5 == 4:
        return Case(marks.bare(rng, backdrop), marks.anywhere(rng), np.zeros(backdrop.shape[:2]))
    scene = stock.drawn(marks.ALL_KINDS[index % len(marks.ALL_KINDS)], backdrop, rng)
    pattern, rest = scene.pattern[0].astype(float) * np.exp(rng.normal(-0.2, 0.6)), scene.rest[0].astype(float) + 0.5
    mask = marks.anywhere(rng) if rng.random() < 0.125 else marks.chosen(rng, scene, rest, rng.uniform(40, 140))
    if rng.random() < 0.3:
        # The pattern covers little more than its mark, as a scarf does, and its like may lie elsewhere at a turn.
        size, wobble = rng.uniform(10, 70), field(rng, mask.shape, rng.uniform(8, 30))
        cover = ((size * (1 + 0.45 * wobble) - ndimage.distance_transform_edt(~mask)) / rng.uniform(1, 6)).clip(0, 1)
        others = (field(rng, mask.shape, 25) > rng.uniform(0.3, 2)) * (1 - cover)
        rest = rest + others * ndimage.rotate(pattern, rng.uniform(30, 150), reshape=False, order=1, mode="reflect")
        pattern = pattern * cover * np.exp(0.3 * field(rng, mask.shape, 12))
    return Case(marks.degraded(rng, pattern + rest), mask, pattern)


def example(
    purpose: int, backdrops: Sequence[str], index: int
) -> tuple[list[np.ndarray], np.ndarray, float, float] | None:
    """The mark's measures at each scale, the result's measures, and the two true shares."""
    made, command = (case(purpose, backdrops, index), ("pnlf", "nlf", "pnlf")[index % 3])
    canvas = Canvas(ArraySource(made.image.astype("f4"), Axes.of(made.image.shape)), 0, Scale(0, 1))
    try:
        run = Run(
            request(command, {"mask": "array", "trust_mark": True}), canvas, None, Marks(tuple(labelled(made.mask)))
        )
    except RefsepError:
        return None
    (block,) = run.blocks()
    levels, seen = marks.measure(made.image, made.mask), run.tally.window_sums.get("1")
    return (
        (levels, quality_estimate.measures(seen, 0), *made.shares(block.patterns[0][..., 0]))
        if seen and levels
        else None
    )
