"""What crosses the seam between learning from a mark and applying to a tile."""

from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar, cast

import numpy as np

from refsep.engine.serialisation import flattened
from refsep.engine.tiles import Scale
from refsep.options import Settings

State = TypeVar("State")
Other = TypeVar("Other")


@dataclass(frozen=True)
class Coverage:
    """How much was learnt from."""

    reference_size: int
    """Patches, pixels or images."""
    marked_pixels: int | None = None
    thinned: bool | None = None
    """Only a part of the mark was used."""

    @classmethod
    def of(cls, used: int, marked: int) -> "Coverage":
        return cls(used, marked, used < marked)


@dataclass(frozen=True)
class Group:
    """Channels that share a pattern, and the values of theirs that map to 0 and 1."""

    channels: tuple[int, ...]
    low: float
    high: float


@dataclass(frozen=True)
class MarkSummary:
    """What a mark shows, whichever method learns from it."""

    evidence: float
    """The log odds that it holds a pattern."""
    wavelength: float
    """The pattern's longest period, in pixels."""
    along_rows: bool
    """Its stripes run along the rows."""
    along_columns: bool


@dataclass(frozen=True)
class Learnt(Generic[State]):
    """One label's pattern in one group of channels. It is plain data, so that any method's can be saved or sent."""

    settings: Settings
    """The options as used: every one that the method estimated is filled in."""
    state: State
    """A dataclass of the method's own, as `serialisation` describes."""
    coverage: Coverage | None = None
    oscillates: bool = True
    """True if the pattern swings about zero. If not, it holds the brightness, and the residual swings."""
    warnings: tuple[str, ...] = ()
    label: str = "1"
    present: bool = True
    """False if the mark holds no pattern. Then none is taken, though the maps are still made."""
    group: Group | None = None
    """None for all the channels, on the model's scale."""
    summary: MarkSummary | None = None

    @property
    def facts(self) -> dict[str, Any]:
        """Its numbers, as a log and a model's file name them. Methods read `state`."""
        return flattened(self.state, self.coverage, self.group, self.summary).facts

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Its arrays, likewise."""
        return flattened(self.state).arrays

    def holding(self, state: Other) -> "Learnt[Other]":
        """The same, with another kind of state."""
        return replace(cast(Learnt[Any], self), state=state)


@dataclass(frozen=True)
class Reading:
    """How the image was read that a model was learnt on."""

    axes: str | None = None
    gather: str | None = None
    """These two are the options, if they were given."""
    corrected: str | None = None
    """`flat` if it was divided by a flat field, and `dark` if only a dark one was taken off."""


@dataclass(frozen=True)
class Model:
    """Every pattern learnt from one image, with the grey scale that they were learnt on."""

    command: str
    scale: Scale
    channels: int
    full_scale: float | None
    """The largest value of the image's integer type, or None for floats."""
    patterns: tuple[Learnt[Any], ...]
    """A label has one for each group of channels. A channel in none of them is left alone."""
    flat_side: int | None = None
    """A square of one value with this side is blank. None if no square is, as the pattern itself has flat parts."""
    reading: Reading = Reading()

    @property
    def present(self) -> bool:
        """It has a pattern to remove, or stuck lines to repair."""
        return any(
            p.present or (p.summary and (p.summary.along_rows or p.summary.along_columns)) for p in self.patterns
        )

    @property
    def labels(self) -> dict[str, list[Learnt[Any]]]:
        names = dict.fromkeys(learnt.label for learnt in self.patterns)
        return {name: [learnt for learnt in self.patterns if learnt.label == name] for name in names}


@dataclass(frozen=True)
class Estimate:
    """One pattern on a tile's box, without the margin."""

    pattern: np.ndarray
    """(channels, rows, cols), on the scale of the tile's values."""
    kept: np.ndarray | None = None
    """(rows, cols) shares from 0 to 1 that multiply the pattern once it is in the image's own units."""
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    """Those asked for, of `score` and `support` (rows, cols) and `eigenfunctions` (count, rows, cols)."""
    relative: bool = False
    """The pattern is a share of each value, so that a zero stays a zero and nothing changes its sign."""
