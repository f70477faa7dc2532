"""The contract between a method and the pipeline that runs it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Generic

import numpy as np

from refsep.engine.model import Estimate, Learnt, State
from refsep.engine.tiles import Canvas, Tile
from refsep.marks.pieces import Mark
from refsep.options import Settings


class Role(Enum):
    """What a method does under some settings. It decides what the pipeline guards against."""

    LITERAL = auto()
    """It computes the published equations, on every value."""
    COMPARES = auto()
    """It works on the values as they are, so a flat area is data like any other."""
    DENOISES = auto()
    """It averages the noise away."""
    GATES = auto()
    """It takes the picture's detail wherever the marked texture is."""
    SUBTRACTS = auto()
    """It estimates a pattern that swings about zero."""


@dataclass(frozen=True)
class Method(Generic[State]):
    """Saved models, stacks, tiles and clusters follow from this seam, with no code in any method."""

    state: type[State]
    learn: Callable[[Canvas, Mark, Settings], Learnt[State]]
    """For one label. A denoiser's mark may be empty."""
    margin: Callable[[Learnt[State]], tuple[int, int]]
    """The rows and columns around its box that `apply` looks at. A tile may bring more."""
    apply: Callable[[Sequence[Learnt[State]], Tile, Collection[str]], list[Estimate]]
    """One team of patterns on one tile, with those of the named maps that the method has."""
    role: Callable[[Settings, int], Role]
    """On an image of so many channels."""
    adapt: Callable[[Learnt[State], Canvas], Learnt[State]] | None = None
    """Adds what belongs to each plane, such as sums over all its pixels, before that plane's tiles are done."""
    plane_facts: Callable[[Learnt[State]], dict[str, Any] | None] | None = None
    """What `adapt` found, for the log."""
    described: Callable[[Learnt[State]], dict[str, list[dict[str, Any]]]] | None = None
    """What `learn` found, for the log. The lists of all the patterns are joined."""
    teams: Callable[[Sequence[Learnt[State]]], list[list[int]]] | None = None
    """Which patterns `apply` can tell apart at once. Without this each goes alone. Teams share what several take.

    A method that has this learns each look of a label as a pattern of its own.
    """
    learn_sparing: Callable[[Canvas, Mark, Mark, Settings], Learnt[State]] | None = None
    """`learn`, with a second mark on what must stay."""
    textons: Callable[[Learnt[State]], np.ndarray] | None = None
    """Pictures of what was learnt, as (count, channels, rows, cols)."""
    adjustable: tuple[str, ...] = ()
    """The settings that only `apply` reads, which may change under a saved model."""
    denoises: bool = False
    """Its pattern is the picture, so that is where a value that is left alone goes."""
    weights: Callable[[], str] | None = None
    """The SHA-256 of the fitted weights that its results depend on."""


def one_by_one(
    apply: Callable[[Learnt[State], Tile, Collection[str]], Estimate],
) -> Callable[[Sequence[Learnt[State]], Tile, Collection[str]], list[Estimate]]:
    """For a method whose patterns know nothing of each other."""
    return lambda patterns, tile, maps: [apply(learnt, tile, maps) for learnt in patterns]
