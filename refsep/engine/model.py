"""What crosses the seam between learning from a mark and applying to a tile."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from refsep.engine.flattening import flattened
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
class Learnt(Generic[State]):
    """One pattern, as a method learnt it. It is plain data, so that any method's can be saved or sent."""

    settings: Settings
    """The options as used: every one that the method estimated is filled in."""
    state: State
    """A dataclass of the method's own, as `flattening` describes."""
    coverage: Coverage | None = None
    oscillates: bool = True
    """True if the pattern swings about zero. If not, it holds the brightness, and the residual swings."""
    warnings: tuple[str, ...] = ()
    label: str = "1"

    @property
    def facts(self) -> dict[str, Any]:
        """Its numbers, as a log and a model's file name them. Methods read `state`."""
        return flattened(self.state, self.coverage).facts

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Its arrays, likewise."""
        return flattened(self.state).arrays

    def holding(self, state: Other) -> "Learnt[Other]":
        """The same, with another kind of state."""
        return Learnt(self.settings, state, self.coverage, self.oscillates, self.warnings, self.label)


@dataclass(frozen=True)
class Model:
    """Every pattern learnt from one image, with the grey scale that they were learnt on."""

    command: str
    scale: Scale
    channels: int
    full_scale: float | None
    """The largest value of the image's integer type, or None for floats."""
    patterns: tuple[Learnt[Any], ...]


@dataclass(frozen=True)
class Estimate:
    """One pattern on a tile's box, without the margin."""

    pattern: np.ndarray
    """(channels, rows, cols), on the scale of the tile's values."""
    kept: np.ndarray | None = None
    """(rows, cols) shares from 0 to 1 that multiply the pattern once it is in the image's own units."""
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    """Those asked for, of `score` and `support` (rows, cols) and `eigenfunctions` (count, rows, cols)."""
