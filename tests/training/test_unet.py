from dataclasses import replace

import numpy as np
import pytest
from support import ROOT

from refsep.methods.separate.estimators.unet import network, weights
from training import stock
from training.errors import TrainingError
from training.unet import examples
from training.unet.recipe import Recipe


def recipe(subject="rules"):
    return Recipe.read(ROOT / f"training/recipes/{subject}.toml")


@pytest.mark.parametrize("other", [False, True])
@pytest.mark.parametrize("subject", examples.SUBJECTS)
def test_an_example_is_finite_and_its_seed_decides_it(subject, other):
    first, again, second = (
        examples.example(recipe(subject).subject, ["astronaut"], stock.FITTING, np.random.default_rng(seed), 64, other)
        for seed in (1, 1, 2)
    )
    assert all(np.isfinite(a).all() and np.array_equal(a, b) for a, b in zip(first, again, strict=True))
    assert first.features.shape == (64, 64, network.FEATURES) and not np.array_equal(first.features, second.features)


def test_a_paused_run_ends_as_an_unbroken_one_and_numpy_agrees_with_it(tmp_path):
    torch = pytest.importorskip("torch")
    from training.unet import fitting

    lists = dict.fromkeys(("backdrops", "validation_backdrops"), ("astronaut",))
    tiny = replace(recipe(), steps=6, checkpoint_every=3, side=32, validation_scenes=1, **lists)
    whole, paused = (tmp_path / name for name in ("whole", "paused"))
    whole.mkdir(), paused.mkdir()
    assert [row[0] for row in fitting.fit(tiny, whole)] == [3, 6]
    assert next(fitting.fit(tiny, paused))[0] == 3 and [row[0] for row in fitting.fit(tiny, paused)] == [6]
    assert torch.equal(*(fitting.load(each)["mean"]["last"] for each in (whole, paused)))
    with pytest.raises(TrainingError, match="another recipe"):
        next(fitting.fit(replace(tiny, seed=9), whole))
    layers = weights.decode((whole / fitting.BEST).read_bytes())
    scene = examples.example("rules", ["astronaut"], 0, np.random.default_rng(0), 64)
    given = network.Inputs(*(np.ascontiguousarray(each[None]) for each in scene[:3]))
    tensors = {name: torch.tensor(layer) for name, layer in layers.items()}
    theirs = network.pattern(tensors, given._make(map(torch.tensor, given)), fitting.convolve)
    np.testing.assert_allclose(network.pattern(layers, given), theirs, atol=1e-4)
