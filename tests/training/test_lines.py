"""Fitting the network that weighs the lines."""

import numpy as np
import pytest
from support import ROOT

from refsep.methods.separate.estimators.stripes import network
from training import fitting, stock
from training.lines import examples, gradients, rings
from training.recipe import Recipe


@pytest.mark.parametrize("layer", network.Network._fields)
def test_the_slope_of_the_last_iteration_is_that_of_its_loss(layer):
    rng, example = np.random.default_rng(0), examples.example(stock.VALIDATION, ["pores"], 1)
    example = example.part(rng, 80)
    weights = network.Network(*(rng.normal(0, 0.5 * s[1] ** -0.5, s).astype("f4") for s in network.SHAPES))
    slope = getattr(gradients.loss_and_gradient(weights, example)[1], layer)
    step = np.zeros_like(slope)
    step[-1] = 2e-3 * slope[-1] / np.linalg.norm(slope[-1])
    moved = (weights._replace(**{layer: getattr(weights, layer) + sign * step}) for sign in (1, -1))
    up, down = (gradients.loss_and_gradient(each, example)[0] for each in moved)
    assert (up - down) / 2 == pytest.approx((step * slope).sum(), rel=0.03)


def test_a_short_run_learns(tmp_path_factory):
    """A dozen scenes may mislead one run, so it is the mean of three."""
    recipes = (
        Recipe("lines", seed, 150, 1, 0.01, 64, 64, 15, 12, ["clock"], 4, ["microaneurysms"]) for seed in range(3)
    )
    runs = [[*fitting.fit(recipe, tmp_path_factory.mktemp("run"), 1)] for recipe in recipes]
    assert np.mean([run[-1].validation - run[0].validation for run in runs]) > 0.1


def test_the_rings_go_on_from_the_shipped_lines_and_do_better_on_rings(tmp_path):
    assert fitting.start(Recipe.read(ROOT / "training/recipes/rings.toml"), tmp_path) == network.SHIPPED
    scenes = [rings.example(stock.VALIDATION, ["pores"], index) for index in range(8)]
    lines, own = (np.mean([gradients.gain(network.shipped(of)[0], each) for each in scenes]) for of in (False, True))
    assert own > lines + 0.2
