"""The small network that sets the weights of the least-squares solve, unrolled over three iterations.

How much of a broad band is pattern, whether a stripe holds along its line, and whether a single line or a jump is to be
believed, all come down to those weights. Each iteration sets them afresh from `features` of the last one's result. This
is iteratively reweighted least squares with a learnt rule for the weights, which `training/` fits on generated scenes.
"""

import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import buffer
from refsep.methods.separate.estimators import weights_file
from refsep.methods.separate.estimators.stripes import features, least_squares, network_kernel
from refsep.methods.separate.estimators.stripes.features import Features
from refsep.methods.separate.estimators.stripes.least_squares import TERMS, P
from refsep.methods.separate.estimators.stripes.network_kernel import Layer, Layers, Rule
from refsep.methods.separate.estimators.stripes.robust_gradients import Gradients
from refsep.methods.separate.estimators.stripes.sheet import Sheet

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
    """Its inputs are the line's features less their means, then the plane's layer."""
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
    """All that training needs of one. Its arrays lie on the inputs' sheet, and last until the next is made."""

    inputs: Features
    outputs: np.ndarray
    """From -1 to 1."""
    weights: np.ndarray
    targets: np.ndarray
    fields: np.ndarray


def alternatives(gradients: Gradients) -> list[np.ndarray]:
    """How the other estimates of each gradient differ from its own. The network blends them in."""
    return [gradients.with_line - gradients.own, gradients.soft - gradients.own, gradients.plain - gradients.soft]


def _layers(network: Network, inputs: Features) -> Layers:
    """What is the same for the whole plane becomes a bias."""
    plane, sheet, count = np.maximum(inputs.plane @ network.of_plane, 0), inputs.sheet, features.PER_LINE
    return Layers(
        Layer.of(
            network.of_line[:count], np.concatenate([-inputs.plane[:count], plane]) @ network.of_line, sheet.pitch
        ),
        Layer.of(network.from_line[:WIDE], plane @ network.from_line[WIDE:-1] + network.from_line[-1]),
        Layer.of(network.of_block, stride=sheet.blocks * sheet.pitch),
        Layer.of(network.second),
        Layer.of(network.third),
    )


def iterate(gradients: Gradients, networks: Network) -> Iterator[Iteration]:
    sheet = Sheet.of(*gradients.own.shape)
    laid = Gradients(*sheet.laid(gradients))
    inputs, estimates = Features(sheet, laid), np.array([laid.own, *alternatives(laid)])
    rule = Rule(USUAL, len(TERMS), RANGE, laid.own_weight, estimates)
    outputs, weights, targets = buffer(OUTPUTS, *sheet[1:]), sheet.empty(len(TERMS)), sheet.empty(1)[0]

    def solved() -> np.ndarray:
        network_kernel.problem(sheet, rule, outputs, OUTPUTS, weights, targets)
        return least_squares.minimise(sheet, weights, targets)

    fields = solved()
    for index in range(ITERATIONS):
        inputs.update(fields)
        layers = _layers(networks.of_iteration(index), inputs)
        network_kernel.outputs(sheet, layers, inputs.lines, inputs.blocks, outputs)
        yield Iteration(inputs, outputs, weights, targets, fields := solved())


def solve(gradients: Gradients, networks: Network) -> np.ndarray:
    """The profiles, as (lines, blocks) in the gradients' unit, with a mean of zero."""
    *_, last = iterate(gradients, networks)
    pattern = last.inputs.sheet.seen(last.fields[P])
    return (pattern - np.average(pattern, weights=gradients.cover + 1e-9)).astype("f4")


@cache
def shipped(rings: bool = False) -> tuple[Network, str]:
    """The shipped weights, and the SHA-256 of their file."""
    data = (OF_RINGS if rings else SHIPPED).read_bytes()
    return weights_file.decode(data, Network, SHAPES), hashlib.sha256(data).hexdigest()
