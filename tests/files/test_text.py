import csv
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BOX, ROOT, log, saved, striped

from refsep import UsageError
from refsep.files import text
from refsep.options import COMMANDS, OPTIONS
from refsep.request import RUN_OPTIONS, request

words = st.text("abé漢 =+-@'\",;", min_size=1, max_size=8).map(str.strip).filter(bool)
numbers = st.floats(-1e6, 1e6)


@given(
    st.lists(words, min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_encodings_and_line_endings_read_the_same(lines, encoding, ending):
    assert text.decoded(ending.join(lines).encode(encoding)) == "\n".join(lines)


@given(st.lists(st.tuples(words, numbers), min_size=1, max_size=6), st.sampled_from(",;\t"))
def test_tables_round_trip(rows, delimiter):
    stream = io.StringIO()
    cells = [(text.as_cell(name), repr(value).replace(".", "." if delimiter == "," else ",")) for name, value in rows]
    csv.writer(stream, delimiter=delimiter).writerows([("name", "value"), *cells])
    header, *back = text.parse_table(text.decoded(stream.getvalue().encode()))
    assert header == ["name", "value"] and not any(name[0] in "=+-@" for name, _ in back)
    assert [(text.from_cell(name), text.number(value)) for name, value in back] == rows


@given(
    st.text("0123456789,.x -einfa", max_size=12)
    | st.lists(st.integers(-3, 9), max_size=5)
    | st.floats()
    | st.booleans()
)
def test_an_option_takes_a_value_for_good_or_refuses_it_by_name(value):
    for name, option in (OPTIONS | RUN_OPTIONS).items():
        try:
            canonical = option.value(name, value)
        except UsageError as error:
            assert str(error).startswith("--" + name.replace("_", "-"))
        else:
            assert option.value(name, canonical) == canonical


@pytest.mark.parametrize("box", ["1,2,3,4", ["1,2,3,4"], (1, 2, 3, 4), [[1, 2, 3, 4]]])
def test_one_box_or_a_list_of_them(box):
    assert request("nlf", {"box": box}).box == ((1, 2, 3, 4),)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_is_read_as_saved_and_flags_win(cli, encoding):
    Path("c.toml").write_bytes(
        'literal = true\r\n\r\npatch = "3x5"\r\nepsilon = 0,25\r\nbox = [1, 1, 9, 9]\r\ndelta = 1\r\n'.encode(encoding)
    )
    cli(f"nlf {saved('a.png', striped())} --config c.toml --delta 0 {BOX}")
    assert log("a")["requested"] == {
        "box": [[10, 12, 30, 26]],
        "literal": True,
        "patch": [3, 5],
        "epsilon": 0.25,
        "delta": 0,
    }
    cli("nlf a.png --config c.toml --no-literal")
    assert not log("a")["parameters"]["literal"]


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (b"epsilom = 1", "'epsilom'"),
        (b"patch = ", "TOML"),
        (b"label = '\xe9'", "UTF-8"),
        (b'command = "pnlf"', "pnlf"),
        (b"{}", "run log"),
    ],
)
def test_a_bad_config_is_wrong_usage(refusal, content, word):
    Path("c.toml").write_bytes(content)
    assert refusal(f"nlf a.png {BOX} --config c.toml", "c.toml", word) == 2


@pytest.mark.parametrize("preset", sorted((ROOT / "configs").glob("figure*.toml")), ids=lambda path: path.stem)
def test_every_preset_runs(cli, preset):
    (name,) = set(preset.stem.split("-")) & set(COMMANDS)
    cli(f"{name} {saved('a.png', striped())} --box 10,12,20,15 --config", preset)
    assert log("a")["parameters"]["literal"] and "patch" in log("a")["requested"]


@pytest.mark.parametrize(
    "cells",
    [
        ["1204", "-350", "", "12"],
        ["1,204", "-350", "NA", "12"],
        ["1,204.0", "\u2212350.0", "#N/A", "12.0"],
        ["1.204,0", "-350,0", "-", "12,0"],
        ["1\xa0204,00", "-350,00", "null", "12,00"],
        ["\uff11204", "(350)", "?", "12"],
        ["1204", "350-", "n/a", "12"],
        ["1'204.0", "-350", "NaN", "12 %"],
    ],
)
def test_a_column_of_numbers_however_it_is_spelt(cells):
    np.testing.assert_array_equal(text.numbers(cells), [1204, -350, np.nan, 12])


def test_a_decimal_comma_is_not_taken_for_thousands():
    assert text.numbers(["1,204", "3,500"]) == [1.204, 3.5] and text.numbers(["1,204", "0,5", "7"]) == [1.204, 0.5, 7]
