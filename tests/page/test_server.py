"""The page's server, over HTTP on this machine."""

import http.client
import json
import os
import re
import shutil
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from support import ROOT, command, part, saved, striped

import refsep
from refsep import progress
from refsep.page import bench, choice, guard, pyramid, wording

MARKED = {"method": "separate", "options": {"box": [[10, 12, 30, 26]]}}
WHOLE = {"plane": 0, "channel": 0, "row": 0, "col": 0}


def fetched(address, path="", body=None, **headers):
    place = urlsplit(address)
    connection = http.client.HTTPConnection(place.hostname, place.port, timeout=120)
    connection.request("GET" if body is None else "POST", path if path[:1] == "/" else place.path + path, body, headers)
    reply = connection.getresponse()
    return reply.status, reply.read(), reply.headers


def asked(server, name, sent=None, status=200):
    """JSON, with any arrays under `arrays`."""
    got, data, headers = fetched(server.address, f"api/{name}", json.dumps(sent or {}))
    assert got == status, data
    if "json" in headers["Content-Type"]:
        return json.loads(data)
    at = 4 + int.from_bytes(data[:4], "little")
    found = json.loads(data[4:at])
    pieces = np.split(np.frombuffer(data, "<f4", offset=at), np.cumsum(np.prod(found["shapes"], 1))[:-1])
    return found | {"arrays": [piece.reshape(shape) for piece, shape in zip(pieces, found["shapes"], strict=True)]}


def in_units(server, values):
    return values * server.session.bench({}).pyramid.unit + server.session.bench({}).pyramid.origin


def ended(server):
    while (run := asked(server, "status")["run"])["status"] == "running":
        time.sleep(0.02)
    return run


def test_a_request_needs_the_secret_the_host_and_the_origin(serve):
    server = serve(saved("a.png", striped()))
    address, port = server.address, urlsplit(server.address).port
    status, _, headers = fetched(address)
    assert status == 200 and "default-src 'self'" in headers["Content-Security-Policy"]
    assert server.socket.getsockname()[0] == "127.0.0.1"
    for path in ("/", "/main.js", "/wrong/", f"{urlsplit(address).path[:-2]}/"):
        assert fetched(address, path)[0] == 403
    assert fetched(address, "/api/image", "{}")[0] == 403
    for host in ("refsep.invalid", f"127.0.0.1.refsep.invalid:{port}"):
        assert fetched(address, Host=host)[0] == 421
    for origin in ("http://refsep.invalid", "null", f"http://127.0.0.1:{port + 1}"):
        assert fetched(address, "api/image", "{}", Origin=origin)[0] == 403
    assert fetched(address, "api/image", "{}", Host="localhost:9000", Origin="http://localhost:9000")[0] == 200
    assert fetched(address, "api/image", "", **{"Content-Length": guard.LARGEST + 1})[0] == 413
    assert fetched(address, "api/image", "2\r\n{}\r\n0\r\n\r\n", **{"Transfer-Encoding": "chunked"})[0] == 411
    assert [fetched(address, path)[0] for path in ("a.png", "../server.py", "%2e%2e/server.py")] == [404] * 3


def test_the_static_files_load_nothing_from_elsewhere():
    for path in (ROOT / "refsep/page/static").iterdir():
        assert not re.search(r"https?://(?!www\.w3\.org/2000/svg\")|innerHTML", path.read_text(encoding="ascii")), path


@pytest.mark.parametrize(
    ("name", "sent", "word"),
    [
        *(
            ("run", MARKED | {"options": MARKED["options"] | {key: "b"}}, key)
            for key in ("output", "mask", "save_model")
        ),
        ("learn", MARKED | {"method": "smooth"}, "method"),
        ("learn", MARKED | {"options": {"box": [[900, 0, 5, 5]]}}, "holds none"),
        ("learn", MARKED | {"options": {"box": {"a": 1}}}, "--box"),
        ("learn", MARKED | {"options": MARKED["options"] | {"dark": "a.png"}}, "must be a number"),
        ("image", {"reading": {"flat": "a.png"}}, "no option"),
        ("image", {"image": 1}, "no such image"),
        ("save-mark", {"shapes": [{"role": "../a", "kind": "box", "plane": 0, "points": [[0, 0]] * 3}]}, "a role"),
        ("part", MARKED | WHOLE | {"row": 1}, "no such part"),
        ("part", MARKED | WHOLE | {"plane": "0"}, "whole number"),
        ("tile", WHOLE | {"level": 99}, "no such tile"),
        ("tile", WHOLE | {"level": 0, "channel": -1}, "no channel"),
        ("suggestion", {"plane": 1}, "no plane"),
    ],
)
def test_a_wrong_request_gets_one_line_and_writes_nothing(serve, name, sent, word):
    assert word in asked(serve(saved("a.png", striped())), name, sent, 400)["error"].lower()
    assert os.listdir() == ["a.png"]


