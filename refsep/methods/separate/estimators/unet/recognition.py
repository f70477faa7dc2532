"""Whether some pixels have a U-Net's look, and what that U-Net would gain there.

The scorer sees a result's energies, and neither its colours nor its shapes. The U-Net's own hidden layers see both. So
a small perceptron is shown their means, with how much of each band was taken.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from refsep.methods.separate.estimators.unet import network
from refsep.methods.separate.estimators.unet.bands import FINE
from refsep.numerics.filters import blur

SIDE = 160
"""Of the square that is looked at, in decimated pixels."""
DECIBELS = 5.0
"""The unit of the output for the gain."""


class Perceptron(NamedTuple):
    """Each layer is (members, inputs + 1, outputs), with its bias as the last row."""

    first: np.ndarray
    second: np.ndarray

    def judge(self, measures: np.ndarray) -> tuple[float, float]:
        """The log odds of the look, and the dB that are gained if it is there."""
        hidden = np.tanh(measures[None] @ self.first[:, :-1] + self.first[:, -1:])
        odds, gain = (hidden @ self.second[:, :-1] + self.second[:, -1:]).mean((0, 1)).tolist()
        return odds, DECIBELS * gain


def measure(weights: Mapping[str, np.ndarray], given: network.Inputs) -> tuple[np.ndarray, np.ndarray]:
    """From the inputs of one image: the perceptron's, and the pattern."""
    hidden: list[np.ndarray] = []
    pattern = network.pattern(weights, given.as_batch(), hidden=hidden)[0]
    known = 1 - given.features[..., -1]
    taken, bands = np.moveaxis(pattern, 2, 0), np.moveaxis(given.bands, 2, 0)
    coarse, rest = blur(taken, FINE), bands[:3] + bands[3:] - taken

    def mean(values: np.ndarray) -> np.ndarray:
        step = len(known) // values.shape[1]
        return np.asarray((values * known[::step, ::step]).sum((1, 2)) / (known[::step, ::step].sum() + 1e-6))

    layers = [np.moveaxis(layer[0], 2, 0) for layer in hidden]
    parts = *layers, *(abs(each) ** power for each in (taken - coarse, coarse, bands, rest) for power in (1, 2))
    return np.concatenate([*(np.log(mean(part) + 0.01) for part in parts), given.mark.ravel()], dtype="f4"), pattern
