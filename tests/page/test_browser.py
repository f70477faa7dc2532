"""The page in Chromium, used as a person would. REFSEP_BROWSER names the browser, if it is not on the PATH."""

import base64
import io
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from support import log, opened, part, picture, saved, wave

NAMES = (os.environ.get("REFSEP_BROWSER", ""), "chromium", "chromium-browser", "google-chrome")
BROWSER = next(filter(None, map(shutil.which, NAMES)), None)
PATIENCE = 120_000
IMAGE = (200 * (picture() + 0.08 * wave())).astype("f4")

pytestmark = pytest.mark.skipif(
    not BROWSER and not os.environ.get("REFSEP_NEEDS_BROWSER"), reason="the page's tests need Chromium on the PATH"
)
expect.set_options(PATIENCE)


@pytest.fixture(scope="module")
def browser():
    assert BROWSER, "Chromium is needed, and is not on the PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=["--disable-quic"])


class Page:
    def __init__(self, tab):
        self.tab, self.keys, self.mouse = tab, tab.keyboard, tab.mouse

    def settled(self):
        self.tab.wait_for_selector("#stage[aria-busy=false]")

    def press(self, *keys):
        for key in keys:
            self.keys.press(key)

    def at(self, x, y):
        """Where a place of a 160x160 image is on the screen, when that is centred at full size."""
        frame = self.tab.locator("#canvas").bounding_box()
        return frame["x"] + frame["width"] / 2 + x - 80, frame["y"] + frame["height"] / 2 + y - 80

    def drag(self, start, end):
        self.mouse.move(*self.at(*start))
        self.mouse.down()
        self.mouse.move(*self.at(*end), steps=2)
        self.mouse.up()

    def says(self, options):
        expect(self.tab.locator("#command")).to_have_text(
            re.compile(rf"npy'? {re.escape(options)}$" if options else "^$")
        )
        return self.tab.locator("#command").text_content()

    def seen(self):
        """The grey levels of that image, as they are drawn."""
        self.settled()
        data = self.tab.locator("#canvas").evaluate("canvas => canvas.toDataURL()").partition(",")[2]
        pixels = opened(io.BytesIO(base64.b64decode(data)))[..., 0].astype(float)
        top, left = ((length - 159) // 2 for length in pixels.shape)
        return pixels[top : top + 160, left : left + 160]


@pytest.fixture
def show(browser, serve):
    """Open an image at full size. The page may log no error, and may ask no other address."""
    tab, faults = browser.new_page(viewport={"width": 1000, "height": 760}), []
    tab.set_default_timeout(PATIENCE)
    tab.on("pageerror", faults.append)
    tab.on(
        "console", lambda message: message.type == "error" and "409" not in message.text and faults.append(message.text)
    )
    addresses = []
    tab.on("request", lambda request: request.url.startswith(tuple(addresses)) or faults.append(request.url))

    def start(name, image=IMAGE, **fixed):
        address = serve(saved(name, image), **fixed).address
        addresses.append(address)
        tab.goto(address)
        (page := Page(tab)).settled()
        page.press("0")
        return page

    yield start
    tab.close()
    assert not faults


def agreement(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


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
    assert agreement(wiped[80:, :78], IMAGE[80:, :78]) > 0.99 and agreement(wiped[80:, 82:], residual[80:, 82:]) > 0.999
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
    expect(page.tab.locator("#warnings")).to_contain_text("the sample to keep holds the marked pattern too")
    page.tab.get_by_role("button", name="Delete Box").click()
    page.says("")
    page.tab.click("#undo")
    page.tab.select_option("#method", "nlf")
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
    page.says("--box 6,6,60,54 --box 100,100,50,50 --plane 2")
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
    show("a.npy", stack, mask=["refsep-out/a.mark.json"]).says("--box 6,6,60,54 --plane 1")
