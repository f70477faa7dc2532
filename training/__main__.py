"""Descend on the cascade's loss by the method known as SOAP: Adam along each layer's principal axes."""

import argparse
import itertools
import multiprocessing
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from refsep.methods.separate import cascade
from refsep.methods.separate.stage_kernel import GAINS, HIDDEN, SECOND_AT, THIRD_AT
from training import adjoint_kernel as adjoint, examples, gradients

BATCH = 2
stock: list[examples.Stock] = []


def matrices(parameters: np.ndarray) -> list[np.ndarray]:
    """Views of each layer as (stages, inputs, outputs)."""
    cues, biases, weights = gradients.stacked(parameters).values()
    layers = zip(np.split(weights, [SECOND_AT, THIRD_AT], 1), (HIDDEN, HIDDEN, GAINS), strict=True)
    return [cues, biases, *(layer.reshape(len(layer), -1, outputs) for layer, outputs in layers)]


class Soap:
    def __init__(self, like: np.ndarray) -> None:
        self.momentum, self.scale, self.count = np.zeros(like.shape), np.zeros(like.shape), 0
        self.spreads = [np.zeros((len(like), n, n)) for n in like.shape[1:]]
        self.axes = [np.eye(n) + spread for n, spread in zip(like.shape[1:], self.spreads, strict=True)]

    def direction(self, slope: np.ndarray) -> np.ndarray:
        self.count += 1
        for side, (spread, matrix) in enumerate(zip(self.spreads, (slope, slope.mT), strict=True)):
            spread += 0.005 * (matrix @ matrix.mT - spread)
            if self.count % 20 == 10:
                axes = np.linalg.eigh(spread)[1]
                overlap = (axes.mT @ self.axes[side]) ** 2
                self.scale = self.scale @ overlap.mT if side else overlap @ self.scale
                self.axes[side] = axes
        left, right = self.axes
        self.momentum += 0.06 * (slope - self.momentum)
        self.scale += 0.005 * ((left.mT @ slope @ right) ** 2 - self.scale)
        size = np.sqrt(self.scale / (1 - 0.995**self.count)) + 1e-9
        return left @ (left.mT @ self.momentum @ right / size) @ right.mT


def on_example(job: tuple[np.ndarray, tuple[int, ...], int]) -> tuple[float, np.ndarray]:
    parameters, seed, side = job
    rng = np.random.default_rng(seed)
    return gradients.loss_and_gradient(parameters, *examples.example(stock[rng.integers(len(stock))], rng, side))


def train(parameters: np.ndarray, options: argparse.Namespace) -> None:
    layers = matrices(parameters)
    optimisers, losses, usual, start = [Soap(layer) for layer in layers], [], np.inf, time.time()
    adjoint.stage()
    # What is saved is a running mean of the weights, which is steadier than any one step's.
    mean = parameters.copy()
    with multiprocessing.get_context("fork").Pool(BATCH) as pool:
        for step in itertools.count(1):
            # Small crops give quick steps at first; large ones teach the large windows.
            done = min(1, (time.time() - start) / 60 / options.minutes)
            side = round((options.first_side + (options.last_side - options.first_side) * done**2) / 16) * 16
            results = pool.map(on_example, [(parameters, (options.seed, step, k), side) for k in range(BATCH)])
            slope = np.zeros_like(parameters)
            for loss, gradient in results:
                size = float(np.linalg.norm(gradient))
                if np.isfinite(size):
                    slope += gradient * min(1, 1.5 * usual / (size + 1e-20))
                    usual = size if np.isinf(usual) else usual + 0.02 * (min(size, 3 * usual) - usual)
                    losses.append(loss)
            rate = options.rate * min(1, step / 100, 1.5 * (1 - done) + 0.01)
            for layer, optimiser, part in zip(layers, optimisers, matrices(slope), strict=True):
                layer -= rate * (optimiser.direction(part.astype("f8")) + 0.01 * layer)
            mean += 0.01 * (parameters - mean)
            if step % 250 == 0 or done == 1:
                print(
                    f"step {step}: error {10 / np.log(10) * np.mean(losses):.2f} dB, {time.time() - start:.0f} s",
                    flush=True,
                )
                losses.clear()
                np.savez(options.output, **gradients.stacked(mean))
            if done == 1:
                return


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path(cascade.__file__).with_suffix(".npz"))
    parser.add_argument("--start", type=Path, help="weights to go on from")
    defaults = {"minutes": 70.0, "scenes": 3000, "seed": 0, "rate": 2e-3, "first-side": 112, "last-side": 256}
    for name, value in defaults.items():
        parser.add_argument(f"--{name}", type=type(value), default=value)
    options = parser.parse_args()
    parameters = gradients.initial(np.random.default_rng(options.seed))
    if options.start:
        with np.load(options.start) as stored:
            for name, part in gradients.stacked(parameters).items():
                part[...] = stored[name]
    with threadpool_limits(1):
        with multiprocessing.get_context("fork").Pool(BATCH) as pool:
            first = options.seed * options.scenes
            stock.extend(pool.imap(examples.stocked, range(first, first + options.scenes), 20))
        train(parameters, options)


if __name__ == "__main__":
    main()
