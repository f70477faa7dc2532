"""The page's main path, by mouse and by keyboard."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from browsing import IMAGE, agreement, needs_browser
from playwright.sync_api import expect
from support import ROOT, log, part, picture, saved, wave

pytestmark = needs_browser


def test_draw_see_save_and_run_the_command_that_is_shown(show, cli):
    name = "<img src=x> it's.npy"
    page = show(name)
    # The outline of the suggested box may be over it by now.
    assert page.tab.locator("#name").text_content() == name and agreement(page.seen(), IMAGE) > 0.95
    page.drag((6, 6), (66, 60))
    line = page.says("--box 6,6,60,54")
    programs = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(line, shell=True, check=True, env=os.environ | programs)
    pattern, residual = part(name[:-4]), part(name[:-4], "residual")
    assert agreement(pattern, wave()) > 0.95
    wiped = page.seen()
    assert agreement(wiped[80:, :34], IMAGE[80:, :34]) > 0.99 and agreement(wiped[80:, 38:], residual[80:, 38:]) > 0.999
    page.tab.get_by_role("button", name="Pattern", exact=True).click()
    assert agreement(page.seen()[80:], pattern[80:]) > 0.999

    for button, said in (("#save-mark", "for --mask"), ("#save-model", "for --model")):
        page.tab.click(button)
        expect(page.tab.locator("#said")).to_contain_text(said)
    cli("separate -o mask --mask", f"refsep-out/{name[:-4]}.mark.json", name)
    cli("separate -o model --model", f"refsep-out/{name[:-4]}.model.npz", name)
    os.remove(f"refsep-out/{name[:-4]}.pattern.npy")
    page.tab.click("#run")
    expect(page.tab.locator("#said")).to_contain_text(f"The cleaned image is refsep-out/{name[:-4]}.residual.npy")
    for folder in ("mask", "model", "refsep-out"):
        np.testing.assert_allclose(part(name[:-4], folder=folder), pattern, atol=1e-3)


def test_shapes_are_moved_deleted_and_undone_by_mouse(show):
    page = show("a.npy")
    page.drag((60, 60), (-20, 10))
    page.says("--box 0,10,60,50")
    page.drag((30, 30), (40, 35))
    page.drag((70, 65), (90, 75))
    page.says("--box 10,15,80,60")
    page.tab.get_by_role("button", name="What to keep").click()
    page.tab.get_by_role("button", name="Polygon", exact=True).click()
    for corner in [(100, 100), (150, 100), (120, 150), (100, 100)]:
        page.mouse.click(*page.at(*corner))
    page.says("--box 10,15,80,60 --keep-polygon '100,100 150,100 120,150'")
    page.settled()
    expect(page.tab.locator("#warnings")).to_contain_text("The sample to keep holds the marked pattern too")
    page.tab.get_by_role("button", name="Delete Box").click()
    page.says("")
    page.tab.click("#undo")
    page.tab.click("summary")
    page.tab.select_option("#method", "nlf")
    page.has("method-text", "averages the marked patches")
    assert page.says("--box 10,15,80,60").startswith("refsep nlf ")
    page.tab.reload()
    assert page.says("--box 10,15,80,60").startswith("refsep nlf ")


def test_all_of_that_by_keyboard(show):
    page = show("a.npy")
    page.press("Enter")
    page.says("--box 40,40,80,80")
    page.press("ArrowLeft", "Alt+ArrowUp", "Shift+ArrowRight")
    page.says("--box 30,39,90,80")
    page.press(".", "ArrowDown")
    page.says("--box 30,49,90,70")
    page.press("Escape", "p", "Enter", "ArrowRight", "Enter", "ArrowDown", "Enter", "c")
    page.says("--box 30,49,90,70 --polygon '80,80 120,80 120,120'")
    page.press("n", "Delete")
    page.says("--polygon '80,80 120,80 120,120'")
    page.press("Control+z", "Control+z")
    page.says("--box 30,49,90,70")
    page.press("Control+Shift+z")
    page.tab.locator("#strength").press("ArrowRight")
    page.tab.locator("#follow").press("Space")
    page.says("--box 30,49,90,70 --polygon '80,80 120,80 120,120' --strength 1.19 --follow")


def test_the_suggested_box_is_that_of_auto(show, cli):
    page = show("a.npy")
    page.tab.click("#suggested")
    cli("separate a.npy --auto")
    page.says(f"--box {','.join(map(str, log('a')['mark'][0]['box']))}")


def test_planes_channels_contrast_and_zoom(show):
    stack = np.random.default_rng(0).random((2, 160, 160, 2), "f4") * [1, 1000]
    page = show("a.npy", stack)
    page.press("PageDown")
    page.tab.select_option("#channel", "1")
    before = page.seen()
    assert agreement(before, stack[1, ..., 1]) > 0.999
    page.tab.locator("#contrast").fill("-1")
    assert page.seen().std() / before.std() == pytest.approx(0.5, abs=0.01)
    page.mouse.move(*page.at(20.5, 30.5))
    expect(page.tab.locator("#readout")).to_have_text(f"20, 30: {float(f'{stack[1, 30, 20, 1]:.5g}'):g}")
    page.mouse.move(*page.at(20, 30))
    page.mouse.wheel(0, -333.4)
    expect(page.tab.locator("#zoom")).to_have_text("200%")
    page.drag((20, 30), (100, 110))
    page.says("--box 20,30,40,40 --plane 1")


def test_a_mark_keeps_its_plane_through_undo_saving_and_opening_again(show, cli):
    stack = np.array([0 * IMAGE, IMAGE, 200 * picture()], "f4")
    page = show("a.npy", stack)
    page.press("PageDown")
    assert agreement(page.seen(), IMAGE) > 0.95
    page.drag((6, 6), (66, 60))
    page.press("PageDown")
    page.drag((100, 100), (150, 150))
    page.has("shapes", "at 100, 100, plane 2")
    page.press("Control+z")
    page.says("--box 6,6,60,54 --plane 1")
    place = page.tab.locator("#run").bounding_box()
    page.tab.click("#save-mark")
    expect(page.tab.locator("#said")).to_contain_text("for --mask")
    assert page.tab.locator("#run").bounding_box() == place
    page.tab.check("#follow")
    expect(page.tab.locator("#said")).to_be_empty()
    cli("nlf a.npy --mask refsep-out/a.mark.json")
    assert log("a")["mark"][0]["planes"] == [1]
    show("b.npy", stack, mask=["refsep-out/a.mark.json"]).says("--box 6,6,60,54 --plane 1")


def test_a_kind_needs_no_mark_and_the_further_options_reach_the_command(show):
    page = show("a.npy", np.array([IMAGE] * 3))
    page.tab.select_option("#kind", "waves")
    page.has("gain", "Expected gain: ")
    page.choose("Within")
    page.drag((0, 0), (80, 160))
    page.says("--within-box 0,0,80,160 --kind waves")
    page.press("4")
    assert page.seen()[9:-9, 86:].std() < 1 < page.seen()[9:-9, 9:70].std()
    page.tab.click("summary")
    page.tab.select_option("#depth", "3")
    page.tab.check("#level")
    page.tab.fill("#dark", "5"), page.press("Tab")
    page.says("--within-box 0,0,80,160 --dark 5 --kind waves --level --depth 3")
    page.tab.check("#fixed")
    page.says("--within-box 0,0,80,160 --dark 5 --kind waves --level --fixed")


def test_a_scan_is_shown_flat_fielded_unless_that_is_switched_off(show):
    page = show(str(ROOT / "sample_data/projections.h5"), None, axes="YZX")
    page.tab.select_option("#kind", "columns")
    page.has("size", "flat-fielded"), page.has("gain", "Expected gain")
    page.tab.click("summary")
    page.tab.click("#flat")
    page.has("size", "uint16"), page.has("command", "--no-flat --axes YZX --kind columns")


def test_one_mark_is_tried_on_a_folder_s_images_in_turn_and_run_on_them_all(show):
    saved("in/a.npy", IMAGE), saved("in/b.npy", IMAGE[::-1]), Path("in/c.npy").write_text("no image")
    page = show("in", None)
    page.drag((6, 6), (66, 60))
    assert "in/a.npy" in page.says("--box 6,6,60,54")
    page.tab.click("#next")
    page.has("command", "in/b.npy --box 6,6,60,54"), page.has("place", "2 of 3")
    page.tab.check("#all")
    page.has("command", "separate in --box")
    page.tab.click("#run")
    page.has("said", "Done. The results are in refsep-out"), page.has("said", "in/c.npy: ")
    assert part("a").any() and part("b").any()
    page.tab.click("#next")
    page.has("hint-text", "does not start as")
    page.tab.click("#previous")
    page.has("name", "b.npy")
    Path("in/c.npy").unlink()
    volume = show("in", None, stack=True)
    volume.has("size", "2 planes"), volume.press("Enter")
    volume.has("command", "separate in --box 40,40,80,80 --stack")
