"""The layers of `network` for the lines and their blocks, as a kernel. All arrays lie on a `Sheet`."""

from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import Offsets, Rows, buffer, round_up
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import LOG2_E, PAIR, Floats, exp2, fma, larger, load, shifted, smaller, store
from refsep.methods.separate.estimators.stripes.sheet import Sheet
from refsep.numerics.products_kernel import Bank, run_products


class Layer(NamedTuple):
    weights: Floats
    """(inputs, outputs)"""
    inputs: Offsets
    bank: Bank
    """The kernel fills in its filters."""
    out: Floats
    """A run of lines for each output."""

    @classmethod
    def of(cls, weights: np.ndarray, bias: np.ndarray | float = 0.0, stride: int = PAIR) -> "Layer":
        """Its inputs lie a stride apart."""
        (inputs, outputs), room = weights.shape, round_up(weights.shape[1], 6)
        bank = Bank(np.empty(inputs * room, "f4"), np.zeros(room, "f4"), outputs)
        bank.bias[:outputs] = bias
        places = Offsets.of(np.arange(inputs) * stride)
        return cls(np.ascontiguousarray(weights, "f4"), places, bank, buffer(room, PAIR, zeroed=False))


class Layers(NamedTuple):
    of_line: Layer
    from_line: Layer
    of_block: Layer
    second: Layer
    third: Layer


class Rule(NamedTuple):
    """From the outputs to the least-squares problem."""

    usual: Floats
    terms: int
    range: float
    """A term's weight is exp(usual + range * output)."""
    precision: Floats
    """The gradients'. The first term's weight is times this, which levels off."""
    estimates: Floats
    """A gradient, and then the alternatives, of which each other output adds twice its share."""


def _fill(layer: Layer) -> None:
    inputs, outputs = layer.inputs.size, layer.bank.size
    for first in range(0, outputs, 6):
        for i in range(inputs):
            for k in range(6):
                weight = layer.weights[i * outputs + min(first + k, outputs - 1)]
                layer.bank.filters[first * inputs + 6 * i + k] = weight


def _apply(layer: Layer, inputs: Floats) -> None:
    run_products(inputs, layer.inputs, layer.bank, Rows(layer.out, PAIR))


def _rectify(layer: Layer) -> None:
    for at in range(0, layer.bank.size * PAIR, LANES):
        store(layer.out, at, larger(load(layer.out, at), 0.0))


@kernel
def outputs(sheet: Sheet, layers: Layers, lines: Floats, blocks: Floats, out: Floats) -> None:
    """Each is tanh(x / 4) of the last layer's x."""
    of_line, from_line, of_block, second, third = layers
    _fill(of_line)
    _fill(from_line)
    _fill(of_block)
    _fill(second)
    _fill(third)
    size, biases = sheet.blocks * sheet.pitch, shifted(from_line.out, of_block.bank.size * PAIR)
    for x in range(0, sheet.lines, PAIR):
        _apply(of_line, shifted(lines, x))
        _rectify(of_line)
        _apply(from_line, of_line.out)
        for block in range(sheet.blocks):
            at = block * sheet.pitch + x
            _apply(of_block, shifted(blocks, at))
            for j in range(0, of_block.bank.size * PAIR, LANES):
                store(of_block.out, j, larger(load(of_block.out, j) + load(from_line.out, j), 0.0))
            _apply(second, of_block.out)
            _rectify(second)
            _apply(third, second.out)
            for k in range(third.bank.size):
                for j in range(0, PAIR, LANES):
                    raw = load(third.out, k * PAIR + j) + load(biases, k * PAIR + j)
                    store(out, k * size + at + j, 1.0 - 2.0 / (exp2(smaller(raw * (LOG2_E / 2), 60.0)) + 1.0))


@kernel
def problem(sheet: Sheet, rule: Rule, outputs: Floats, count: int, weights: Floats, targets: Floats) -> None:
    """From so many outputs."""
    size = sheet.blocks * sheet.pitch
    for k in range(rule.terms):
        for at in range(k * size, (k + 1) * size, LANES):
            store(weights, at, exp2(fma(load(outputs, at), rule.range, rule.usual[k]) * LOG2_E))
    for at in range(0, size, LANES):
        total = load(rule.estimates, at)
        for k in range(count - rule.terms):
            total += load(outputs, (rule.terms + k) * size + at) * 2.0 * load(rule.estimates, (k + 1) * size + at)
        store(targets, at, total)
        store(weights, at, load(weights, at) / (1.0 / (load(rule.precision, at) + 1e-12) + 3e-3))
