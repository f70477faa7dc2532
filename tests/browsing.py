"""The page in Chromium, used as a person would. REFSEP_BROWSER names the browser, if it is not on the PATH."""

import base64
import io
import os
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect
from support import opened, picture, wave

NAMES = (os.environ.get("REFSEP_BROWSER", ""), "chromium", "chromium-browser", "google-chrome")
BROWSER = next(filter(None, map(shutil.which, NAMES)), None)
PATIENCE = 120_000
IMAGE = (200 * (picture() + 0.08 * wave())).astype("f4")

needs_browser = pytest.mark.skipif(
    not BROWSER and not os.environ.get("REFSEP_NEEDS_BROWSER"), reason="the page's tests need Chromium on the PATH"
)
expect.set_options(PATIENCE)


class Page:
    def __init__(self, tab, server):
        self.tab, self.server, self.keys, self.mouse = tab, server, tab.keyboard, tab.mouse

    def has(self, name, text):
        expect(self.tab.locator(f"#{name}")).to_contain_text(text)

    def choose(self, button):
        self.tab.get_by_role("button", name=button, exact=True).click()

    def pixels(self):
        """The whole stage, in colour."""
        self.settled()
        data = self.tab.locator("#canvas").evaluate("canvas => canvas.toDataURL()").partition(",")[2]
        return opened(io.BytesIO(base64.b64decode(data))).astype(float)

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
        pixels = self.pixels()[..., 0]
        top, left = ((length - 159) // 2 for length in pixels.shape)
        return pixels[top : top + 160, left : left + 160]


def agreement(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]
