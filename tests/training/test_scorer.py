"""Making the scorer's examples, and fitting it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from support import ROOT

from refsep.methods.separate.select import scorer
from refsep.methods.separate.signal import octaves
from refsep.numerics.filters import blur
from training import stock
from training.errors import TrainingError
from training.scorer import collecting, evaluation, examples, pictures
from training.scorer.recipe import Recipe
from training.scorer.table import Table

FULL = Recipe.read(ROOT / "training/recipes/scorer.toml")
DRAWN = replace(FULL.stocks[0], scenes=12, validation_scenes=0, sides=[[96, 112, 1]])
SMALL = replace(FULL, members=1, hidden=[16, 16], stocks=[DRAWN], photographs=[])


@pytest.fixture(scope="module")
def groups():
    library = pictures.Library.of(SMALL, DRAWN, ROOT, stock.VALIDATION)
    return [
        group
        for index in range(DRAWN.scenes)
        for group in examples.groups(replace(library, names=("pores",)), DRAWN, index)
    ]


def test_the_truth_gives_the_error_at_any_shares():
    rng = np.random.default_rng(0)
    true, shares = blur(rng.normal(size=(1, 64, 64)), 1), rng.random(octaves.BANDS)
    taken = true + blur(rng.normal(size=true.shape), 3)
    region = examples.regions.Region(taken, taken, np.ones((64, 64), bool), examples.Box(0, 0, 64, 64))
    truth = examples.Oracle(true, rng, {}).truth(examples.judge.Case(np.zeros(0), [region], True, 1.0))
    error = truth.energy - 2 * shares @ truth.common + shares @ truth.gram @ shares
    assert error == pytest.approx(np.var(true - octaves.weigh(shares, taken, blur)), rel=1e-4)


def test_the_shipped_scorer_takes_todays_inputs_and_chooses_well(groups):
    figures = evaluation.figures(scorer.shipped()[0], groups)
    assert figures["mean gain, dB"] > max(figures["mean gain of the truth's choice, dB"] - 1.5, 2)


def test_a_short_run_learns(groups):
    pytest.importorskip("torch")
    from training.scorer import fitting

    losses = []
    network = fitting.fit(replace(SMALL, epochs=60, rate=0.01), Table.of(groups), lambda *said: losses.append(said[2]))
    assert losses[-1] < losses[0] - 1 and evaluation.figures(network, groups)["mean gain, dB"] > 2


def test_a_later_round_goes_on_from_the_one_before(groups):
    pytest.importorskip("torch")
    from training.scorer import fitting

    start, table = scorer.shipped()[0], Table.of(groups)
    after = fitting.fit(replace(FULL, epochs=1, rate=1e-9), table, lambda *said: None, start)
    for name, values in after.outputs(table.inputs[1]).items():
        np.testing.assert_allclose(values, start.outputs(table.inputs[1])[name], atol=1e-3)


def test_a_round_keeps_its_answers_to_what_it_rehearses(groups):
    pytest.importorskip("torch")
    from training.scorer import fitting

    start, taught, kept = scorer.shipped()[0], Table.of(groups[:6]), Table.of(groups[6:]).inputs

    def change(weight):
        after = fitting.fit(replace(FULL, members=1, epochs=150), taught, lambda *said: None, start, rehearsal(weight))
        first = start._make(layer[:1] for layer in start)
        return np.mean([abs(after.outputs(row)["looks"] - first.outputs(row)["looks"]) for row in kept])

    rehearsal = partial(fitting.Rehearsal, kept, batch=32)
    assert change(60) < 0.3 * change(0)


def test_photographs_that_are_not_installed_are_named(tmp_path):
    with pytest.raises(TrainingError, match="install the packages"):
        next(collecting.collect(FULL, tmp_path, tmp_path, 1))
