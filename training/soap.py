"""The optimiser known as SOAP (Vyas and others, 2024): Adam along each layer's principal axes."""

from dataclasses import dataclass

import numpy as np

MOMENTUM, MEMORY = 0.06, 0.005
"""The shares of each new slope in the running means of the slopes, and of their squares."""
RENEWAL = 20
"""The axes are found again every so many steps."""


@dataclass
class Soap:
    """The state for one layer of every stage, (stages, inputs, outputs)."""

    momentum: np.ndarray
    scale: np.ndarray
    """The mean squared slope, along the axes."""
    input_spread: np.ndarray
    output_spread: np.ndarray
    input_axes: np.ndarray
    output_axes: np.ndarray

    @classmethod
    def fresh(cls, shape: tuple[int, ...]) -> "Soap":
        spreads = [np.zeros((shape[0], n, n)) for n in shape[1:]]
        return cls(np.zeros(shape), np.zeros(shape), *spreads, *(np.eye(s.shape[1]) + s for s in spreads))

    def direction(self, slope: np.ndarray, step: int) -> np.ndarray:
        """Uphill, of about unit size along each axis. Steps count from 1."""
        self.input_spread += MEMORY * (slope @ slope.mT - self.input_spread)
        self.output_spread += MEMORY * (slope.mT @ slope - self.output_spread)
        if step % RENEWAL == RENEWAL // 2:
            left, right = (np.linalg.eigh(spread)[1] for spread in (self.input_spread, self.output_spread))
            self.scale = (left.mT @ self.input_axes) ** 2 @ self.scale @ (self.output_axes.mT @ right) ** 2
            self.input_axes, self.output_axes = left, right
        left, right = self.input_axes, self.output_axes
        self.momentum += MOMENTUM * (slope - self.momentum)
        self.scale += MEMORY * ((left.mT @ slope @ right) ** 2 - self.scale)
        size = np.sqrt(self.scale / (1 - (1 - MEMORY) ** step)) + 1e-9
        return left @ (left.mT @ self.momentum @ right / size) @ right.mT
