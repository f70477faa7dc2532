"""`refsep report`, on runs of every shape."""

import csv
import json
import re
import shutil
from base64 import b64decode
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from support import BLUR, BOX, ROOT, log, opened, picture, saved, striped, wave


def table(folder="refsep-out"):
    with open(f"{folder}/report.csv", encoding="utf-8-sig", newline="") as file:
        return [*csv.DictReader(file)]


def pictures(folder="refsep-out"):
    page = Path(folder, "report.html").read_text(encoding="utf-8")
    return [opened(BytesIO(b64decode(each))).astype(float) for each in re.findall(r'base64,([^"]+)', page)]


def test_the_plane_that_stayed_comes_first_and_names_stay_text(cli):
    film = np.array([picture(k) + 0.05 * wave() * (k != 2) for k in range(4)], "f4")
    cli("separate --box 6,6,60,60", saved("film.npy", film), saved("=1+1.npy", film[0]), saved("<i>.npy", film[0]))
    Path("<i>.npy").unlink(), Path("refsep-out/torn.run.json").write_text("{")
    assert "torn.run.json is left out" in cli("report refsep-out").said
    rows, page = table(), Path("refsep-out/report.html").read_text()
    assert (
        [(row["input"], row["plane"]) for row in rows if row["warnings"]]
        == [("film.npy", "2")]
        == [(rows[0]["input"], "2")]
    )
    assert {row["input"] for row in rows} == {"film.npy", "'=1+1.npy", "<i>.npy"} and len(rows) == 6
    assert "<i>" not in page and "&lt;i&gt;.npy" in page and page.count("No picture") == 1 and len(pictures()) == 15
    assert not re.search(r"<script|https?:", page)


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("slices --stack --cleaned-only", 8),
        ("slices --stack --axes YZX", 128),
        ("projections.h5 --axes YZX --format npy", 4),
        ("projections.h5 --axes YZX", 4),
        ("pages.pdf --all-datasets", 2),
        ("pages.pdf --all-datasets --format tif", 2),
        ("pages.pdf --all-datasets --format png", 2),
        ("shots.sgy --gather fldr", 3),
        ("probe.tif --format png", 1),
    ],
)
def test_before_and_after_are_the_same_plane_of_any_kind_of_run(cli, line, count):
    cli(f"smooth --method box --window 1 {ROOT}/sample_data/{line} -o first")
    shutil.move("first", "refsep-out")
    cli("report refsep-out")
    shown = pictures()
    assert len(table()) == count and len(shown) == 3 * min(count, 11)
    assert all(
        abs(before - after).mean() < 1 < before.std() for before, after in zip(shown[::3], shown[1::3], strict=True)
    )


def test_a_large_plane_is_shown_whole_and_at_full_size(cli):
    cli(f"{BLUR} {saved('a.png', striped(700, 1200))}"), cli("report refsep-out")
    assert [each.shape for each in pictures()[::3]] == [(234, 400), (256, 384)]


def test_ten_thousand_planes_make_a_small_page_in_which_a_darkened_one_leads(cli):
    cli(f"separate {saved('a.npy', np.array([striped()] * 2))} {BOX}")
    whole = log("a")
    gains = np.random.default_rng(0).uniform(6, 12, 10_000)
    whole["findings"]["planes"] = [
        {"plane": k, "expected_gain": gain, "brightness_change": -0.11 * (k == 7000), "warnings": []}
        for k, gain in enumerate(gains)
    ]
    Path("refsep-out/a.run.json").write_text(json.dumps(whole))
    cli("report refsep-out")
    assert len(rows := table()) == 10_000 and rows[0]["plane"] == "7000" and rows[1]["plane"] == str(gains.argmin())
    assert Path("refsep-out/report.html").stat().st_size < 150_000


def test_the_logs_of_earlier_releases_have_rows(cli, refusal):
    refusal("report nowhere", "no folder")
    refusal("report .", "no run log")
    shutil.copytree(ROOT / "tests/stored", "stored")
    assert "warning:" not in cli("report stored").said and len(table("stored")) >= 1
