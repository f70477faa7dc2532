"""The cascade's fitted weights: one small network for each stage. `training/` fits them, on generated scenes."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from refsep.methods.separate.estimators import weights_file
from refsep.methods.separate.estimators.spectral.mark_conditioning import Conditioning
from refsep.methods.separate.estimators.spectral.schedule import STEPS
from refsep.methods.separate.estimators.spectral.stage import FEATURES, GAINS, HIDDEN, POOLED, Spectrum, Stage

SHIPPED = Path(__file__).with_name("weights.npz")
CONDITIONS, CONDITION_HIDDEN = len(Conditioning._fields), 32


class Network(NamedTuple):
    """Layers as (inputs, outputs), or those of every stage as (stages, inputs, outputs)."""

    condition_hidden: np.ndarray
    """From a frequency's conditioning to a rectified layer."""
    condition_output: np.ndarray
    """From that layer, and the conditioning again, to the frequency's bias. These two run once for a mark."""
    first: np.ndarray
    second: np.ndarray
    third: np.ndarray

    def of_stage(self, index: int) -> "Network":
        return Network(*(layer[index] for layer in self))

    def prepare(self, mark: Spectrum, conditioning: np.ndarray) -> Stage:
        hidden, (from_hidden, direct) = (
            conditioning @ self.condition_hidden,
            np.split(self.condition_output, [CONDITION_HIDDEN]),
        )
        bias = np.maximum(hidden, np.zeros_like(hidden), out=hidden) @ from_hidden
        bias += conditioning @ direct
        return Stage(mark, bias, self.first, self.second, self.third)


SHAPES = (
    (len(STEPS), CONDITIONS, CONDITION_HIDDEN),
    (len(STEPS), CONDITION_HIDDEN + CONDITIONS, HIDDEN),
    (len(STEPS), POOLED + FEATURES, HIDDEN),
    (len(STEPS), HIDDEN + 1, HIDDEN),
    (len(STEPS), HIDDEN + 1, GAINS),
)
"""Of the layers of every stage's `Network`."""


@dataclass(frozen=True)
class Weights:
    networks: Network
    sha256: str
    """Of their file."""

    @classmethod
    def decode(cls, data: bytes) -> "Weights":
        return cls(weights_file.decode(data, Network, SHAPES), hashlib.sha256(data).hexdigest())


_on_trial: ContextVar[Weights | None] = ContextVar("weights", default=None)


@cache
def _shipped() -> Weights:
    return Weights.decode(SHIPPED.read_bytes())


def current() -> Weights:
    """The shipped weights, unless others are `on_trial`."""
    return _on_trial.get() or _shipped()


@contextmanager
def on_trial(weights: Weights) -> Iterator[None]:
    """Separate with other weights than the shipped ones, so that they can be scored as users would meet them."""
    token = _on_trial.set(weights)
    try:
        yield
    finally:
        _on_trial.reset(token)
