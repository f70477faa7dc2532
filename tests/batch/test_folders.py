"""An image in a folder is processed or spoken of, and files that only lie there do not fail the run."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from support import BOX, COPY, saved, striped

from refsep.batch.inputs import safe_names


@pytest.fixture
def folder(cli):
    saved("in/a.png", striped())


def done():
    return sorted(path.name.split(".")[0] for path in Path("refsep-out").glob("*.run.json"))


def test_each_file_is_processed_or_named(cli, folder):
    cli(f"nlf in {BOX} --save-model in/model.npz")
    np.savez("in/a.npz", striped())
    np.savez("in/b.npz", striped())
    np.savez("in/settings.npz", gain=2.0)
    np.savez("in/two.npz", striped(), striped())
    Path("in/report.pdf").write_text("%PDF-1.4 and no more")
    Path("in/c.heic").write_bytes(b"\0\0\0\x18ftypheic")
    Path("in/Makefile").write_text("all:\n\ttrue\n")
    said = cli("nlf in --model in/model.npz").said
    assert done() == ["a", "b"] and "2 done, 4 left" in said and "model.npz" not in said and "Makefile" not in said
    for name, cause in [
        ("a.npz", "same file"),
        ("settings.npz", "no image"),
        ("two.npz", "--dataset"),
        ("report.pdf", "read"),
    ]:
        assert any(f"{name}: skipped" in line and cause in line for line in said.splitlines())
    assert "c.heic" in said


def test_they_do_not_stand_in_the_way_of_a_model_or_a_set(cli, folder):
    np.savez("in/b.npz", striped())
    assert "1 done, 1 left" in cli(f"nlf in {BOX} --save-model m.npz").said
    for seed in range(9):
        saved(f"in/{seed}.png", striped(seed=seed))
    assert "b.npz: skipped" in cli("embed in").said
    assert len(Path("refsep-out/embedding.csv").read_text().splitlines()) == 11


def test_among_their_own_kind_a_failure_counts(cli):
    Path("in").mkdir()
    with h5py.File("in/notes.h5", "w") as file:
        file["seconds"] = 2.0
    assert cli(f"{COPY} in", check=False).refused("none of these")
    assert cli(f"{COPY} in/notes.h5", check=False).refused("no image")
    with h5py.File("in/a.h5", "w") as file:
        file["frame"] = striped()
    assert "1 done, 1 left" in cli(f"{COPY} in").said
    Path("in/b.h5").write_bytes(Path("in/a.h5").read_bytes()[:999])
    assert cli(f"{COPY} in", check=False).refused("b.h5", "cut short") == 1


def test_dataset_on_a_plain_picture_is_spoken_of(cli, folder):
    assert "--dataset has no effect" in cli(f"{COPY} in --dataset frames").said


def test_labels_under_a_locale_that_cannot_spell_them(monkeypatch):
    monkeypatch.setattr("os.fsencode", lambda name: name.encode("ascii"))
    assert safe_names(["rayé", "Raye", "縞"]) == ["raye", "Raye-2", "_"]
