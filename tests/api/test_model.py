import pickle
from pathlib import Path

import numpy as np
import pytest
from support import BOX, box_mask, part, saved, striped

import refsep


@pytest.mark.parametrize("name", ["separate", "nlf", "pnlf", "diffuse"])
def test_a_model_goes_between_python_and_the_command_either_way(cli, name):
    function, other = getattr(refsep, name), striped(seed=1)[5:]
    model = function(striped(), box_mask()).model
    want = function(other, model=model).pattern
    model.save("python.npz")
    cli(f"{name} {saved('a.png', striped())} {BOX} --save-model command.npz")
    cli(f"{name} {saved('b.png', other)} --model python.npz --format npy")
    np.testing.assert_allclose(part("b"), want, atol=1e-4)
    for again in (
        refsep.Model.load("command.npz"),
        refsep.Model.load(Path("python.npz")),
        pickle.loads(pickle.dumps(model)),
    ):
        assert isinstance(again, refsep.Model)
        np.testing.assert_allclose(function(other, model=again).pattern, want, atol=1e-4)


def test_a_sets_model_goes_both_ways_too(cli):
    points = np.sin(np.linspace(0, 6, 40)[:, None] + np.arange(9))
    first = refsep.embed(points, project=5)
    first.model.save("python.npz")
    cli(f"embed {saved('a.npy', points)} --model python.npz --save-model command.npz")
    table = np.genfromtxt("refsep-out/embedding.csv", delimiter=",", skip_header=1)
    np.testing.assert_allclose(table[:, 2:4], first.coordinates, atol=1e-6)
    np.testing.assert_allclose(
        refsep.embed(points, model=refsep.Model.load("command.npz")).coordinates, first.coordinates
    )


def test_what_cannot_be_saved_or_loaded_is_refused(cli):
    with pytest.raises(refsep.UsageError, match="nlmeans learns nothing"):
        refsep.nlmeans(striped()).model.save("m.npz")
    with pytest.raises(refsep.UsageError, match="folder"):
        refsep.nlf(striped(), box_mask()).model.save(".")
    assert not list(Path().iterdir())
    for name, cause in [(saved("a.png", striped()), "not a refsep model"), ("none.npz", "no such file")]:
        with pytest.raises(refsep.RefsepError, match=f"{name}.*{cause}"):
            refsep.Model.load(name)
