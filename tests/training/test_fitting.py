import hashlib
import json
import shutil
import subprocess
import sys
from dataclasses import asdict, replace

import numpy as np
import pytest
from support import ROOT

from refsep.methods.separate.estimators.spectral import network
from training import fitting, shipping, stock
from training.checkpoint import Checkpoint
from training.errors import TrainingError
from training.recipe import Recipe
from training.subjects import SUBJECTS

TINY = Recipe(
    subject="cascade",
    seed=1,
    steps=24,
    batch=2,
    rate=0.05,
    first_side=32,
    last_side=48,
    checkpoint_every=12,
    scenes=3,
    backdrops=["camera"],
    validation_scenes=1,
    validation_backdrops=["clock"],
)


def written(path, **changes):
    table = {key: value for key, value in (asdict(TINY) | changes).items() if value is not None}
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items()))
    return path


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, before = tmp_path_factory.mktemp("run"), network.SHIPPED.read_bytes()
    assert [score.step for score in fitting.fit(TINY, folder, 1)] == [12, 24]
    assert network.SHIPPED.read_bytes() == before
    return folder


def test_a_paused_run_on_other_cores_ends_as_an_unbroken_one(run, tmp_path):
    assert [score.step for score in fitting.fit(TINY, tmp_path, 1, until=15)] == [12]
    line = [sys.executable, "-m", "training", "fit", written(tmp_path / "tiny.toml"), tmp_path, "--workers", "2"]
    said = subprocess.run(line, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert said.startswith("step 24: ") and "validation" in said
    for name in ("checkpoint.npz", "best.npz"):
        assert (tmp_path / name).read_bytes() == (run / name).read_bytes()


def test_it_learns_and_keeps_its_best_weights(run):
    first, last = Checkpoint.load(run).scores
    assert last.error < first.error and last.validation > first.validation + 0.3
    assert shipping.scores(SUBJECTS["cascade"].read(run / "best.npz"), TINY, 1)[0][1] == last.validation


def test_a_recipe_can_go_on_from_another_s_run(run):
    first = Checkpoint.fresh(TINY, run / "best.npz")
    assert all(map(np.array_equal, first.weights, SUBJECTS["cascade"].read(run / "best.npz")))
    with pytest.raises(TrainingError, match=r"absent.best\.npz holds no weights"):
        list(fitting.fit(replace(TINY, start="absent"), run.with_name("second"), 1))


def test_a_folder_holds_one_run(run):
    assert not list(fitting.fit(TINY, run, 1))
    with pytest.raises(TrainingError, match="another seed"):
        list(fitting.fit(replace(TINY, seed=2), run, 1))


def test_a_damaged_checkpoint_is_refused_and_left(run, tmp_path):
    (tmp_path / "checkpoint.npz").write_bytes(cut := (run / "checkpoint.npz").read_bytes()[:9000])
    with pytest.raises(TrainingError, match="no checkpoint"):
        list(fitting.fit(TINY, tmp_path, 1))
    assert (tmp_path / "checkpoint.npz").read_bytes() == cut


def test_shipping_refuses_worse_weights_and_records_the_recipe(run, tmp_path, monkeypatch):
    shipped, note = shutil.copy(network.SHIPPED, tmp_path / "weights.npz"), tmp_path / "cascade.json"
    monkeypatch.setitem(SUBJECTS, "cascade", replace(SUBJECTS["cascade"], shipped=shipped))
    monkeypatch.setattr(shipping, "RECORDS", tmp_path)
    with pytest.raises(TrainingError, match="--anyway"):
        shipping.ship(run, 1, anyway=False)
    assert shipped.read_bytes() == network.SHIPPED.read_bytes() and not note.exists()
    digest, record = shipping.ship(run, 1, anyway=True), json.loads(note.read_text())
    assert shipped.read_bytes() == (run / "best.npz").read_bytes()
    assert record["sha256"] == digest == hashlib.sha256(shipped.read_bytes()).hexdigest()
    assert Recipe(**record["recipe"]) == TINY


def test_a_share_of_a_later_run_is_shipped_with_its_own_score(run, tmp_path, monkeypatch):
    monkeypatch.setitem(SUBJECTS, "cascade", subject := replace(SUBJECTS["cascade"], shipped=tmp_path / "weights.npz"))
    monkeypatch.setattr(shipping, "RECORDS", tmp_path)
    with pytest.raises(TrainingError, match="random weights"):
        shipping.ship(run, 1, anyway=True, share=0.25)
    shutil.copytree(run, tmp_path / "first")
    (later := tmp_path / "later").mkdir()
    list(fitting.fit(recipe := replace(TINY, start="first", steps=3, checkpoint_every=3), later, 1))
    shipping.ship(later, 1, anyway=True, share=0.25)
    for got, old, new in zip(subject.read(), *(subject.read(each / "best.npz") for each in (run, later)), strict=True):
        np.testing.assert_allclose(got, old + (new - old) / 4, atol=1e-6)
    record = json.loads((tmp_path / "cascade.json").read_text())
    assert record["share"] == 0.25 and record["validation"] == shipping.scores(subject.read(), recipe, 1)[0][1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"validation_backdrops": ["camera"]}, "camera is fitted on"),
        ({"validation_backdrops": ["brick"]}, "brick is fitted on"),
        ({"backdrops": ["cat"]}, "backdrops must list"),
        ({"steps": 0}, "steps must be"),
        ({"steps": None}, "steps is missing"),
        ({"minutes": 70}, "minutes is no key"),
        ({"last_side": 999}, "last_side"),
        ({"rate": "fast"}, "rate"),
    ],
)
def test_a_bad_recipe_is_named(tmp_path, change, words):
    with pytest.raises(TrainingError, match=f"bad.toml: .*{words}"):
        Recipe.read(written(tmp_path / "bad.toml", **change))


def test_every_committed_recipe_reads():
    assert all(Recipe.read(ROOT / f"training/recipes/{name}.toml", steps=7).steps == 7 for name in SUBJECTS)


def test_the_validation_paintings_are_not_the_stocks():
    ours, theirs = (
        stock.backdrop("painting", purpose, np.random.default_rng(0)) for purpose in (stock.FITTING, stock.VALIDATION)
    )
    assert abs(np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]) < 0.5
