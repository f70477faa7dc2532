"""Models and run logs, of today and of every released version."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import BOX, ROOT, log, part, saved, striped

import refsep

STORED = ROOT / "tests/stored"
INPUTS = {"embed-set": "views.npy"} | {
    f"separate-{kind}": f"{kind}.npy" for kind in ("lines", "waves", "follow", "gains")
}
FILTERS = ["separate", "nlf", "pnlf", "diffuse"]


def holds(new, old):
    """All of the old JSON is in the new, which may have more keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


@pytest.mark.parametrize(
    "line", [*FILTERS, "nlf --literal", "pnlf --literal --epsilon inf", "diffuse --literal --kernel textons"]
)
def test_a_model_and_a_log_each_repeat_the_run(cli, line):
    name = line.split()[0]
    cli(f"{line} {saved('a.png', striped())} {BOX} --save-model m.npz --format npy")
    cli(f"{name} a.png --model m.npz --format npy -o model")
    cli(f"{name} --config refsep-out/a.run.json --format npy --threads 1 -o replay")
    for folder in ("model", "replay"):
        np.testing.assert_allclose(part("a", folder=folder), part("a"), atol=2e-3)
    assert log("a", "model")["parameters"] == log("a")["parameters"]


def test_a_log_replays_from_another_folder_and_never_to_its_own_destinations(cli, monkeypatch):
    image, mask = saved("a.png", striped()), saved("m.png", striped() > 150)
    cli(f"nlf {image} --mask {mask} --save-model m.npz --save score -o first")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    cli("nlf --config ../first/a.run.json")
    assert sorted(map(str, Path().rglob("*.*"))) == [
        f"refsep-out/a.{end}" for end in ("pattern.png", "residual.png", "run.json")
    ]
    assert log("a")["outputs"][0]["sha256"] == log("a", "../first")["outputs"][0]["sha256"]


def test_a_model_converts_its_grey_scale_and_warns_of_a_far_one(cli):
    cli(f"nlf {saved('a.png', striped())} {BOX} --save-model m.npz --format npy")
    saved("deep.png", striped().astype("u2") * 257)
    assert "warning" not in cli(f"nlf deep.png {saved('unit.npy', striped() / 255)} --model m.npz --format npy").said
    np.testing.assert_allclose(part("deep") / 257, part("a"), atol=0.01)
    np.testing.assert_allclose(part("unit") * 255, part("a"), atol=0.01)
    assert "--range" in cli(f"nlf {saved('twelve.png', striped().astype('u2') * 16)} --model m.npz").said


def test_models_that_cannot_be_used_are_named(cli, refusal):
    cli(f"nlf {saved('a.png', striped())} {BOX} --save-model m.npz -o first")
    data = bytearray(Path("m.npz").read_bytes())
    Path("cut.npz").write_bytes(data[:5000])
    data[9000] ^= 1
    Path("flipped.npz").write_bytes(data)
    np.savez("foreign.npz", weights=np.ones(3))
    np.savez("pickled.npz", header=np.array([{}]))
    with np.load("m.npz") as stored:
        header = json.loads(stored["header"].tobytes()) | {"schema": 99}
        np.savez("newer.npz", **(dict(stored) | {"header": np.frombuffer(json.dumps(header).encode(), "u1")}))
    for name, word in [
        ("cut", "damaged"),
        ("flipped", "damaged"),
        ("foreign", "not a refsep"),
        ("pickled", "pickle"),
        ("newer", "upgrade"),
        ("none", "opened"),
    ]:
        refusal(f"nlf a.png --model {name}.npz", f"{name}.npz", word)
    refusal("pnlf a.png --model m.npz", "refsep nlf")
    refusal("nlf a.png --model m.npz --patch 3", "--patch", "fixed")
    refusal(f"nlf {saved('colour.png', striped(channels=3))} --model m.npz", "3 channel")


@pytest.mark.parametrize("path", sorted(STORED.glob("v*/*.npz")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_released_model_still_works(path):
    name = path.stem.partition("-")[0]
    image, want = (np.load(path.with_name(INPUTS.get(path.stem, "image.npy"))), np.load(path.with_suffix(".npy")))
    result = getattr(refsep, name)(image, model=path)
    got = (
        result.coordinates
        if path.stem == "embed-set"
        else result.maps["eigenfunctions"]
        if name == "embed"
        else result.pattern
    )
    if path == STORED / "v1/separate.npz":
        # Its cascade has been replaced since, and must come at least as near the true stripes.
        y, x = np.indices(image.shape)
        truth = 30 * np.sin(x + 0.4 * y) * (x < 28)
        assert np.linalg.norm(got - truth) <= np.linalg.norm(want - truth) < 0.2 * np.linalg.norm(truth)
    else:
        # Fitting the weights of separate again changes its result a little.
        assert np.linalg.norm(got - want) < (0.1 if name == "separate" else 1e-3) * np.linalg.norm(want)


@pytest.mark.parametrize("path", sorted(STORED.glob("v*/*.npz")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_model_is_whole_after_loading_and_saving(path, tmp_path):
    refsep.Model.load(path).save(tmp_path / "again.npz")
    with np.load(path) as old, np.load(tmp_path / "again.npz") as new:
        assert sorted(old) == sorted(new) and all(np.array_equal(old[key], new[key]) for key in old if key != "header")
        was, now = (json.loads(stored["header"].tobytes()) | {"version": None, "schema": None} for stored in (old, new))
    assert holds(now, was)


def test_a_model_that_lacks_a_part_is_refused_when_it_is_loaded(cli, refusal):
    with np.load(STORED / "v1/separate.npz") as stored:
        header = json.loads(stored["header"].tobytes())
        del header["patterns"][0]["facts"]["spacing"]
        np.savez("m.npz", **(dict(stored) | {"header": np.frombuffer(json.dumps(header).encode(), "u1")}))
    refusal(f"separate {saved('a.png', striped())} --model m.npz", "m.npz", "damaged", "spacing")


@pytest.mark.parametrize("folder", sorted(STORED.glob("v*")), ids=lambda path: path.name)
def test_every_released_log_and_config_still_replays(cli, folder):
    shutil.copy(folder / "image.npy", ".")
    old = json.loads((folder / "image.run.json").read_text())
    for config in ("image.run.json", "config.toml"):
        cli("pnlf image.npy --config", folder / config)
        assert holds(log("image")["parameters"], old["parameters"]) and set(old) <= set(log("image"))
