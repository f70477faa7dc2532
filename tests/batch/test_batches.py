import hashlib
import os
import pty
import resource
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import BOX, ROOT, box_mask, command, log, opened, part, process, saved, striped

import refsep


def folder(count, **shape):
    return [saved(f"in/{k}.png", striped(seed=k, **shape)) for k in range(count)]


def listing(name="refsep-out"):
    return sorted(path.name for path in Path(name).iterdir())


@pytest.mark.parametrize("name", ["separate", "nlf", "pnlf", "diffuse", "nlmeans", "smooth"])
def test_the_command_writes_what_the_function_returns(cli, name):
    image, marked = striped(channels=3), name not in ("nlmeans", "smooth")
    cli(f"{name} {saved('a.png', image)} {BOX * marked} --format npy --save preview{',score,support,textons' * marked}")
    result = getattr(refsep, name)(image, *[box_mask()] * marked, save=["score"] * marked)
    np.testing.assert_allclose(part("a"), result.pattern, atol=1e-4)
    np.testing.assert_allclose(part("a") + part("a", "residual"), image, atol=1e-4)
    assert opened("refsep-out/a.preview.png").std() > 20
    if marked:
        np.testing.assert_allclose(part("a", "score"), result.maps["score"], atol=1e-4)
        assert opened("refsep-out/a.support.png").shape == (60, 72) and opened("refsep-out/a.textons.png").std() > 20
    outputs = log("a")["outputs"]
    assert listing() == sorted(["a.run.json", *(Path(output["path"]).name for output in outputs)])
    for record in log("a")["inputs"] + outputs:
        assert record["sha256"] == hashlib.sha256(Path(record["path"]).read_bytes()).hexdigest()


def test_one_bad_file_does_not_stop_the_rest(cli):
    Path(folder(4)[1]).write_bytes(b"")
    done = cli(f"nlf in {BOX}", check=False)
    assert done.refused("1.png", "empty") == 1 and "3 done, 1 failed" in done.said and len(listing()) == 9


def test_a_folder_is_taken_in_natural_order_less_masks_and_outputs(cli):
    for stem in ("b10", "b9", "dress.pattern"):
        saved(f"in/{stem}.png", striped())
        saved(f"in/{stem}_mask.png", box_mask(x=len(stem)))
    for _ in range(2):
        said = cli("nlf in --mask in/{stem}_mask.png -o in -v --save support").said
        assert [line.split(": ")[1] for line in said.splitlines() if line.endswith(": done")] == [
            "in/b9.png",
            "in/b10.png",
            "in/dress.pattern.png",
        ]
    assert log("b10", "in")["mark"][0]["box"][0] == 3


def test_nothing_that_is_read_is_ever_replaced(cli):
    for name in ("a.png", "a.tif", "a.residual.png", "out/a.support.png"):
        saved(name, striped())
    for line in (
        f"a.png a.tif {BOX}",
        f"a.png a.residual.png {BOX} -o .",
        "a.png --mask out/a.support.png -o out",
        f"a.png {BOX} --save-model a.png",
    ):
        assert cli(f"nlf {line}", check=False).refused("a.") == 2
    assert not list(Path().rglob("*.json")) and np.array_equal(opened("a.png"), striped())


def test_skip_existing_skips_only_what_is_up_to_date(cli):
    folder(4)
    line = f"nlf in --mask {saved('m.png', box_mask())} --skip-existing"
    assert "4 done" in cli(line).said and "4 skipped" in cli(line, "--threads", 1).said
    saved("in/0.png", striped(seed=9))
    Path("refsep-out/1.residual.png").unlink()
    assert "2 done, 2 skipped" in cli(line).said
    saved("m.png", box_mask(x=9))
    assert "4 done" in cli(line).said and "4 done" in cli(line, "--patch", 7).said


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_after_an_interruption_every_output_is_whole_and_the_job_can_be_finished(cli, how):
    folder(40, rows=150, cols=150)
    # A shell's background job ignores SIGINT, and so would this child of it.
    heeding = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    line = command("nlmeans", "in", "-q", "--format", "npy")
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, preexec_fn=heeding) as running:
        while running.poll() is None and not list(Path().glob("refsep-out/*.json")):
            time.sleep(0.001)
        running.send_signal(how)
        said = running.communicate()[1]
    assert "Traceback" not in said and running.returncode in (130, -signal.SIGKILL)
    assert all(np.load(path).shape == (150, 150) for path in Path().glob("refsep-out/[0-9]*.npy"))
    assert "skipped" in cli("nlmeans in --format npy --skip-existing").said
    assert len(listing()) == 120