def test_every_level_is_the_mean_of_the_image(serve, monkeypatch):
    monkeypatch.setattr(pyramid, "SIDE", 8)
    image = 1e9 + np.random.default_rng(0).random((2, 64, 70, 3))
    image[1, :8, :8] = -9999
    server = serve(saved("a.npy", image), nodata=("-9999",))
    assert asked(server, "image")["top"] == 4
    for level, channel in [(0, 1), (1, -1), (3, 2)]:
        place = {"plane": 1, "channel": channel, "level": level, "row": 0, "col": 0}
        (tile,), step = asked(server, "tile", place)["arrays"], 2**level
        want = image[1, : 8 * step, : 8 * step].reshape(8, step, 8, step, 3).mean((1, 3))
        want = np.where(want < 0, np.nan, want)[..., slice(None) if channel < 0 else [channel]]
        np.testing.assert_allclose(in_units(server, tile.astype(float)), want, atol=1e-5, rtol=0)
    assert asked(server, "tile", place | {"level": 4})["shapes"] == [[4, 5, 1]]


@pytest.mark.parametrize("method", choice.METHODS)
def test_a_try_is_the_commands_own_computation(serve, method):
    server = serve(saved("a.png", image := striped()))
    for more in [{}, {"strength": 0.5}, {}] if method == "separate" else [{}]:
        got = asked(server, "part", {"method": method, "options": MARKED["options"] | more} | WHOLE)
        want = getattr(refsep, method)(image, box=(10, 12, 30, 26), save="score", **more)
        np.testing.assert_allclose(in_units(server, got["arrays"][0][..., 0]), want.residual, atol=1e-3)
        np.testing.assert_allclose(got["arrays"][2][..., 0], want.maps["score"], atol=1e-4)
        assert got["warnings"] == list(want.warnings)


def test_a_part_of_a_large_image_has_the_lines_of_its_whole_plane(serve, monkeypatch):
    monkeypatch.setattr(bench, "WHOLE", 100), monkeypatch.setattr(bench, "PART", 80)
    rng = np.random.default_rng(0)
    image = rng.normal(size=(2, 160, 160)) + 4 * rng.normal(size=(2, 1, 160))
    server, marked = serve(saved("a.npy", image)), MARKED | {"options": {"box": [[8, 8, 64, 64]]}}
    grid = asked(server, "learn", marked)
    assert grid["xs"] == grid["ys"] == [0, 80, 160] and grid["findings"]["lines"]
    got = asked(server, "part", marked | WHOLE | {"plane": 1, "row": 1, "col": 1})["arrays"][0][..., 0]
    np.testing.assert_allclose(
        in_units(server, got), refsep.separate(image, box=(8, 8, 64, 64)).residual[1, 80:, 80:], atol=1e-3
    )


@pytest.fixture
def endless(monkeypatch):
    """The first piece of work to start goes on until it is cancelled."""
    started, learn = threading.Event(), refsep.pipeline.learning.learn

    def stalling(*arguments):
        first = not started.is_set()
        started.set()
        for _ in range(6000 * first):
            progress.current().advance(0)
            time.sleep(0.01)
        return learn(*arguments)

    monkeypatch.setattr("refsep.pipeline.learning.learn", stalling)
    return started


def test_a_newer_request_cancels_an_older_one(serve, endless):
    server = serve(saved("a.png", striped()))
    with ThreadPoolExecutor(1) as pool:
        older = pool.submit(asked, server, "learn", MARKED, 409)
        assert endless.wait(60) and asked(server, "learn", MARKED | {"method": "nlf"})["parameters"]["patch"]
        assert "newer" in older.result()["error"]


def test_a_run_can_be_stopped_and_then_repeated(serve, endless):
    server = serve(saved("a.npy", striped()), output="out")
    asked(server, "run", MARKED)
    assert endless.wait(60) and "going on" in asked(server, "run", MARKED, 400)["error"]
    asked(server, "stop")
    assert ended(server)["status"] == "stopped" and os.listdir() == ["a.npy"]
    asked(server, "run", MARKED)
    run = ended(server)
    assert run["cleaned"] == "out/a.residual.npy" and run["share"] == pytest.approx(1) and part("a", folder="out").any()


