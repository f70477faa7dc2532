"""The *additive domain*: the form of an image in which its pattern is a term of a sum. Every estimator works there."""

from dataclasses import dataclass

import numpy as np

from refsep.engine.tiles import Tile
from refsep.methods.separate.transforms import logarithm, mosaic


@dataclass(frozen=True)
class Domain:
    """By default the image itself. For a pattern that multiplies, the `logarithm` of the light."""

    multiplies: bool = False
    dark_level: float | None = None
    """The value at which there is no light, on the grey scale, if that is not the file's zero."""
    negative: bool = False
    """The values fall as the light rises."""
    mosaic: bool = False
    """The image is a sensor's raw `mosaic`."""

    @property
    def mixing(self) -> str:
        return "multiply" if self.multiplies else "add"

    @property
    def margin(self) -> int:
        """How far around a pixel `forward` looks."""
        return self.multiplies * logarithm.REACH + self.mosaic * mosaic.REACH

    def above_dark(self, tile: Tile) -> np.ndarray:
        """What a gain multiplies. It is below zero in a negative."""
        return tile.values - np.float32(self.dark(tile))

    def dark(self, tile: Tile) -> float:
        return tile.black if self.dark_level is None else self.dark_level

    def forward(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """A tile's values in this domain, and the (rows, cols) where they are known."""
        values, known = tile.values, tile.real()
        if self.multiplies:
            values, lit = logarithm.of_light(values, self.dark(tile), -1 if self.negative else 1)
            known = known & lit
        return mosaic.hide(values) if self.mosaic else values, known

    def forward_by_channel(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """`forward`, with where each channel is known."""
        values, known = self.forward(tile)
        return values, np.broadcast_to(known, values.shape) & (True if tile.missing is None else ~tile.missing)

    def illumination(self, tile: Tile) -> np.ndarray:
        """The light that might still tint a pattern here. Under the logarithm none does."""
        return np.ones_like(tile.values) if self.multiplies else tile.values - np.float32(min(tile.black, 0))


ADDS = Domain()
