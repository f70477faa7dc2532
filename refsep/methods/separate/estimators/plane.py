"""What an estimator is fitted to: a plane in the additive domain, less the components fitted so far.

A large plane is visited in patches, so that memory stays bounded. They do not follow `--tile`, so no result does.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from refsep.engine.tiles import Box, Canvas, mapped
from refsep.methods.separate.transforms.domain import Domain

MARGIN = 12
"""Around a patch, so that a cubic spline or a blur of it is that of the whole image."""
Result = TypeVar("Result")


class Renderable(Protocol):
    def render(self, box: Box) -> np.ndarray:
        """(channels, rows, cols)"""


class Patch(NamedTuple):
    """Its arrays are (channels, rows, cols), with `MARGIN` all round the box."""

    values: np.ndarray
    missing: np.ndarray
    box: Box


@dataclass(frozen=True)
class Plane:
    canvas: Canvas
    domain: Domain
    box: Box
    removed: tuple[Renderable, ...] = ()
    held: Patch | None = None
    """All of it, once it has been read."""

    @classmethod
    def whole(cls, canvas: Canvas, domain: Domain) -> "Plane":
        """Nothing is read until it is needed."""
        return cls(replace(canvas, tile_side=None), domain, Box(0, 0, *canvas.shape))

    @classmethod
    def crop(cls, canvas: Canvas, domain: Domain, box: Box) -> "Plane":
        """A box of the plane, read at once."""
        plane = replace(cls.whole(canvas, domain), box=box)
        return replace(plane, held=plane._read(box))

    @property
    def is_crop(self) -> bool:
        """It is only a part of the plane, on which candidates are compared, so a quick fit will do."""
        return self.box[2:] != self.canvas.shape

    def cached(self) -> "Plane":
        """For several visits: a plane that is small enough is read once and held."""
        return self if self.held or len(self.canvas.boxes()) > 1 else replace(self, held=self._read(self.box))

    @property
    def channels(self) -> int:
        return self.canvas.channels

    @property
    def patch(self) -> Patch:
        """All of a crop."""
        assert self.held
        return self.held

    def known(self) -> np.ndarray:
        """Where any channel of a crop has data."""
        return np.asarray(~inner(self.patch.missing).all(0))

    def without(self, *components: Renderable) -> "Plane":
        return replace(self, removed=(*self.removed, *components), held=self.held and _less(self.held, components))

    def visit(self, work: Callable[[Patch], Result]) -> Iterator[Result]:
        """`work` on every patch. It must be picklable, as it may run on a cluster."""
        if self.held:
            return iter([work(self.held)])
        alone = replace(self, canvas=self.canvas.alone())
        return mapped(self.canvas.mapper, partial(_on_patch, alone, work), self.canvas.boxes(), 0.3)

    def _read(self, box: Box) -> Patch:
        tile = self.canvas.tile(box, (MARGIN + self.domain.margin,) * 2)
        values, known = (tile.trimmed(a, (MARGIN, MARGIN)) for a in self.domain.forward_by_channel(tile))
        return _less(Patch(values, ~known, box), self.removed)


def inner(values: np.ndarray) -> np.ndarray:
    """An array of a patch, without the margin."""
    return values[..., MARGIN:-MARGIN, MARGIN:-MARGIN]


def with_margin(box: Box) -> Box:
    return Box(box.top - MARGIN, box.left - MARGIN, box.rows + 2 * MARGIN, box.cols + 2 * MARGIN)


def _less(patch: Patch, components: tuple[Renderable, ...]) -> Patch:
    for component in components:
        patch = patch._replace(values=patch.values - component.render(with_margin(patch.box)))
    return patch


def _on_patch(plane: Plane, work: Callable[[Patch], Result], box: Box) -> Result:
    return work(plane._read(box))
