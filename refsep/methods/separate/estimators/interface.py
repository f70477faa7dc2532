"""What every estimator does: propose candidates from a mark, fit one to a plane, and render a box of it.

    Search ── Candidate.propose ──► Candidate ── fit(plane) ──► Component ── render(box) ──► pixels
    a mark and                      stored in                   belongs to
    its surroundings                a model                     one plane

An estimator is a subclass of `Candidate`, and a candidate is an instance of it. An estimator does not decide whether
its candidates are taken. `select` does.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from refsep.engine.serialisation import Flat, rebuilt
from refsep.engine.tiles import Box, Canvas
from refsep.marks.pieces import Marks
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.shared.period import Periods
from refsep.options import Settings


@dataclass(frozen=True)
class Search:
    """A mark and the image around it, in one additive domain."""

    canvas: Canvas
    marks: Marks
    settings: Settings
    """With the period filled in."""
    stride: int
    """Of the polyphase decomposition that suits that period."""
    original: Plane
    """The neighbourhood of the mark's largest piece."""
    plane: Plane
    """The same, less the candidates that have been taken so far."""
    inside: np.ndarray
    """Which of its pixels are marked."""
    periods: Periods | None = None
    """As they were measured on the mark."""


class Pixels(NamedTuple):
    """The image in a box, in the additive domain, for a component that filters it."""

    values: np.ndarray
    """(channels, rows, cols), less the components before."""
    removed: np.ndarray
    """The sum of those components."""
    known: np.ndarray
    """(rows, cols)"""
    spikes: np.ndarray
    """(rows, cols): outliers such as stars. They are no guide to the pattern, but it goes on beneath them."""
    wanted: Box
    """The part of the box whose result will be used. The rest is margin."""
    image_shape: tuple[int, int]


class Assessment(NamedTuple):
    """What a component says of itself, where it knows more than the scorer can see."""

    share: float
    """How much of it is to be taken, from 0 to 1."""
    gain: float
    """The dB by which it is expected to bring the image nearer the clean picture."""
    merit: float
    """Of two from one estimator, that with the higher is the better."""
    evidence: float
    """The log odds that the image holds its pattern."""


class Component(ABC):
    """A part of one plane's pattern. It must be picklable, as tiles may be rendered on a cluster."""

    needs_pixels: ClassVar[bool] = False
    """True if `render` filters the box's pixels, and False if `fit` has already determined the pattern."""
    by_octave: ClassVar[bool] = False
    """True if it can be `shrunk` by another share in each octave."""

    @property
    def assessment(self) -> Assessment | None:
        """None leaves it to the scorer."""
        return None

    def shrunk(self, shares: np.ndarray) -> "Component":
        """With each of its `signal.octaves` times a share."""
        raise NotImplementedError

    @abstractmethod
    def render(self, box: Box, pixels: Pixels | None = None) -> np.ndarray:
        """(channels, rows, cols) in the additive domain. The box's pixels are given only if it `needs_pixels`."""


class Proposal(NamedTuple):
    candidate: "Candidate"
    measures: Any = None
    """Whatever the estimator has learnt on the way that helps to score it."""
    warnings: tuple[str, ...] = ()


class Candidate(ABC):
    """What an estimator keeps of a mark. It is a frozen dataclass.

    Its fields are stored as `engine.serialisation` says, so no two estimators may have a field of the same name.
    """

    fallback: ClassVar[bool] = False
    """It can take any pattern, and so is fitted only to a plane that the others have not cleared."""

    @classmethod
    @abstractmethod
    def propose(cls, search: Search) -> Iterator[Proposal]:
        """Whatever of its kind the mark might hold, the simplest first."""

    @abstractmethod
    def fit(self, plane: Plane) -> tuple[Component, ...]:
        """Its part of a plane's pattern."""

    @abstractmethod
    def check(self, channels: int) -> None:
        """Raise ValueError if what was read from a file is unsound, as `engine.soundness` does."""

    @classmethod
    def restore(cls, flat: Flat) -> "Candidate | None":
        """The one that a stored model holds, if it holds one."""
        return rebuilt(cls | None, flat)

    @property
    def provisional(self) -> bool:
        """It may fail on a plane that still holds the pattern, which the fallback must then be ready for."""
        return False

    @property
    def margin(self) -> int:
        """How far around a box its components look, if they need the pixels."""
        return 0

    def findings(self) -> dict[str, list[dict[str, Any]]]:
        """Its entries in the run log."""
        return {}
