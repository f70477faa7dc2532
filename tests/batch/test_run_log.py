"""What a batch reads once, and what its fingerprint follows."""

import hashlib
import json
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support import BOX, ROOT, log, saved, striped

from refsep.files import atomic, models
from refsep.methods.separate.estimators.spectral import network
from refsep.methods.separate.estimators.stripes import network as stripe_network
from refsep.methods.separate.estimators.unet import weights as unets
from refsep.methods.separate.select import scorer


@pytest.fixture
def reads(monkeypatch):
    """How often each file is hashed and loaded."""
    counts = Counter()

    def counting(module, name):
        function = getattr(module, name)

        def counted(path):
            counts[name, path.name] += 1
            return function(path)

        monkeypatch.setattr(module, name, counted)

    counting(atomic, "sha256"), counting(models, "load")
    return counts


@pytest.mark.parametrize("line", [f"nlf in/0.png {BOX}", f"embed in/0.png {BOX}", "embed in"])
def test_a_model_is_hashed_and_loaded_once_for_a_batch(cli, reads, line):
    for k in range(5):
        saved(f"in/{k}.png", striped(seed=k))
    cli(f"{line} --save-model m.npz -o first")
    cli(f"{line.split()[0]} in --model m.npz")
    assert reads["sha256", "m.npz"] == reads["load", "m.npz"] == reads["sha256", "4.png"] - (line == "embed in") == 1


def test_a_model_named_by_stem_is_each_images_own(cli):
    for stem, image in {"a": striped(), "b": striped(72, 72).T.copy()}.items():
        cli(f"nlf {saved(f'{stem}.png', image)} {BOX} --save-model {stem}.npz --format npy -o first")
    cli("nlf a.png b.png --model {stem}.npz --format npy")
    for stem in "ab":
        assert log(stem)["inputs"][1]["path"] == f"{stem}.npz"
        assert np.array_equal(*(np.load(f"{folder}/{stem}.pattern.npy") for folder in ("first", "refsep-out")))


def test_other_weights_are_logged_and_are_another_job(cli):
    line = f"separate {saved('a.png', striped())} {BOX} --skip-existing"
    assert "1 done" in cli(line).said and "1 skipped" in cli(line).said
    files = network.SHIPPED, stripe_network.SHIPPED, stripe_network.OF_RINGS, scorer.SHIPPED
    each = "".join(hashlib.sha256(file.read_bytes()).hexdigest() for file in files) + unets.sha256()
    assert log("a")["weights_sha256"] == (first := hashlib.sha256(each.encode()).hexdigest())
    with network.on_trial(replace(network.current(), sha256="0" * 64)):
        assert "1 done" in cli(line).said and log("a")["weights_sha256"] != first


def test_a_job_without_weights_has_the_fingerprint_that_it_was_released_with(cli):
    stored = ROOT / "tests/stored/v1"
    shutil.copy(stored / "image.npy", ".")
    cli("pnlf image.npy --config", stored / "image.run.json")
    assert log("image")["fingerprint"] == json.loads((stored / "image.run.json").read_text())["fingerprint"]
    assert "weights_sha256" not in log("image")
