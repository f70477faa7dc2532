"""The cascade's loss on one example, and its slope at every weight."""

from dataclasses import dataclass

import numpy as np

from refsep.methods.separate.estimators.spectral import cascade, guide_images, mark_conditioning, schedule, stage_kernel
from refsep.methods.separate.estimators.spectral.network import CONDITION_HIDDEN, Network
from refsep.methods.separate.estimators.spectral.schedule import STEPS
from refsep.methods.separate.signal.power_spectra import PowerSpectra
from training import adjoint_kernel


@dataclass(frozen=True)
class Example:
    spectra: PowerSpectra
    detail: np.ndarray
    """(channels, rows, cols), zero where it is not `known`."""
    known: np.ndarray
    truth: np.ndarray
    floor: float
    """An error below this earns little more."""
    bridged: np.ndarray | None = None
    start: np.ndarray | None = None
    """These two are as `cascade.Split` takes them."""

    @property
    def reach(self) -> np.ndarray:
        return self.known if self.bridged is None else self.known | self.bridged

    def loss(self, pattern: np.ndarray) -> float:
        """The log of the mean squared error plus the floor, so that each example counts in decibels."""
        return float(np.log((((pattern - self.truth) * self.reach) ** 2).mean(dtype="f8") + self.floor))


def loss_and_gradient(networks: Network, example: Example, depth: int = len(STEPS)) -> tuple[float, Network]:
    """After the first `depth` stages."""
    started = example.start is not None
    plan, tables = (
        cascade.prepare(example.spectra, networks, started),
        mark_conditioning.tables(example.spectra, started),
    )
    split, tape = cascade.Split(example.detail, example.known, 1, example.bridged, example.start), []
    frame, known, reach = split.frame, example.known, example.reach
    pattern, residual = split.patterns[0][frame.inside], split.residual[frame.inside]
    for index, (step, stage) in enumerate(zip(STEPS[:depth], plan.stages, strict=False)):
        (band,) = frame.bands(step.size, schedule.overhang(index, (0, 0)), 1)
        windows = frame.windows(band, split.inputs(step, 0, plan.contrast))
        tape.append((band, windows, pattern.copy(), residual.copy()))
        split.correct(0, [band], [stage_kernel.corrections(windows, stage)])

    loss, gradient = example.loss(pattern), Network(*map(np.zeros_like, networks))
    back, ones = frame.zeros(len(pattern), 2), frame.zeros() + 1
    at_pattern, at_memory = back[frame.inside].swapaxes(0, 1)
    at_pattern[...] = 2 * (pattern - example.truth) * reach / (pattern.size * np.exp(loss))
    for index in reversed(range(depth)):
        (band, windows, before, left), guide = tape[index], STEPS[index].guide
        slopes = adjoint_kernel.slopes(windows, plan.stages[index], band.packed(list(back.reshape(-1, *ones.shape))))
        for packed, image in zip(slopes.images, images := frame.zeros(len(slopes.images)), strict=True):
            band.add(packed, (ones, image))
        at_p, at_q, at_r = images[frame.inside].reshape(-1, 3, *known.shape).swapaxes(0, 1)
        if isinstance(guide, guide_images.Laplacian):
            at_r += _through_laplacian(left, guide.edge * plan.contrast, at_q)
        elif isinstance(guide, guide_images.Shading):
            at_p += guide_images.SHADING_GAIN * at_q * left
            at_r += guide_images.SHADING_GAIN * at_q * before
        else:
            at_memory += at_q * reach
        at_pattern += at_p * reach - at_r * known
        at_conditioning = _through_conditioning(networks.of_stage(index), tables[band.n][1], slopes.bias)
        for layer, slope in zip(gradient, (*at_conditioning, slopes.first, slopes.second, slopes.third), strict=True):
            layer[index] = slope
    return loss, gradient


def _neighbours(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Views of each pixel that has a next one along the axis, and of that next one."""
    return (values[:, :-1], values[:, 1:]) if axis == 1 else (values[..., :-1], values[..., 1:])


def _through_laplacian(residual: np.ndarray, edge: float, given: np.ndarray) -> np.ndarray:
    out = np.zeros_like(residual)
    for axis in (1, 2):
        step, slope = (np.subtract(*_neighbours(values, axis)) for values in (residual, given))
        size = edge**2 + (step**2).sum(0)
        slope = (slope - 2 * step * (step * slope).sum(0) / size) * edge**2 / size
        ours, theirs = _neighbours(out, axis)
        ours += slope
        theirs -= slope
    return out


def _through_conditioning(network: Network, rows: np.ndarray, at_bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of the two layers that make each bin's bias from its row of the conditioning."""
    hidden = np.maximum(rows @ network.condition_hidden, 0)
    at_hidden = at_bias @ network.condition_output[:CONDITION_HIDDEN].T * (hidden > 0)
    return rows.T @ at_hidden, np.vstack([hidden.T @ at_bias, rows.T @ at_bias])
