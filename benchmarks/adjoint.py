"""`python -m benchmarks.adjoint`: the cascade's gradient by its own adjoint and by PyTorch, in turn on one thread."""

import time

import numpy as np
import torch

from benchmarks.timing import table
from refsep import threads
from refsep.methods.separate.estimators.spectral import network
from training import cascade_in_torch, examples, gradients, stock


def row(side: int) -> list[str]:
    example = examples.example(stock.for_fitting(0, ["astronaut"], 2), np.random.default_rng(0), side)
    seconds, slopes = np.zeros((4, 2)), [np.zeros(0)] * 2
    for turn, which in np.ndindex(seconds.shape):
        start = time.process_time()
        gradient = (gradients, cascade_in_torch)[which].loss_and_gradient(network.current().networks, example)[1]
        seconds[turn, which] = time.process_time() - start
        slopes[which] = np.concatenate([layer.ravel() for layer in gradient])
    ours, theirs = np.median(seconds[1:], 0)
    return [str(side), f"{1e3 * ours:.0f}", f"{theirs / ours:.1f}", f"{np.corrcoef(slopes)[0, 1]:.2f}"]


def main() -> None:
    torch.set_num_threads(1)
    with threads.limited(1):
        table(["Side", "Adjoint, ms", "PyTorch over that", "Correlation of the gradients"], [row(128), row(240)])


if __name__ == "__main__":
    main()
