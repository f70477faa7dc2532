"""The stripes of one family of lines over a whole plane: straighten it, let its pixels vote, and weigh the votes."""

from dataclasses import dataclass

import numpy as np

from refsep import threads
from refsep.engine.tiles import Box
from refsep.methods.separate.far import profile, votes
from refsep.methods.separate.far.course import Course
from refsep.methods.separate.far.straightening import Grid
from refsep.methods.separate.far.surface import Surface

PART, OVERLAP = 2048, 256
"""More lines than this are weighed in overlapping parts, which bounds the memory."""


@dataclass(frozen=True)
class Lines:
    grid: Grid
    profiles: np.ndarray
    """(channels, lines, blocks)"""

    def drawn(self, box: Box) -> np.ndarray:
        return self.grid.drawn(self.profiles, box)


def estimated(surface: Surface, course: Course) -> Lines:
    grid = Grid.of(course, surface.box)
    straight = np.full((surface.channels, len(grid.t), len(grid.u)), np.nan, "f4")
    for (along, across), taken in surface.visit(grid.sampled):
        straight[:, along, across] = taken
    return Lines(grid, np.array(threads.parallel(lambda channel: _weighed(grid, channel), straight)))


def _weighed(grid: Grid, values: np.ndarray) -> np.ndarray:
    out, count = np.zeros((len(grid.u), -(-len(grid.t) // grid.block)), "f4"), len(grid.u)
    done = 0
    for span in threads.even_spans(count, PART):
        part = slice(max(span.start - OVERLAP // 2, 0), min(span.stop + OVERLAP // 2, count))
        found = votes.counted(values[:, part], grid.block, grid.strides()[part])
        own = profile.estimated(found[0]) * np.float32(found[1]) if found else np.zeros_like(out[part])
        share = np.minimum((np.arange(len(own), dtype="f4") + 1) / (done - part.start + 1), 1)[:, None]
        out[part] += share * (own - out[part])
        done = part.stop
    return out
