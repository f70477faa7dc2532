"""The small network that sets the weights of the least-squares solve, unrolled over three iterations.

How much of a broad band is pattern, whether a stripe holds along its line, and whether a single line or a jump is to be
believed, all come down to those weights. Each iteration sets them afresh from `features` of the last one's result. This
is iteratively reweighted least squares with a learnt rule for the weights, which `training/` fits on generated scenes.
"""

import hashlib
from collections.abc import Iterator
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from refsep.methods.separate.estimators import weights_file
from refsep.methods.separate.estimators.stripes import features
from refsep.methods.separate.estimators.stripes.features import Features
from refsep.methods.separate.estimators.stripes.least_squares import TERMS, NormalEquations
from refsep.methods.separate.estimators.stripes.robust_gradients import Gradients

SHIPPED, OF_RINGS = (Path(__file__).with_name(name) for name in ("weights.npz", "rings.npz"))
"""Rings have weights of their own: a bold arc among rings is a bad pixel's, and a bold dash among lines is picture."""
ITERATIONS, WIDE, HIDDEN, BLENDS = 3, 48, 32, 3
USUAL = np.array([0, -1.5, -2, 4, 2, 3, 5, 1], "f4")
"""The log of each term's weight, when the network says nothing. The first is relative to the gradient's own weight."""
RANGE = 9.0
"""The most by which the network moves one."""


class Network(NamedTuple):
    """Layers as (inputs, outputs), or those of every iteration as (iterations, inputs, outputs)."""

    of_plane: np.ndarray
    of_line: np.ndarray
    """Its inputs are the line's features, then the plane's layer."""
    from_line: np.ndarray
    """From the line's layer and the plane's, to a bias of the block's first layer and of the outputs."""
    of_block: np.ndarray
    second: np.ndarray
    third: np.ndarray

    def of_iteration(self, index: int) -> "Network":
        return Network(*(layer[index] for layer in self))


OUTPUTS = len(TERMS) + BLENDS
SHAPES = tuple(
    (ITERATIONS, *shape)
    for shape in [
        (features.PER_PLANE, WIDE),
        (features.PER_LINE + WIDE, WIDE),
        (2 * WIDE + 1, HIDDEN + OUTPUTS),
        (features.PER_BLOCK, HIDDEN),
        (HIDDEN, HIDDEN),
        (HIDDEN, OUTPUTS),
    ]
)


class Iteration(NamedTuple):
    """One iteration, with all that training needs of it."""

    inputs: Features
    layers: tuple[np.ndarray, ...]
    """The inputs of `of_line`, `from_line`, `second` and `third`."""
    outputs: np.ndarray
    """(outputs, lines, blocks), from -1 to 1."""
    weights: np.ndarray
    targets: np.ndarray
    equations: NormalEquations
    fields: np.ndarray


def alternatives(gradients: Gradients) -> np.ndarray:
    """How the other estimates of each gradient differ from its own. The network blends them in."""
    return np.array(
        [gradients.with_line - gradients.own, gradients.soft - gradients.own, gradients.plain - gradients.soft]
    )


def _weights(gradients: Gradients, outputs: np.ndarray) -> np.ndarray:
    weights = np.exp(USUAL[:, None, None] + np.float32(RANGE) * outputs).astype("f8")
    weights[0] *= 1 / (1 / (gradients.own_weight + 1e-12) + 3e-3)
    return weights


def _rectified(values: np.ndarray) -> np.ndarray:
    """In place. NumPy takes a fifth of the time with a row of zeros that it takes with a single zero."""
    return np.asarray(np.maximum(values, np.zeros(values.shape[-1], values.dtype), out=values))


def _iteration(gradients: Gradients, inputs: Features, network: Network) -> Iteration:
    plane = np.tile(np.maximum(inputs.plane @ network.of_plane, 0), (len(inputs.lines), 1))
    of_line = np.hstack([inputs.lines, plane])
    line = np.hstack([np.maximum(of_line @ network.of_line, 0), plane, np.ones((len(plane), 1), "f4")])
    first, raw = np.split((network.from_line.T @ line.T).repeat(gradients.own.shape[1], 1), [HIDDEN])
    first += network.of_block.T @ inputs.blocks.reshape(features.PER_BLOCK, -1)
    second = _rectified(network.second.T @ _rectified(first))
    raw += network.third.T @ second
    outputs = np.tanh(np.divide(raw, 4, out=raw), out=raw).reshape(-1, *gradients.own.shape)
    weights = _weights(gradients, outputs[: len(TERMS)])
    targets = gradients.own + (2 * outputs[len(TERMS) :] * alternatives(gradients)).sum(0)
    equations = NormalEquations(weights)
    return Iteration(
        inputs, (of_line, line, first.T, second.T), outputs, weights, targets, equations, equations.minimise(targets)
    )


def iterate(gradients: Gradients, networks: Network) -> Iterator[Iteration]:
    fixed, bands = features.of_gradients(gradients), features.of_bands(gradients)
    fields = NormalEquations(_weights(gradients, np.zeros((len(TERMS), *gradients.own.shape), "f4"))).minimise(
        gradients.own
    )
    for index in range(ITERATIONS):
        done = _iteration(gradients, features.assemble(gradients, fixed, bands, fields), networks.of_iteration(index))
        yield done
        # The next one then reuses this one's memory, which is still in the cache.
        fields = done.fields
        del done


def solve(gradients: Gradients, networks: Network) -> np.ndarray:
    """The profiles, as (lines, blocks) in the gradients' unit, with a mean of zero."""
    *_, fields = map(attrgetter("fields"), iterate(gradients, networks))
    pattern = fields[..., 0]
    return (pattern - np.average(pattern, weights=gradients.cover + 1e-9)).astype("f4")


@cache
def shipped(rings: bool = False) -> tuple[Network, str]:
    """The shipped weights, and the SHA-256 of their file."""
    data = (OF_RINGS if rings else SHIPPED).read_bytes()
    return weights_file.decode(data, Network, SHAPES), hashlib.sha256(data).hexdigest()
