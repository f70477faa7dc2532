"""The loss of each iteration, and its slope. Each is fitted on the features that it is given, and not through them."""

from typing import NamedTuple

import numpy as np

from refsep.methods.separate.estimators.stripes import features, least_squares, network
from refsep.methods.separate.estimators.stripes.network import HIDDEN, WIDE, Iteration, Network
from training.lines.examples import Example


def loss(example: Example, pattern: np.ndarray) -> tuple[float, np.ndarray]:
    """The log of the mean squared error, whatever the mean, and its slope."""
    shares = example.gradients.cover * np.isfinite(example.pattern)
    shares, error = shares / shares.sum(), pattern - np.nan_to_num(example.pattern)
    error = error - (shares * error).sum()
    total = float((shares * error**2).sum()) + example.floor
    return float(np.log(total)), 2 * shares * error / total


class Layers(NamedTuple):
    """The inputs of each layer but the plane's, which the kernel does not keep. Blocks are in order by line."""

    of_line: np.ndarray
    from_line: np.ndarray
    of_block: np.ndarray
    second: np.ndarray
    third: np.ndarray

    @classmethod
    def of(cls, inputs: features.Features, layers: Network) -> "Layers":
        sheet = inputs.sheet
        plane = np.tile(np.maximum(inputs.plane @ layers.of_plane, 0), (sheet.lines, 1))
        of_line = np.hstack([sheet.seen(inputs.lines) - inputs.plane[: features.PER_LINE], plane])
        line = np.hstack([np.maximum(of_line @ layers.of_line, 0), plane, np.ones((sheet.lines, 1), "f4")])
        blocks = sheet.seen(inputs.blocks).reshape(features.PER_BLOCK, -1).T
        first = np.maximum((line @ layers.from_line[:, :HIDDEN]).repeat(sheet.blocks, 0) + blocks @ layers.of_block, 0)
        return cls(of_line, line, blocks, first, np.maximum(first @ layers.second, 0))


def slopes(example: Example, done: Iteration, layers: Network) -> Network:
    sheet, sources = done.inputs.sheet, np.zeros_like(done.fields)
    given, weights, targets, fields = map(sheet.seen, done[1:])
    sheet.seen(sources[least_squares.P])[...] = loss(example, fields[least_squares.P])[1]
    adjoint = least_squares.solve(sheet, done.weights, sources)
    pulls, misfits = weights * least_squares.terms(sheet.seen(adjoint)), least_squares.terms(fields)
    misfits[0] -= targets
    at_outputs = np.concatenate(
        [-network.RANGE * pulls * misfits, 2 * pulls[0] * network.alternatives(example.gradients)]
    )
    outputs = np.ascontiguousarray(np.moveaxis(at_outputs.astype("f4") * (1 - given**2) / 4, 0, 2))
    (of_line, line, blocks, first, second), flat = Layers.of(done.inputs, layers), outputs.reshape(-1, len(given))
    at_second = flat @ layers.third.T * (second > 0)
    at_first = at_second @ layers.second.T * (first > 0)
    ones = np.ones(outputs.shape[1], "f4")
    bias = np.hstack([ones @ at_first.reshape(*outputs.shape[:2], HIDDEN), ones @ outputs])
    behind = bias @ layers.from_line.T * (line > 0)
    at_line = behind[:, :WIDE]
    at_plane = (behind[:, WIDE:-1].sum(0) + layers.of_line[-WIDE:] @ at_line.sum(0)) * (line[0, WIDE:-1] > 0)
    return Network(
        of_plane=np.outer(done.inputs.plane, at_plane),
        of_line=of_line.T @ at_line,
        from_line=line.T @ bias,
        of_block=blocks.T @ at_first,
        second=first.T @ at_second,
        third=second.T @ flat,
    )


def loss_and_gradient(networks: Network, example: Example) -> tuple[float, Network]:
    each = []
    for index, done in enumerate(network.iterate(example.gradients, networks)):
        each.append(slopes(example, done, networks.of_iteration(index)))
    pattern = done.inputs.sheet.seen(done.fields[least_squares.P])
    return loss(example, pattern)[0], Network(*map(np.array, zip(*each, strict=True)))


def gain(networks: Network, example: Example) -> float:
    """In dB, over taking nothing."""
    before, after = (
        loss(example, p)[0] for p in (0 * example.gradients.own, network.solve(example.gradients, networks))
    )
    return 10 / np.log(10) * (before - after)
