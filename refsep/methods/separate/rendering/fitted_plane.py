"""What belongs to one plane once a model has been fitted to it. It is never stored."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.interface import Component
from refsep.methods.separate.estimators.spectral.reference import Reference
from refsep.methods.separate.estimators.stripes.profiles import StripeFit
from refsep.methods.separate.transforms.domain import Domain


class Separated(NamedTuple):
    """In the additive domain."""

    patterns: np.ndarray
    """(patterns, channels, rows, cols)"""
    values: np.ndarray
    """The image that they were taken from."""
    box: Box
    """What these cover: the tile's box, and as much of its margin as lies within the image."""


class SecondOpinion(NamedTuple):
    """Another estimate of the same pattern, which is blended in."""

    fitted: "FittedPlane"
    """Of a pattern that adds."""
    weight: float
    level: np.ndarray
    """(channels, 1, 1). It is added to the blend."""
    mends_notches: float = 0.0
    """So much of any `notches` is given back."""


@dataclass(frozen=True)
class FittedPlane:
    domain: Domain
    components: tuple[Component, ...] = ()
    """The plane's pattern is their sum."""
    measured: Reference | None = None
    """The mark's reference. A trial without the cascade has no need of it."""
    share: float = 1.0
    """How much of that sum is taken."""
    rendered: Separated | None = None
    """All of the sum, if it had to be made in order to be judged."""
    level: np.ndarray | None = None
    """(channels, 1, 1). It is added to a pattern that multiplies, so that the plane keeps its `total_light`."""
    second_opinion: SecondOpinion | None = None

    @property
    def reference(self) -> Reference:
        assert self.measured
        return self.measured

    @property
    def wavering(self) -> float:
        """That of its steadiest stripes, or 0 without any."""
        return min((each.wavering for each in self.components if isinstance(each, StripeFit)), default=0.0)

    @property
    def on_ground(self) -> float:
        """From 0 to 1: how far any of its stripes stand on bare ground, as printed rules do."""
        return max((each.on_ground for each in self.components if isinstance(each, StripeFit)), default=0.0)

    @property
    def filters(self) -> list[Component]:
        """The components that filter each tile's pixels, as the cascade does."""
        return [component for component in self.components if component.needs_pixels]

    def shrunk(self, shares: np.ndarray) -> "FittedPlane":
        """By a share for each octave. They are all the same unless every component can be shrunk so."""
        if np.ptp(shares):
            return replace(self, components=tuple(each.shrunk(shares) for each in self.components), rendered=None)
        return replace(self, share=float(shares[0]))
