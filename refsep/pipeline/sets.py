"""The way through for a set of images, which has no mark and no tiles."""

from dataclasses import dataclass

import numpy as np

from refsep.engine.model import Learnt, Model
from refsep.engine.tiles import Scale
from refsep.errors import RefsepError
from refsep.methods.embed import coordinates
from refsep.methods.embed.coordinates import SetGraph
from refsep.methods.embed.points import ImageSet
from refsep.pipeline import grey_scale, learning
from refsep.request import Request


@dataclass(frozen=True)
class Placed:
    psi: np.ndarray
    """(images, dimensions)"""
    reference: np.ndarray
    """The indices of the images that were learnt on."""
    model: Model
    scale: Scale
    warnings: tuple[str, ...]

    @property
    def learnt(self) -> Learnt[SetGraph]:
        return self.model.patterns[0]


def is_of_a_set(model: Model) -> bool:
    return isinstance(model.patterns[0].state, SetGraph)


def placed(
    request: Request, images: ImageSet, listed: np.ndarray | None, saved: Model | None, white: float | None
) -> Placed:
    """Learn on the `listed` images or on a sample, unless a model is `saved`; then place every image."""
    settings, remarks = request.settings, list[str]()
    scale = Scale(*settings.range) if settings.range else _extremes(images)
    if saved is None:
        indices = coordinates.sampled(len(images.names), settings) if listed is None else listed
        model = Model("embed", scale, images.shape[2], white, (coordinates.learn(images, scale, indices, settings),))
    else:
        model, indices = learning.adjusted(saved, request), np.zeros(0, int)
        if not settings.range:
            scale, remarks = grey_scale.transferred(model, scale, white)
    psi, outliers = coordinates.extend(model.patterns[0], images, scale)
    return Placed(psi, indices, model, scale, (*remarks, *model.patterns[0].warnings, *outliers))


def _extremes(images: ImageSet) -> Scale:
    ends = np.array([(np.nanmin(batch), np.nanmax(batch)) for batch in images.batches()])
    if not np.isfinite(ends).all():
        raise RefsepError("the set holds infinite values, or nothing but NaN: replace them")
    return Scale(float(ends.min()), float(ends.max()))
