"""Where outputs go, what they may replace, and what a run says of them."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import BOX, box_mask, log, opened, part, process, saved, striped

import refsep
from refsep.files import atomic


def tree():
    for seed, place in enumerate(["a", "left/a", "left/deep/b", "right/a", ".hidden/c"]):
        Path("in", place).parent.mkdir(parents=True, exist_ok=True)
        saved(f"in/{place}.npy", striped(seed=seed))
    Path("in/left/loop").symlink_to("..")


def test_recursive_mirrors_the_folders_and_never_takes_its_own_outputs(cli):
    tree()
    assert "2 folder(s) within it were left: -r" in cli("smooth in -o flat").said and len(os.listdir("flat")) == 3
    for said in ("4 done", "4 skipped"):
        assert said in cli("smooth in -r -o in/out --skip-existing").said
    for place in ("a", "left/a", "left/deep/b", "right/a"):
        total = part(place, folder="in/out") + part(place, "residual", "in/out")
        np.testing.assert_allclose(total, np.load(f"in/{place}.npy"), atol=1e-4)
    assert all("4 done" in cli("smooth in -r -o in").said for _ in [os.rename("in/out", "out"), 2])


def test_under_recursive_a_mask_and_a_model_can_lie_beside_each_image(cli, refusal):
    tree()
    for x, path in enumerate(sorted(Path("in").glob("**/[ab].npy"))):
        saved(path.with_suffix(".mask.png"), box_mask(x=x))
    line = "nlf in -r --mask {folder}/{stem}.mask.png --save-model"
    refusal(f"{line} models/{{stem}}.npz", "{folder}/{stem}")
    assert "4 done" in cli(f"{line} {{folder}}/{{stem}}.npz").said and Path("in/left/deep/b.npz").exists()
    assert log("right/a")["mark"][0]["box"][0] == 3


def test_a_model_replaces_only_a_model(cli, refusal):
    line = f"nlf {saved('a.png', striped())} {BOX} --save-model"
    np.savez("data.npz", image=striped())
    for name in (saved("b.tif", striped()), "data.npz"):
        before = Path(name).read_bytes()
        refusal(f"{line} {name}", name, "not a refsep model")
        with pytest.raises(refsep.RefsepError, match="not a refsep model"):
            refsep.nlf(striped(), box_mask()).model.save(name)
        assert Path(name).read_bytes() == before
    refusal(f"{line} refsep-out/a.residual.png", "name of an output")
    Path("m.npz").touch()
    cli(f"{line} m.npz"), cli(f"{line} m.npz")
    Path("m.npz").write_bytes(Path("m.npz").read_bytes()[:2000])
    cli(f"{line} m.npz")
    assert refsep.Model.load("m.npz").command == "nlf"


@pytest.mark.parametrize("where", ["-o a.png/out", "--save-model a.png/m.npz"])
def test_a_place_that_cannot_be_written_is_refused_before_the_work(refusal, monkeypatch, where):
    monkeypatch.setattr("refsep.batch.job.Run", None)
    refusal(f"nlf {saved('a.png', striped())} {BOX} {where}", "cannot be written", where.split()[0])
    assert os.listdir() == ["a.png"]


def test_an_old_preview_goes_and_other_old_files_are_named(cli):
    line = f"nlf {saved('a.png', striped())} {BOX}"
    cli(f"{line} --save preview,support")
    assert "not of this result: a.support.png" in cli(line).said and not Path("refsep-out/a.preview.png").exists()
    saved("refsep-out/a.preview.png", striped())
    assert "not of this result: a.preview.png" in cli(line).said and opened("refsep-out/a.preview.png").shape == (
        60,
        72,
    )


def test_a_run_ends_by_naming_the_cleaned_image(cli):
    saved("a.png", striped()), saved("b.png", striped())
    assert cli(f"nlf a.png {BOX}").said.endswith("the cleaned image is refsep-out/a.residual.png\n")
    for _ in ("done", "skipped"):
        assert cli("smooth a.png --skip-existing").said.endswith("the cleaned image is refsep-out/a.pattern.png\n")
    assert "such as refsep-out/a.pattern.png" in cli("smooth a.png b.png").said


@pytest.mark.skipif(sys.platform != "linux", reason="only /proc shows that a process has ended")
def test_the_drafts_of_a_killed_run_go_before_it_is_collected(cli):
    code = "from pathlib import Path; from refsep.files import atomic; atomic.temporary(Path('a')).mkdir()"
    with subprocess.Popen([sys.executable, "-c", code]) as ended:
        os.waitid(os.P_PID, ended.pid, os.WEXITED | os.WNOWAIT)
        (living := atomic.temporary(Path("a"))).touch()
        assert len(os.listdir()) == 2
        atomic.sweep(Path())
    assert os.listdir() == [living.name]


def test_a_zarr_that_cannot_be_finished_leaves_no_draft(cli):
    line = f"smooth {saved('a.npy', np.tile(striped(), (20, 20)))} --method box --format zarr --tile 2048"
    cli(f"{line} -o warm")
    done = process(*line.split(), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)))
    assert done.returncode == 1 and "disk space" in done.stderr and not os.listdir("refsep-out")


@pytest.mark.parametrize(
    ("options", "advice", "useless"), [("--patch 1001", "--patch", "--tile"), ("--patch 3", "--tile", "--patch")]
)
def test_a_smaller_tile_is_advised_only_where_it_helps(cli, monkeypatch, options, advice, useless):
    saved("a.npy", np.zeros((16, 16, 200) if "1001" in options else (700, 700, 20), "u1"))
    monkeypatch.setattr("refsep.files.limits.available_memory", lambda: 7e7)
    done = cli(f"nlmeans a.npy --axes YXC --tile 700 {options}", check=False)
    assert done.refused(advice) == 1 and useless not in done.said


def test_masks_add_up_and_the_log_replays_them(cli, refusal):
    one, other = box_mask(), box_mask(x=20, y=30)
    line = f"nlf {saved('a.npy', striped())} --mask {saved('one.png', one)}"
    refusal(f"{line} --mask {saved('empty.png', 0 * striped())}", "empty.png", "empty")
    cli(line)
    assert log("a")["requested"]["mask"] == "one.png"
    cli(f"{line} --mask {saved('other.png', other)}")
    assert log("a")["mark"][0]["pixels"] == (one | other).sum() and len(log("a")["inputs"]) == 3
    cli("nlf --config refsep-out/a.run.json -o again")
    assert json.dumps(log("a", "again")["mark"]) == json.dumps(log("a")["mark"])


@pytest.mark.parametrize(
    ("mark", "words"),
    [
        ("--box 30,30,2,2", "only 4 pixel"),
        (f"{BOX} --box 40,30,100,90", "--box 40,30,100,90 lies mostly outside"),
        ("--polygon '40,9 300,9 40,300'", "--polygon lies mostly outside"),
        ("--box 0,0,999,999", None),
        ("--box 30,30,2,2 --literal", None),
        (BOX, None),
    ],
)
def test_a_doubtful_shape_gets_a_warning(cli, mark, words):
    cli(f"nlf {saved('a.png', striped())} {mark}")
    doubts = [text for text in log("a")["warnings"] if "--box" in text or "--polygon" in text]
    assert len(doubts) == bool(words) and all(words in text for text in doubts)


@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255), (255, 220, 0), (255, 60, 0)])
def test_the_outline_shows_on_any_colour(cli, colour):
    image = np.tile(np.array(colour, "u1"), (60, 72, 1))
    image[:3, :9], image[-3:, :9] = 0, 255
    cli(f"nlf {saved('a.png', image)} {BOX} --save preview")
    shown = opened("refsep-out/a.preview.png")[22:82, 8:80].astype(int)
    assert (abs(shown - image).max(2) > 100).sum() >= 2 * (30 + 26) - 24
