"""Diffusion coordinates of one image's pixels: the eigenfunctions of `diffuse`, less the constant one."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from refsep.engine.model import Estimate, Learnt
from refsep.engine.tiles import Canvas, Tile
from refsep.errors import RefsepError, UsageError
from refsep.marks.pieces import Mark
from refsep.methods.reference import diffuse, modes
from refsep.options import Settings

margin = diffuse.margin


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt:
    if settings.project or settings.reference_fraction:
        raise UsageError("--project and --reference-fraction are for a set of images: with a mark, leave them out")
    dimensions = settings.dimensions or (None if settings.min_eigenvalue else 2)
    learnt = diffuse.learn(canvas, mark, replace(settings, eigenfunctions=dimensions and dimensions + 1))
    extension = learnt.arrays["extension"][:, 1:]
    if not extension.size:
        raise RefsepError("its graph has only the constant eigenfunction: lower --epsilon or --min-eigenvalue")
    arrays = learnt.arrays | {"extension": extension}
    facts = learnt.facts | {"delta": learnt.settings.delta}
    return replace(learnt, arrays=arrays, facts=facts, settings=replace(learnt.settings, dimensions=extension.shape[1]))


def apply(learnt: Learnt, tile: Tile, maps: Collection[str]) -> Estimate:
    extension, samples = learnt.arrays["extension"], learnt.arrays["reference"].shape[1]
    columns = samples if modes.blended(learnt.settings) else len(tile.values)
    # No image is projected, so the coefficients are all zero.
    arrays = learnt.arrays | {"coefficients": np.zeros((extension.shape[1], columns), "f4")}
    ready = replace(learnt, arrays=arrays, settings=replace(learnt.settings, delta=learnt.facts["delta"]))
    return diffuse.apply(ready, tile, maps)