def test_parallel_runs_share_a_folder_and_a_cold_cache(cli, tmp_path):
    names, cold = folder(3), os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    lines = [command("smooth", name, "--method", "box", "--sigma", 9) for name in names]
    running = [subprocess.Popen(line, env=cold, stderr=subprocess.PIPE, text=True) for line in lines]
    said = [each.communicate()[1] for each in running]
    assert [each.returncode for each in running] == [0] * 3 and any("compiling" in text for text in said)
    assert len(listing()) == 9 and all(name.endswith(".kernel") for name in listing("cache/refsep"))
    assert "compiling" not in subprocess.run(lines[0], env=cold, stderr=subprocess.PIPE, text=True, check=True).stderr


def test_progress_shows_only_on_a_terminal(cli):
    folder(3)
    ours, theirs = pty.openpty()
    subprocess.run(command("nlmeans", "in"), stderr=theirs, check=True, env=os.environ | {"TERM": "xterm"})
    shown = os.read(ours, 2**16).decode()
    os.close(ours), os.close(theirs)
    assert "%" in shown and "left" in shown
    assert cli("nlmeans in").said.count("\n") == 1 and cli("nlmeans in -q").said == ""


@pytest.mark.parametrize(
    "line", [["make", "-j2", "-f", ROOT / "docs/examples/pipeline.mk"], ["sh", ROOT / "docs/examples/loop.sh"]]
)
def test_the_example_pipelines(cli, line):
    for name in ("marked.png", "scans/one.png", "scans/two.png"):
        saved(name, striped())
    saved("marked.mask.png", box_mask())
    subprocess.run(line, check=True, env=os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"})
    assert all(np.diff(opened(f"clean/{stem}.residual.png").astype(float)).std() < 8 for stem in ("one", "two"))


def limited(kind, size):
    return lambda: resource.setrlimit(kind, (size, size))


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.png"])
def test_a_full_disk_gets_a_clear_line_and_leaves_nothing(cli, name):
    cli(f"nlmeans {saved(name, striped(300, 300))} -o warm")
    done = process("nlmeans", name, preexec_fn=limited(resource.RLIMIT_FSIZE, 5000))
    assert done.returncode == 1 and "disk space" in done.stderr and done.stderr.count("\n") == 1 and listing() == []


def test_a_folder_that_cannot_be_written_gets_a_clear_line(cli):
    assert cli(f"nlmeans {saved('a.png', striped())} -o a.png/out", check=False).refused("cannot be written", "-o") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is read from /proc")
def test_under_a_memory_cap_a_large_image_streams_and_an_impossible_tile_is_refused(cli):
    tifffile.imwrite("a.tif", np.tile(striped(), (150, 120)), tile=(256, 256))
    line, cap = (
        ("smooth", "a.tif", "--method", "box", "--float", "--threads", 1),
        limited(resource.RLIMIT_AS, 800 * 2**20),
    )
    cli(f"smooth {saved('warm.png', striped())} --method box -o warm")
    done = process(*line, "--tile", 9000, preexec_fn=cap)
    assert done.returncode == 1 and "--tile" in done.stderr and "GB" in done.stderr and done.stderr.count("\n") == 1
    assert process(*line, preexec_fn=cap).returncode == 0
    pattern = tifffile.imread("refsep-out/a.pattern.tif")
    np.testing.assert_allclose(pattern[-120:-60, -144:-72], pattern[60:120, 72:144], atol=1e-3)