def test_what_is_saved_repeats_the_result(serve, cli):
    server = serve(saved("a.npy", np.stack([striped(seed=1), striped()])), output="out")
    options = {"polygon": [[[5, 5], [45, 8], [30, 44]]], "keep_box": [[54, 2, 17, 50]], "plane": 1, "strength": 1.5}
    sent = MARKED | {"options": MARKED["options"] | options}
    drawn = [
        ("pattern", [[10, 12], [40, 12], [40, 38], [10, 38]]),
        ("pattern", *options["polygon"]),
        ("keep", [[54, 2], [71, 2], [71, 52], [54, 52]]),
    ]
    shapes = [{"role": role, "kind": "polygon", "plane": 1, "points": points} for role, points in drawn]
    files = asked(server, "save-mark", {"shapes": shapes})["saved"] | asked(server, "save-model", sent)["saved"]
    assert sorted(os.listdir("out")) == ["a.keep.json", "a.mark.json", "a.model.npz"]
    cli(asked(server, "command", sent)["command"].removeprefix("refsep "))
    cli("separate a.npy --plane 1 --strength 1.5 -o mask --mask", files["--mask"], "--keep", files["--keep"])
    cli("separate a.npy -o model --model", files["--model"])
    for folder in ("mask", "model"):
        np.testing.assert_allclose(part("a", folder=folder), part("a", folder="out"), atol=1e-3)


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
@pytest.mark.parametrize(
    "name",
    [
        'it\'s $HOME `a` "b" *.png',
        "-o.png",
        "two\nlines!\\'%s.png",
        "caf\udce9 \u00e9.png",
        "=a",
        "~",
        "%self",
        "a\\\\b\\",
        "{a,b} (c)",
    ],
)
def test_a_shell_reads_the_command_back_word_for_word(shell, name):
    if not shutil.which(shell):
        assert not os.environ.get("REFSEP_NEEDS_BROWSER"), f"{shell} is needed, and is not on the PATH"
        pytest.skip(f"{shell} is not installed")
    made = choice.Choice.of(MARKED, (name,), {"output": "my results", "nodata": ("-9999", "1e-7")})
    line = f"printf '%s\\000' {made.command()}"
    words = [*map(os.fsdecode, subprocess.run([shell, "-c", line], capture_output=True).stdout.split(b"\0"))][1:]
    assert words[:2] == ["separate", "./" * name.startswith("-") + name] and made.command().isprintable()
    assert words[2:] == ["--box", "10,12,30,26", "-o", "my results", "--nodata", "-9999", "--nodata", "1e-07", ""]


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ("--box 1,1,3,3 holds only 9 pixel(s)", "The box 1,1,3,3 holds only 9 pixel(s)"),
        ("mark a calmer place, or give that to --keep-box", "Mark a calmer place, or draw What to keep on that"),
        ("--follow is expected to gain 4 dB more; try --depth 5", "Follow is expected to gain 4 dB more; try Depth 5"),
        ("say so with --nodata -9999", "Say so with --nodata -9999 (on the command line)"),
        ("a--b.png is cut short", "a--b.png is cut short"),
    ],
)
def test_a_message_names_the_page_s_own_controls(message, words):
    assert wording.reworded(message) == words


def test_the_command_prints_its_address_and_ends_quietly_in_the_middle_of_a_run(cli):
    line = command("mark", saved("a.npy", np.tile(striped(), (30, 30))), "--no-browser")
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as running:
        try:
            assert fetched(running.stdout.readline().strip(), "api/run", json.dumps(MARKED))[0] == 200
            running.send_signal(signal.SIGINT)
            assert running.wait(60) == 0 and running.stderr.read().count("\n") == 1
        finally:
            running.kill()
    assert not list(Path("refsep-out").glob("*"))


def test_what_cannot_be_served_gets_one_line(serve, refusal):
    taken = urlsplit(serve(saved("a.png", striped())).address).port
    refusal(f"mark a.png --no-browser --port {taken}", str(taken), "--port")
    refusal("mark a.png --no-browser -o a.png/out", "cannot be written", "-o")
    refusal("mark a.png --no-browser --mask a.png", "boxes and polygons")
    refusal("mark missing.png --no-browser", "missing.png", "no such file")
