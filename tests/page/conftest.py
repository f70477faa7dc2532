import re
import threading

import pytest
from browsing import BROWSER, IMAGE, PATIENCE, Page
from playwright.sync_api import sync_playwright
from support import saved

from refsep.page.server import Server
from refsep.page.session import Session


@pytest.fixture(autouse=True)
def the_page_s_state_is_the_test_s_own(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Serve an image of the scratch folder from this process, and give the server."""
    monkeypatch.chdir(tmp_path)
    running = []

    def start(name, port=0, **fixed):
        server = Server(Session((name,), fixed), port)
        running.append((server, thread := threading.Thread(target=server.serving)))
        thread.start()
        server.stop = lambda: (server.session.close(), setattr(server, "should_exit", True), thread.join())
        return server

    yield start
    for server, _ in running:
        server.stop()


@pytest.fixture(scope="module")
def browser():
    assert BROWSER, "Chromium is needed, and is not on the PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=["--disable-quic"])


@pytest.fixture
def show(browser, serve):
    """Open an image at full size, in a fresh browser, which may log no error and ask no other address."""
    tabs, faults, addresses = [], [], []

    def start(name, image=IMAGE, size=(1000, 760), server=None, zoom="0", **fixed):
        server = server or serve(name if image is None else saved(name, image), **fixed)
        addresses.append(server.address)
        tabs.append(tab := browser.new_page(viewport={"width": size[0], "height": size[1]}))
        tab.set_default_timeout(PATIENCE)
        tab.on("pageerror", faults.append)
        tab.on(
            "console",
            lambda said: (
                said.type == "error"
                and not re.search("status of 4(00|09|10)|net::ERR", said.text)
                and faults.append(said.text)
            ),
        )
        tab.on("request", lambda request: request.url.startswith(tuple(addresses)) or faults.append(request.url))
        tab.goto(server.address)
        (page := Page(tab, server)).settled()
        page.press(*zoom)
        return page

    yield start
    for tab in tabs:
        tab.close()
    assert not faults
