"""What crosses the seam between learning from a mark and applying to a tile."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from refsep.engine.tiles import Scale
from refsep.options import Settings


@dataclass(frozen=True)
class Learnt:
    """One pattern, as a method learnt it. It is plain data, so that any method's can be saved or sent."""

    settings: Settings
    """The options as used: every one that the method estimated is filled in."""
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    """Numbers and words for the run log, such as the reference's size. They must suit JSON."""
    oscillates: bool = True
    """True if the pattern swings about zero. If not, it holds the brightness, and the residual swings."""
    warnings: tuple[str, ...] = ()
    label: str = "1"


@dataclass(frozen=True)
class Model:
    """Every pattern learnt from one image, with the grey scale that they were learnt on."""

    command: str
    scale: Scale
    channels: int
    full_scale: float | None
    """The largest value of the image's integer type, or None for floats."""
    patterns: tuple[Learnt, ...]


@dataclass(frozen=True)
class Estimate:
    """One pattern on a tile's box, without the margin."""

    pattern: np.ndarray
    """(channels, rows, cols), on the scale of the tile's values."""
    kept: np.ndarray | None = None
    """(rows, cols) shares from 0 to 1 that multiply the pattern once it is in the image's own units."""
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    """Those asked for, of `score` and `support` (rows, cols) and `eigenfunctions` (count, rows, cols)."""
