"""The page loses no work, says only what is so, and holds up on large images and over a poor connection."""

import json
import shlex
import shutil
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from browsing import IMAGE, agreement, needs_browser
from playwright.sync_api import expect
from support import ROOT, log, part, picture, saved

from refsep import progress
from refsep.batch import job
from refsep.page.memory import Memory

pytestmark = needs_browser
MARK, CORNERS = "--box 6,6,60,54", ((6, 6), (66, 60))


def marked(show, *arguments, **options):
    page = show("a.npy", *arguments, **options)
    page.drag(*CORNERS)
    page.says(MARK)
    return page


@pytest.fixture
def gate(monkeypatch):
    """A whole run waits until this is set."""
    opened, run = threading.Event(), job.Job.run

    def waiting(self):
        while not opened.wait(0.02):
            progress.current().advance(0)
        return run(self)

    monkeypatch.setattr(job.Job, "run", waiting)
    return opened


def test_a_restart_finds_the_work_and_the_old_tab_keeps_its_command(show):
    page = marked(show)
    page.tab.check("#follow")
    page.says(f"{MARK} --follow"), page.settled()
    page.server.stop()
    page.has("trouble", "does not answer")
    assert page.says(f"{MARK} --follow") and page.tab.is_enabled("#copy")
    page.tab.uncheck("#follow")
    expect(page.tab.locator("#copy")).to_be_disabled()
    show("a.npy", None).says(f"{MARK} --follow")


def test_work_that_was_kept_by_an_earlier_release_is_found(show):
    kept = Memory((saved("a.npy", IMAGE),), {})
    shutil.copy(ROOT / "tests/stored/v3/page.json", kept.folder / f"{kept.key}.json")
    page = show("a.npy", None)
    page.says(f"{MARK} --follow")
    page.tab.click("#undo"), page.says(MARK)


def test_a_reload_keeps_lone_keep_boxes_undo_and_a_run_s_outcome(show):
    page = show("a.npy")
    page.choose("What to keep")
    page.drag((100, 100), (120, 120)), page.drag((130, 130), (150, 150))
    page.tab.reload()
    expect(page.tab.locator("#shapes li")).to_have_count(2)
    page.settled(), page.press("0", "Control+z", "Control+z")
    page.drag(*CORNERS), page.says(MARK)
    page.tab.click("#run"), page.has("said", "Done.")
    page.tab.reload()
    page.has("said", "Done. The cleaned image is refsep-out/a.residual.npy")


def test_what_the_page_did_not_load_is_neither_deleted_nor_replaced_unasked(show):
    page = marked(show)
    page.choose("What to keep"), page.drag((100, 100), (150, 150))
    page.tab.click("#save-mark"), page.has("said", "a.keep.json, for --keep")
    again = show("a.npy", None, mask=["refsep-out/a.mark.json"])
    again.says(MARK), again.tab.click("#save-mark"), again.has("said", "Left refsep-out/a.keep.json as it is")
    first, other = Path("refsep-out/a.mark.json").read_text(), show("other/a.npy")
    other.press("Enter"), other.tab.click("#save-mark"), other.has("replaced", "a.mark.json"), other.choose("Leave it")
    other.has("said", "Nothing was saved")
    assert Path("refsep-out/a.mark.json").read_text() == first and Path("refsep-out/a.keep.json").exists()
    other.tab.click("#save-mark"), other.choose("Replace it"), other.has("said", "for --mask")
    assert Path("refsep-out/a.mark.json").read_text() != first


def test_undo_covers_settings(show):
    page = marked(show)
    page.tab.locator("#strength").fill("1")
    page.says(f"{MARK} --strength 2")
    page.tab.click("#undo"), page.says(MARK)
    page.tab.click("#redo"), page.says(f"{MARK} --strength 2")


def test_a_run_s_outcome_says_whose_it_is_and_a_double_click_does_not_stop_it(show, gate):
    page = marked(show)
    page.tab.dblclick("#run")
    page.has("run", "Stop")
    page.drag((30, 30), (40, 30)), page.says("--box 16,6,60,54")
    gate.set()
    page.has("said", f"not the one below: refsep separate a.npy {MARK}")
    assert "Done" not in page.tab.text_content("#said") and log("a")["requested"]["box"] == [[6, 6, 60, 54]]
    page.tab.click("#undo"), page.has("said", "Done.")


def test_a_run_that_removed_nothing_is_not_called_cleaned(show):
    page = show("a.npy", picture())
    page.has("hint-text", "no box is suggested")
    page.drag(*CORNERS), page.says(MARK), page.tab.click("#run")
    page.has("said", "Nothing was removed")
    assert "cleaned" not in page.tab.text_content("#said") and "--" not in page.tab.text_content("#warnings")


def test_it_recovers_from_a_cut_connection(show, gate):
    page = marked(show, np.array([IMAGE, IMAGE.T]))
    page.tab.click("#run"), page.has("run", "Stop")
    page.tab.route("**/api/*", lambda route: route.abort())
    page.press("2", "PageDown"), page.has("trouble", "does not answer")
    page.tab.unroute("**/api/*")
    expect(page.tab.locator("#trouble")).to_be_empty()
    assert agreement(page.seen()[70:], IMAGE.T[70:]) > 0.99
    gate.set()
    page.has("said", "Done.")


