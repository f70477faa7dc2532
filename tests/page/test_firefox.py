"""The main path in Firefox, which is driven over W3C WebDriver BiDi, since Playwright needs a build of its own."""

import itertools
import json
import os
import re
import shlex
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from browsing import IMAGE, PATIENCE
from support import part, saved
from websockets.sync.client import connect

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
pytestmark = pytest.mark.skipif(not FIREFOX and not os.environ.get("REFSEP_NEEDS_BROWSER"), reason="needs Firefox")


class Tab:
    def __init__(self, socket):
        self.socket, self.numbers = socket, itertools.count()
        self.ask("session.new", capabilities={})
        self.context = self.ask("browsingContext.create", type="tab")["context"]

    def ask(self, method, **params):
        self.socket.send(json.dumps({"id": next(self.numbers), "method": method, "params": params}))
        answer = json.loads(self.socket.recv(PATIENCE / 1000))
        assert answer["type"] == "success", answer
        return answer["result"]

    def awaited(self, expression):
        """Its value, once that is true."""
        end, code = time.monotonic() + PATIENCE / 1000, f"($ => {expression})(id => document.getElementById(id))"
        while time.monotonic() < end:
            answer = self.ask("script.evaluate", expression=code, target={"context": self.context}, awaitPromise=False)
            if value := answer.get("result", {}).get("value"):
                return value
            time.sleep(0.1)
        pytest.fail(f"never so: {expression}")

    def drag(self, name, *offsets):
        """From the middle of an element."""
        frame = json.loads(self.awaited(f"JSON.stringify($('{name}').getBoundingClientRect())"))
        middle = np.array([frame["x"] + frame["width"] / 2, frame["y"] + frame["height"] / 2])
        first, *rest = ({"type": "pointerMove", "x": int(x), "y": int(y)} for x, y in middle + offsets)
        actions = [first, {"type": "pointerDown", "button": 0}, *rest, {"type": "pointerUp", "button": 0}]
        self.ask(
            "input.performActions", context=self.context, actions=[{"type": "pointer", "id": "0", "actions": actions}]
        )


@pytest.fixture
def firefox(tmp_path_factory):
    home = tmp_path_factory.mktemp("firefox")
    command = [FIREFOX, "--headless", "--no-remote", "--profile", home, "--remote-debugging-port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | {"HOME": str(home)}) as running:
        try:
            address = next(found[0] for line in running.stderr if (found := re.search(r"ws://\S+", line)))
            with connect(f"{address}/session", proxy=None) as socket:
                yield Tab(socket)
        finally:
            running.terminate()


def test_a_drag_gives_a_result_that_the_run_and_the_command_repeat(firefox, serve, cli):
    address = serve(saved("a.npy", IMAGE)).address
    firefox.ask("browsingContext.navigate", context=firefox.context, url=address, wait="complete")
    firefox.awaited("$('stage').getAttribute('aria-busy') === 'false'")
    firefox.drag("canvas", (-150, -150), (-50, -50), (60, 60))
    firefox.awaited(
        "$('gain').textContent.includes('Expected gain') && $('stage').getAttribute('aria-busy') === 'false'"
    )
    command = firefox.awaited("$('command').textContent")
    firefox.drag("run", (0, 0))
    firefox.awaited("$('said').textContent.includes('Done.')")
    written = part("a")
    Path("refsep-out/a.residual.npy").unlink()
    cli(shlex.join(shlex.split(command)[1:]))
    assert "--box" in command and np.array_equal(part("a"), written) and not np.array_equal(written, IMAGE)
