"""The command as a newcomer meets it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import BOX, ROOT, box_mask, process, saved, striped

from refsep.cli import main
from refsep.options import COMMANDS


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("nlf a.png", 2, ["--mask"]),
        (f"nlf {BOX}", 2, ["name an image"]),
        (f"nlf missing.png {BOX}", 1, ["missing.png", "no such file"]),
        ("nlf a.png --mask missing.png", 1, ["mask missing.png"]),
        ("nlf a.png --mask small.png", 1, ["9x8", "72x60"]),
        ("nlf a.png --mask empty.png", 1, ["empty.png", "empty"]),
        ("nlf a.png --box 90,0,5,5", 1, ["--box 90,0,5,5", "72x60"]),
        ("nlf a.png --box 1,2,3", 2, ["X,Y,W,H"]),
        ("nlf a.png --polygon '1,2 3,4'", 2, ["corners"]),
        (f"nlf a.png {BOX} --patch 4", 2, ["odd"]),
        (f"nlf a.png {BOX} --patch 1003", 2, ["1001"]),
        (f"nlf a.png {BOX} --epsilon -1", 2, ["--epsilon", "above"]),
        (f"nlf a.png {BOX} --range 5,5", 2, ["LO below HI"]),
        (f"nlf a.png {BOX} --save eigenfunctions", 2, ["can save"]),
        (f"nlf a.png {BOX} --float --format png", 2, ["cannot hold"]),
        (f"nlf a.png {BOX} --format sgy", 1, ["headers"]),
        (f"nlf a.png {BOX} --axes ZYX", 1, ["3 axes"]),
        (f"nlf a.png {BOX} --plane 1", 1, ["--plane"]),
        (f"nlf a.png {BOX} --model m.npz", 2, ["--model"]),
        (f"nlf a.png {BOX} --epsilom 1", 2, ["--epsilon"]),
        (f"diffuse a.png {BOX} --clusters 3", 2, ["--kernel textons"]),
        ("diffuse wide.png --box 0,0,200,60 --literal", 1, ["at most 8000", "--literal"]),
        ("nlf wide.png --box 0,0,200,60 --literal --patch 201", 1, ["too many", "--patch"]),
        (f"nlf holes.npy {BOX}", 1, ["no-data"]),
        (f"separate holes.npy {BOX}", 1, ["no-data"]),
        ("smooth a.png --method bilateral --patch 5", 2, ["--patch"]),
        (f"diffuse a.png {BOX} --literal --epsilon 1e-12", 1, ["--epsilon", "rounding"]),
        ("nlmeans a.png --range 0,1e-9", 1, ["--range"]),
        (f"nlf a.png {BOX} --save-model nothing", 2, ["folder"]),
        ("smooth nothing", 1, ["holds no images"]),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(refusal, line, code, words):
    Path("nothing").mkdir()
    made = {"a.png": striped(), "wide.png": striped(60, 200), "small.png": striped(8, 9), "empty.png": 0 * striped()}
    for name, array in (made | {"holes.npy": np.where(box_mask(), np.nan, striped())}).items():
        saved(name, array)
    assert refusal(line, *words) == code


def test_verbose_adds_the_traceback(cli):
    assert "Traceback" in cli("-v nlmeans missing.png", check=False).said


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_in_the_help_run(cli, name):
    for sample in (ROOT / "sample_data").glob("*.*"):
        shutil.copy(sample, ".")
    examples = re.findall(r"^\s*refsep (.*)", main.commands[name].help, re.MULTILINE)
    assert examples
    for line in examples:
        assert "1 done" in cli(line).said


def loaded_by(code):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    return set(
        subprocess.run([sys.executable, "-c", report + code], capture_output=True, text=True, check=True).stdout.split()
    )


def test_only_what_is_needed_is_imported(cli):
    assert "numpy" not in loaded_by("import refsep.cli; refsep.cli.exit_code(['nlf', '--help'])")
    cli(f"nlf {saved('a.png', striped())} {BOX}")
    loaded = loaded_by(f"import refsep.cli; refsep.cli.exit_code('nlf a.png {BOX}'.split())")
    assert "numpy" in loaded and not loaded & {"numba", "scipy", "dask", "distributed", "sklearn", "rich", "matplotlib"}


def test_shell_completion():
    asked = {"_REFSEP_COMPLETE": "bash_complete", "COMP_WORDS": "refsep separate --str", "COMP_CWORD": "2"}
    assert process(env=os.environ | asked).stdout.strip() == "plain,--strength"
