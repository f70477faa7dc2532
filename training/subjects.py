"""What can be fitted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from refsep.methods.separate.estimators import weights_file
from refsep.methods.separate.estimators.spectral import network
from refsep.methods.separate.estimators.spectral.schedule import EARLY_EXIT, STEPS
from refsep.methods.separate.estimators.spectral.stage import POOLED
from refsep.methods.separate.estimators.stripes import network as stripe_network
from training import examples, gradients, stock, validation
from training.lines import examples as striped
from training.lines import gradients as weighing
from training.lines import rings
from training.recipe import Recipe
from training.subject import Subject

LEAVING_EARLY = 0.35
"""This share of the examples is scored at the `EARLY_EXIT`."""


def first_cascade(rng: np.random.Generator) -> network.Network:
    """At first each stage moves a little of the residual into the pattern, and a little of both into the memory."""
    spreads = 0.3, 0.07, 0.25, 0.25, 0.01
    weights = network.Network(
        *(rng.normal(0, *pair).astype("f4") for pair in zip(spreads, network.SHAPES, strict=True))
    )
    weights.first[:, :POOLED] /= 4
    weights.second[:, -1], weights.third[:, -1] = 0, (0, 0, 0.03, 0.1, -0.2, 0.1)
    return weights


def first_lines(rng: np.random.Generator) -> stripe_network.Network:
    """At first every weight is the usual one."""
    weights = stripe_network.Network(
        *(rng.normal(0, shape[1] ** -0.5, shape).astype("f4") for shape in stripe_network.SHAPES)
    )
    weights.third[...], weights.from_line[..., stripe_network.HIDDEN :] = 0, 0
    return weights


def _of_cascade(
    weights: network.Network, scenes: Sequence[stock.Scene], rng: np.random.Generator, side: int
) -> tuple[float, network.Network]:
    example = examples.example(scenes[int(rng.integers(len(scenes)))], rng, side)
    return gradients.loss_and_gradient(weights, example, EARLY_EXIT if rng.random() < LEAVING_EARLY else len(STEPS))


def _of_lines(
    weights: stripe_network.Network, scenes: Sequence[striped.Example], rng: np.random.Generator, side: int
) -> tuple[float, stripe_network.Network]:
    return weighing.loss_and_gradient(weights, scenes[int(rng.integers(len(scenes)))].part(rng, side))


def _cascade_scene(recipe: Recipe, index: int) -> stock.Scene:
    return stock.for_fitting(recipe.seed, recipe.backdrops, index, recipe.rivalled, recipe.rivalled_kinds.split())


def _cascade_score(weights: network.Network, trial: validation.Trial) -> float:
    return validation.snr(network.Weights.decode(weights_file.encode(weights)), trial)


def _lines_scene(recipe: Recipe, index: int) -> striped.Example | None:
    index += recipe.seed * recipe.scenes
    return striped.example(stock.FITTING, recipe.backdrops, index, recipe.rivalled, recipe.shadowed)


def _lines_trial(recipe: Recipe, index: int) -> striped.Example | None:
    return striped.example(stock.VALIDATION, recipe.validation_backdrops, index, recipe.rivalled, recipe.shadowed)


def _rings_scene(recipe: Recipe, index: int) -> striped.Example | None:
    return rings.example(stock.FITTING, recipe.backdrops, index + recipe.seed * recipe.scenes)


def _rings_trial(recipe: Recipe, index: int) -> striped.Example | None:
    return rings.example(stock.VALIDATION, recipe.validation_backdrops, index)


SUBJECTS = {
    "cascade": Subject(
        layers=network.Network,
        shapes=network.SHAPES,
        shipped=network.SHIPPED,
        initial=first_cascade,
        scene=_cascade_scene,
        loss_and_gradient=_of_cascade,
        trial=validation.trial,
        score=_cascade_score,
    ),
    "lines": Subject(
        layers=stripe_network.Network,
        shapes=stripe_network.SHAPES,
        shipped=stripe_network.SHIPPED,
        initial=first_lines,
        scene=_lines_scene,
        loss_and_gradient=_of_lines,
        trial=_lines_trial,
        score=weighing.gain,
    ),
}
SUBJECTS["rings"] = replace(SUBJECTS["lines"], shipped=stripe_network.OF_RINGS, scene=_rings_scene, trial=_rings_trial)
