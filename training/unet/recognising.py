"""Fitting the perceptron that recognises a U-Net's look: on its own scenes, and on those of every other pattern."""

from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from refsep.methods.separate.estimators.unet import network, recognition
from refsep.methods.separate.estimators.unet.recognition import DECIBELS, SIDE, Perceptron
from training import progress, stock
from training.unet import examples
from training.unet.recipe import Recipe

OWN = 0.4
"""The share of scenes that are of the recipe's subject."""
MEMBERS, HIDDEN, STEPS = 4, 24, 1500
NOISE = 0.6
"""So many standard deviations of noise are added to each input, so that no single one is relied on."""
MOST = 22.0
"""Gains count up to so many dB."""


class Table(NamedTuple):
    measures: np.ndarray
    has_look: np.ndarray
    gain: np.ndarray


def collect(recipe: Recipe, weights: dict[str, np.ndarray], purpose: int) -> Table:
    held_back, rows = purpose == stock.VALIDATION, []
    backdrops = recipe.validation_backdrops if held_back else recipe.backdrops
    count = recipe.recognition_scenes // (8 if held_back else 1)
    for index in progress.counted("validation scenes" if held_back else "scenes", range(count), count):
        rng = np.random.default_rng([stock.RESULTS, purpose, recipe.seed, index])
        own = rng.random() < OWN
        scene = examples.example(recipe.subject, backdrops, purpose, rng, SIDE, other=not own, rough=True)
        measures, pattern = recognition.measure(weights, network.Inputs(*scene[:3]))
        before, after = (np.var(each * scene.known, (0, 1)).sum() for each in (scene.pattern, scene.pattern - pattern))
        rows.append((measures, own and before > 0, np.clip(10 * np.log10(before / after + 1e-9), -3, MOST)))
    return Table(*(np.array(column, "f4") for column in zip(*rows, strict=True)))


def fit(table: Table, seed: int) -> Perceptron:
    torch.manual_seed(seed)
    mean, spread = table.measures.mean(0), table.measures.std(0).clip(0.1)
    inputs, has_look, gain = map(torch.as_tensor, ((table.measures - mean) / spread, *table[1:]))
    members = []
    for _ in range(MEMBERS):
        first, second = torch.nn.Linear(len(mean), HIDDEN), torch.nn.Linear(HIDDEN, 2)
        optimiser = torch.optim.AdamW([*first.parameters(), *second.parameters()], 3e-3, weight_decay=0.3)
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: 1 - step / STEPS)
        for rows in torch.randint(len(inputs), (STEPS, 128)):
            odds, expected = second(first(inputs[rows] + NOISE * torch.randn(len(rows), len(mean))).tanh()).T
            errors = functional.huber_loss(expected, gain[rows] / DECIBELS, reduction="none", delta=0.4)
            optimiser.zero_grad()
            (
                functional.binary_cross_entropy_with_logits(odds, has_look[rows]) + 4 * (errors * has_look[rows]).mean()
            ).backward()
            optimiser.step()
            schedule.step()
        members.append([torch.vstack([layer.weight.T, layer.bias]).detach().numpy() for layer in (first, second)])
    firsts, seconds = (np.array(layers, "f4") for layers in zip(*members, strict=True))
    firsts[:, :-1] /= spread[:, None]
    firsts[:, -1] -= mean @ firsts[:, :-1]
    return Perceptron(firsts, seconds)


def figures(perceptron: Perceptron, table: Table) -> dict[str, float]:
    (odds, expected), own = np.array([*map(perceptron.judge, table.measures)]).T, table.has_look > 0
    measured = {
        "mean gain, dB": table.gain[own].mean(),
        "median error of the expected gain, dB": np.median(abs(expected - table.gain)[own]),
        "scenes of its look that are missed": (odds[own] < 0).mean(),
        "other scenes that are taken for it": (odds[~own] > 0).mean(),
    }
    return {name: round(float(value), 3) for name, value in measured.items()}
