"""The contract between a method and the pipeline that runs it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Generic, NamedTuple

import numpy as np

from refsep.engine.model import Estimate, Learnt, State
from refsep.engine.tiles import Canvas, Tile
from refsep.marks.pieces import Mark, Marks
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


class Line(NamedTuple):
    """A row or a column of one channel."""

    axis: int
    """0 for a column, and 1 for a row."""
    place: int
    channel: int
    """Within its pattern's group."""


class Judgement(NamedTuple):
    """A method's own estimate of how well it does with one pattern on one plane."""

    gain: float
    """The dB by which the residual is expected to be nearer the clean picture than the input was."""
    removed: float
    """The energy that is taken from a pixel, in all its channels and in the image's units."""
    pattern_left: float
    picture_taken: float


class Adapted(NamedTuple):
    """What belongs to one plane, for one pattern. None of it is stored."""

    state: Any
    """It stands in for the learnt state when the pattern is applied to that plane."""
    facts: dict[str, Any] | None = None
    """What was measured there, for `Method.findings`."""
    defective: tuple[Line, ...] = ()
    """Lines that hold no usable data, beyond the stuck ones that the pipeline sees for itself. It repairs both."""
    judgement: Judgement | None = None


class Pass(NamedTuple):
    """One run of a method over a tile. What several passes have each taken is shared among them afterwards."""

    members: Sequence[int]
    """The indices of the patterns that it estimates."""
    apply: Callable[[Sequence[Learnt[Any]], Tile, Collection[str]], list[Estimate]]
    """Is given those patterns with their `Adapted` states, and the names of the maps that are wanted."""
    margin: tuple[int, int]
    """The rows and columns around the tile's box that it looks at. A tile may bring more."""
    depth: int = 1
    """How many planes it looks at."""


Learn = Callable[[Canvas, Marks, Settings], list[Learnt[State]]]
Plan = Callable[[Sequence[Learnt[State]]], list[Pass]]


@dataclass(frozen=True)
class Method(Generic[State]):
    """What the pipeline needs of a method, in order to save its models and to run it by planes and tiles."""

    state: type[State]
    learn: Learn[State]
    """The patterns under one label, of which there is at least one. A denoiser's mark may be empty."""
    plan: Plan[State]
    """The passes that estimate some patterns, which all have the same channels."""
    role: Callable[[Settings, int], Role]
    """On an image of so many channels."""
    adapt: Callable[[Learnt[State], Canvas], Adapted] | None = None
    """Works out what needs a whole plane, such as sums over all its pixels, before that plane's tiles are done."""
    findings: Callable[[Sequence[Learnt[State]], Mapping[int, dict[str, Any]]], dict[str, Any]] | None = None
    """Its own entries in the log, from the model's patterns and from the `Adapted.facts` of each plane so far."""
    idle_options: Callable[[Sequence[Learnt[State]], Mapping[int, dict[str, Any]]], dict[str, str]] | None = None
    """From the same: the options that can have had no effect, each with the reason."""
    judges: bool = False
    """It gives a `Judgement` of each pattern that it removes, so the pipeline need not estimate its quality."""
    textons: Callable[[Learnt[State]], np.ndarray] | None = None
    """Pictures of what was learnt, as (count, channels, rows, cols)."""
    adjustable: tuple[str, ...] = ()
    """The settings that learning does not depend on, which may change under a saved model."""
    denoises: bool = False
    """Its pattern is the picture, so that is where a value that is left alone goes."""


def as_one_pattern(learn: Callable[[Canvas, Mark, Settings], Learnt[State]]) -> Learn[State]:
    """For a method that learns one pattern from a label, in all the channels."""
    return lambda canvas, marks, settings: [learn(canvas, marks.pattern, settings)]


def one_by_one(
    apply: Callable[[Learnt[Any], Tile, Collection[str]], Estimate], margin: Callable[[Learnt[State]], tuple[int, int]]
) -> Plan[State]:
    """For a method whose patterns know nothing of each other, so that each has a pass of its own."""

    def alone(patterns: Sequence[Learnt[Any]], tile: Tile, maps: Collection[str]) -> list[Estimate]:
        return [apply(patterns[0], tile, maps)]

    return lambda patterns: [Pass([k], alone, margin(p), p.settings.depth) for k, p in enumerate(patterns)]