def test_the_readout_is_of_the_view_and_a_shape_is_drawn_solid(show, cli):
    page = marked(show)
    cli(f"separate a.npy {MARK} --save score")
    page.mouse.move(*page.at(100.5, 90.5))
    for key, name in (("3", "residual"), ("4", "pattern"), ("5", "score")):
        page.press(key), page.has("readout", f"100, 90: {name} ")
        assert float(page.tab.text_content("#readout").split()[-1]) == pytest.approx(part("a", name)[90, 100], abs=0.02)
    page.press("2", "Escape")
    assert page.seen()[5:7, 10:62].max(0).min() > 240


def test_a_mark_on_two_planes_stays_on_them(show, cli):
    shapes = [{"label": "pattern", "shape_type": "rectangle", "points": CORNERS, "plane": plane} for plane in (0, 1)]
    Path("m.json").write_text(json.dumps({"shapes": shapes}))
    page = show("a.npy", np.array([IMAGE] * 2), mask=["m.json"])
    page.says("--mask m.json")
    page.drag((100, 100), (150, 150)), page.has("command", ".mark.json")
    cli(shlex.join(shlex.split(page.tab.text_content("#command"))[1:]))
    assert log("a")["mark"] == [{"label": "1", "pixels": 2 * 60 * 54 + 2500, "box": [6, 6, 144, 144], "planes": [0, 1]}]


def test_an_image_that_is_replaced_is_read_again(show):
    page = marked(show)
    page.settled(), time.sleep(0.02), saved("a.npy", IMAGE.T.copy())
    page.has("warnings", "has changed on the disk"), page.says(MARK)
    page.press("0", "2")
    assert agreement(page.seen()[70:], IMAGE.T[70:]) > 0.99


@pytest.fixture(scope="module")
def large():
    """Stripes in its left third, and a dark middle."""
    y, x = np.mgrid[:1700, :3000].astype("f4")
    light = 60 + 120 * (np.hypot(x - 1500, y - 850) / 1700) + np.random.default_rng(0).normal(0, 2, x.shape)
    return (light + 20 * np.sin(x + 0.4 * y) * (x < 1000)).astype("u1")


def test_a_large_image(show, large):
    page = show("a.npy", large, zoom="")
    expect(page.tab.locator("#suggested")).to_be_visible()
    assert (page.pixels()[..., 0] - page.pixels()[..., 2] > 150).sum() > 100, "the suggested box is in view"
    page.tab.click("#suggested"), page.has("gain", "Expected gain")
    rough = abs(np.diff(page.pixels()[300:400, :, 2])).mean(0)
    handle = page.tab.locator("#wipe").bounding_box()
    at = round(handle["x"] + handle["width"] / 2)
    assert rough[at - 50 : at - 10].mean() > 2 * rough[at + 10 : at + 50].mean(), "the wipe runs through the pattern"
    assert not page.tab.text_content("#warnings")
    page.press("4", "Escape", *["Shift+ArrowRight"] * 12)
    assert page.pixels()[..., 2].std() < 12, "what holds no pattern is nearly flat"
    assert 60 < np.median(page.pixels()[..., 2]) < 190
    page.tab.get_by_role("button", name="Box 128").first.click()
    usual = page.pixels()[100:200, 250:400, 2].std()
    page.tab.locator("#contrast").fill("-1")
    assert 30 < usual < 110 and page.pixels()[100:200, 250:400, 2].std() / usual == pytest.approx(0.5, abs=0.05)
    page.press("f", "2")
    before = page.pixels()[..., 2]
    assert (before == 255).mean() < 0.02, "the contrast is that of all of it"
    page.press("3")
    assert abs(page.pixels()[..., 2] - before).mean() < 4, "no part is dimmed for lack of a result"


def test_keys_act_on_the_image_after_a_control_was_used(show):
    page = marked(show)
    page.tab.click("summary")
    for control in ("#strength", "#follow"):
        page.tab.click(control)
        page.keys.down(" "), page.drag((100, 100), (101, 100)), page.drag((120, 100), (119, 140)), page.keys.up(" ")
        expect(page.tab.locator("#shapes li")).to_have_count(1)
    page.tab.focus("#method"), page.press("p")
    assert page.tab.input_value("#method") == "separate"
    expect(page.tab.get_by_role("button", name="Polygon", exact=True)).to_have_attribute("aria-pressed", "true")


def test_escape_cancels_a_drag(show):
    page = marked(show)
    for start in ((30, 30), (100, 100)):
        page.mouse.move(*page.at(*start)), page.mouse.down(), page.mouse.move(*page.at(130, 130), steps=2)
        page.press("Escape"), page.mouse.move(*page.at(140, 140)), page.mouse.up()
    page.tab.check("#follow"), page.says(f"{MARK} --follow")


def test_in_a_small_window_the_warnings_and_every_control_can_be_seen(show):
    page = show("a.npy", size=(800, 500))
    page.drag((60, 60), (72, 64))
    page.has("warnings", "The box 60,60,12,4 holds only")
    on_top = (
        "e => { const b = e.getBoundingClientRect(); return e.contains(document.elementFromPoint(b.x + 20, b.y + 8)); }"
    )
    assert page.tab.locator("#warnings li").first.evaluate(on_top)
    page.tab.focus("#brightness")
    assert page.tab.locator("#brightness").evaluate(on_top)
