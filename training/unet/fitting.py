"""Fitting a U-Net in PyTorch, from random weights.

The optimiser is Muon (Jordan and others, 2024): momentum, made orthogonal for each layer by Newton-Schulz iterations.
"""

from collections.abc import Iterator
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

from refsep.files import atomic
from refsep.methods.separate.estimators.unet import network
from training import progress, stock
from training.errors import TrainingError
from training.unet.examples import Example, example
from training.unet.recipe import Recipe

CHECKPOINT, BEST = "checkpoint.pt", "best.npz"
MOMENTUM, DECAY, AVERAGING = 0.93, 0.02, 0.01
SEEN, RECENT = 4, 400
"""A scene takes longer to draw than to learn from. So it is seen about this often, while it is among so many newest."""
ELSEWHERE = 0.6
"""The share of marks that lie outside their small scene, where a user would have found a calm place."""
VALIDATED = 256
"""The side of a validation scene."""
Weights = dict[str, torch.Tensor]


def convolve(images: torch.Tensor, kernel: torch.Tensor) -> torch.Tensor:
    return torch.conv2d(images.permute(0, 3, 1, 2), kernel.permute(3, 2, 0, 1), padding=1).permute(0, 2, 3, 1)


def _first(seed: int) -> Weights:
    """At first every block passes its input on, and the pattern is nearly 0."""
    rng, weights = np.random.default_rng([stock.WEIGHTS, seed]), {}
    for name, shape in network.SHAPES.items():
        size = {"b": 0.2, "bias": 0, "mark": 0.3, "last": 0.05}.get(
            name.split()[-1], 0.5 if name.startswith("up") else 1
        )
        weights[name] = torch.tensor(rng.normal(0, size / np.prod(shape[:-1]) ** 0.5, shape), dtype=torch.float32)
    return weights


def _errors(weights: Weights, examples: list[Example], floor: float) -> tuple[torch.Tensor, torch.Tensor]:
    """The log of each one's mean squared error, and of its pattern's energy."""
    *inputs, truth, known = (torch.from_numpy(np.array(part, "f4")) for part in zip(*examples, strict=True))
    error = network.pattern(weights, network.Inputs(*inputs), convolve) - truth
    after, before = (((each * known) ** 2).mean((1, 2, 3)).add(floor).log() for each in (error, truth))
    return after, before


def _orthogonal(slope: torch.Tensor) -> torch.Tensor:
    if slope.ndim == 1:
        return slope / (slope.norm() + 1e-12)
    x = slope.reshape(-1, slope.shape[-1])
    x = (x.T if (tall := x.shape[0] > x.shape[1]) else x) / (x.norm() + 1e-12)
    for _ in range(5):
        square = x @ x.T
        x = 3.4445 * x + (2.0315 * square @ square - 4.775 * square) @ x
    return (x.T if tall else x).reshape(slope.shape)


@lru_cache(2 * RECENT)
def _scene(recipe: Recipe, index: int) -> Example:
    rng = np.random.default_rng([stock.FITTING, recipe.seed, index])
    return example(recipe.subject, recipe.backdrops, stock.FITTING, rng, recipe.side, elsewhere=ELSEWHERE)


def _descend(state: dict[str, Any], recipe: Recipe) -> float:
    rng, rate = np.random.default_rng([stock.EXAMPLES, recipe.seed, state["step"]]), recipe.rate_at(state["step"])
    newest = state["step"] * recipe.batch // SEEN + recipe.batch
    indices = rng.integers(max(newest - RECENT, 0), newest, recipe.batch).tolist()
    examples = [_scene(recipe, index).turned(rng) for index in indices]
    weights = {name: layer.detach().requires_grad_() for name, layer in state["weights"].items()}
    after, before = _errors(weights, examples, recipe.floor)
    slopes = torch.autograd.grad(after.mean(), [*weights.values()])
    size = torch.stack([slope.norm() for slope in slopes]).norm() + 1e-12
    for name, slope in zip(weights, slopes, strict=True):
        momentum = state["momentum"][name].mul_(MOMENTUM).add_(slope / size)
        state["weights"][name] -= rate * (
            _orthogonal(MOMENTUM * momentum + slope / size) + DECAY * weights[name].detach()
        )
        state["mean"][name].lerp_(state["weights"][name], max(AVERAGING, 1 / state["step"]))
    return float((before - after.detach()).mean())


def score(weights: Weights, recipe: Recipe) -> float:
    """The mean gain in dB on the held-back scenes."""
    gains = []
    for index in range(recipe.validation_scenes):
        rng = np.random.default_rng([stock.VALIDATION, index])
        scene = example(recipe.subject, recipe.validation_backdrops, stock.VALIDATION, rng, VALIDATED)
        after, before = _errors(weights, [scene], recipe.floor)
        gains.append(float(before - after))
    return float(10 / np.log(10) * np.mean(gains))


def load(folder: Path) -> dict[str, Any]:
    try:
        return dict(torch.load(folder / CHECKPOINT))
    except Exception as error:
        raise TrainingError(f"{folder / CHECKPOINT} is no checkpoint that can be read ({error})") from error


def fit(recipe: Recipe, folder: Path) -> Iterator[tuple[int, float, float]]:
    """Go on from the folder's checkpoint, if it has one. Gives each step that is scored, with its two gains in dB."""
    first, gains = _first(recipe.seed), []
    state: dict[str, Any] = {"recipe": asdict(recipe), "step": 0, "best": (-np.inf, 0), "weights": first}
    state |= {name: {key: torch.zeros_like(layer) for key, layer in first.items()} for name in ("momentum", "mean")}
    state = load(folder) if (folder / CHECKPOINT).exists() else state
    if state["recipe"] != asdict(recipe):
        raise TrainingError(f"{folder} holds a run of another recipe: choose another folder")
    for step in progress.counted("steps", range(state["step"] + 1, recipe.steps + 1), recipe.steps, state["step"]):
        state["step"] = step
        gains.append(_descend(state, recipe))
        if step % recipe.checkpoint_every and step < recipe.steps:
            continue
        if (validation := score(state["mean"], recipe)) > state["best"][0]:
            state["best"] = validation, step
            with atomic.replacing(folder / BEST) as draft, open(draft, "wb") as file:
                np.savez_compressed(file, **{name: layer.numpy().astype("f2") for name, layer in state["mean"].items()})
        with atomic.replacing(folder / CHECKPOINT) as draft:
            torch.save(state, draft)
        yield step, float(10 / np.log(10) * np.mean(gains)), validation
        gains.clear()
