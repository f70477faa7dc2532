"""The pieces of a run that are spread over threads or a cluster: a tile, or all the tiles of a plane."""

import math
from dataclasses import dataclass, replace
from functools import partial

from refsep import progress, threads
from refsep.engine.method import Adapted
from refsep.engine.model import Model
from refsep.engine.tiles import Box, Canvas
from refsep.marks.pieces import Mark
from refsep.methods import method
from refsep.methods.shared.channel_groups import of_group
from refsep.pipeline import applying
from refsep.pipeline.applying import Block
from refsep.pipeline.flat_field import Corrected
from refsep.pipeline.nodata_screen import Screen

ADAPTING = 0.2
"""About the share of a plane's time that is spent on what is its own."""
WHOLE_PLANE = 2**23
"""A plane of up to so many values may be held while it is worked on."""


def is_small(canvas: Canvas) -> bool:
    """Whoever sets the size of the tiles may have no memory for more than one."""
    return len(canvas.boxes()) == 1 or (math.prod(canvas.source.shape[1:]) <= WHOLE_PLANE and not canvas.tile_side)


def held(canvas: Canvas) -> Canvas:
    """For work that reads all over a plane: it is screened and read once, and each box is cut from that."""
    if isinstance(canvas.source, Screen):
        canvas.source.examined(canvas.plane, Box(0, 0, *canvas.shape))
    return canvas.holding()


def adapted_to(model: Model, canvas: Canvas) -> list[Adapted]:
    adapt = method(model.command).adapt
    return [adapt(p, of_group(canvas, p.group)) if adapt else Adapted(p.state) for p in model.patterns]


@dataclass(frozen=True)
class Task:
    """All that a worker needs, on any machine, for any part of the image."""

    model: Model
    canvas: Canvas
    maps: frozenset[str]
    within: Mark | None

    def on_tile(self, adapted: list[Adapted], place: tuple[int, Box]) -> Block:
        return self._block(adapted, self._canvas_of(place[0]), place[1])

    def on_plane(self, boxes: list[Box], plane: int) -> list[Block]:
        """It adapts the model to the plane, and applies it to all the plane's tiles."""
        canvas = held(self._canvas_of(plane))
        with progress.part(ADAPTING):
            adapted = adapted_to(self.model, canvas)
        return threads.parallel(partial(self._block, adapted, canvas), boxes, 1 - ADAPTING)

    def _canvas_of(self, plane: int) -> Canvas:
        """With a screen of its own, so that what it reads goes when it is done."""
        assert isinstance(self.canvas.source, Screen)
        screen = replace(self.canvas.source, depth=self.model.patterns[0].settings.depth)
        return replace(self.canvas, plane=plane, source=screen)

    def _block(self, adapted: list[Adapted], canvas: Canvas, box: Box) -> Block:
        assert isinstance(canvas.source, Screen)
        block, beneath = applying.block(self.model, adapted, canvas, box, self.maps, self.within), canvas.source.source
        if facts := next((each.facts for each in adapted if each.facts), None):
            block.tally.planes[canvas.plane] = facts
        return beneath.in_units(block) if isinstance(beneath, Corrected) else block
