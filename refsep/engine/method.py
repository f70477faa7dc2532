"""The contract between a method and the pipeline that runs it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from refsep.engine.model import Estimate, Learnt, State
from refsep.engine.tiles import Canvas, Tile
from refsep.marks.pieces import Mark
from refsep.options import Settings


@dataclass(frozen=True)
class Method(Generic[State]):
    """Saved models, stacks, tiles and clusters follow from this seam, with no code in any method."""

    state: type[State]
    learn: Callable[[Canvas, Mark, Settings], Learnt[State]]
    """For one label. A denoiser's mark may be empty."""
    margin: Callable[[Learnt[State]], tuple[int, int]]
    """The rows and columns around its box that `apply` looks at. A tile may bring more."""
    apply: Callable[[Sequence[Learnt[State]], Tile, Collection[str]], list[Estimate]]
    """Each pattern on one tile, with those of the named maps that the method has."""
    adapt: Callable[[Learnt[State], Canvas], Learnt[State]] | None = None
    """Adds what belongs to each plane, such as sums over all its pixels, before that plane's tiles are done."""
    textons: Callable[[Learnt[State]], np.ndarray] | None = None
    """Pictures of what was learnt, as (count, channels, rows, cols)."""
    adjustable: tuple[str, ...] = ()
    """The settings that only `apply` reads, which may change under a saved model."""
    weights: Callable[[], str] | None = None
    """The SHA-256 of the fitted weights that its results depend on."""


def one_by_one(
    apply: Callable[[Learnt[State], Tile, Collection[str]], Estimate],
) -> Callable[[Sequence[Learnt[State]], Tile, Collection[str]], list[Estimate]]:
    """For a method whose patterns know nothing of each other."""
    return lambda patterns, tile, maps: [apply(learnt, tile, maps) for learnt in patterns]
