"""The functions' signatures, docstrings and refusals."""

import doctest
import inspect
import re
import subprocess
import sys
import typing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage
from support import ROOT, box_mask, striped

import refsep
from refsep.api import embedding
from refsep.cli import main
from refsep.options import COMMANDS, OPTIONS, Choice, switch

FOR_FILES = {
    "images",
    "dataset",
    "recursive",
    "output",
    "format",
    "float",
    "skip_existing",
    "scheduler",
    "color_by",
    "column",
    *("cleaned_only", "all_datasets", "stack", "gather", "no_flat"),
}
FOR_THE_SHELL = {"config", "quiet", "verbose"}


def keywords(name):
    parameters = list(inspect.signature(getattr(refsep, name)).parameters.values())[1:]
    return {parameter.name: parameter for parameter in parameters}


@pytest.mark.parametrize("name", COMMANDS)
def test_signatures_and_flags_are_in_step(name):
    flags = {parameter.name for parameter in main.commands[name].params} - FOR_FILES - FOR_THE_SHELL
    assert set(keywords(name)) == flags | ({"lazy"} if name != "embed" else set())
    for key, parameter in keywords(name).items():
        assert parameter.default is None and (parameter.kind is parameter.KEYWORD_ONLY or key == "mask")
        kinds = typing.get_args(parameter.annotation)
        assert len(kinds) > 1 and typing.Any not in kinds and object not in kinds
        if key in OPTIONS and isinstance(OPTIONS[key].parse, Choice):
            assert typing.get_args(kinds[0]) == OPTIONS[key].parse.words
        if key in OPTIONS and OPTIONS[key].parse is switch:
            assert kinds[0] is bool


def test_the_overloads_of_embed_have_its_keywords():
    named = {
        key: p.annotation for key, p in keywords("embed").items() if key not in ("mask", "box", "polygon", "model")
    }
    assert named == embedding.Options.__annotations__


@pytest.mark.parametrize("name", [*COMMANDS, "ReferenceEmbedding"])
def test_a_docstring_describes_every_parameter_and_no_other(name):
    function = getattr(refsep, name)
    section = re.search(r"(?s)Parameters\n-+\n(.*?)\n\n", inspect.getdoc(function))[1]
    described = [key for line in section.splitlines() if not line.startswith(" ") for key in line.split(", ")]
    assert sorted(described) == sorted(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", [*COMMANDS, "Model", "ReferenceEmbedding"])
def test_a_docstrings_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(getattr(refsep, name).__doc__, {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def test_mypy_knows_the_keywords(tmp_path):
    pytest.importorskip("mypy")
    lines = [
        "separate([[1]], box=(1, 2, 3, 4), strength=2).model.save('m')",
        "separate([[1]], strenght=2)",
        "smooth([[1]], method='median')",
        "embed([[1]], seed=1).coordinates, refsep.embed([[1]], box='1,2,3,4').maps",
        "embed([[1]], dimension=1)",
    ]
    (tmp_path / "use.py").write_text("import refsep\n" + "".join(f"refsep.{line}\n" for line in lines))
    line = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "use.py"]
    said = subprocess.run(line, cwd=ROOT, capture_output=True, text=True).stdout
    assert set(re.findall(r"use.py:(\d+): error", said)) == {"3", "4", "6"}, said


BOX = box_mask()
RAMP = BOX * np.linspace(0.05, 1, 72)
BLURRED = ndimage.gaussian_filter(1.0 * BOX, 3)
AREAS = 0.2 * BOX + 0.9 * box_mask(x=45, width=20)
RIMMED = AREAS + (AREAS == 0) * ndimage.binary_dilation(AREAS) * np.random.default_rng(0).random(BOX.shape)


@pytest.mark.parametrize(
    ("mask", "meant"),
    [
        (0.3 * BOX, BOX),
        (np.where(BOX, -2.5, np.nan), BOX),
        (AREAS, AREAS != 0),
        (RIMMED, AREAS != 0),
        (RAMP, np.greater(RAMP, RAMP.max() / 2)),
        (BLURRED, np.greater(BLURRED, BLURRED.max() / 2)),
        (RAMP[::4, ::4].repeat(4, 0).repeat(4, 1), BOX[::4, ::4].repeat(4, 0).repeat(4, 1)),
    ],
    ids=["flat", "negative", "two areas", "two areas with rims", "a ramp", "a blurred stroke", "enlarged"],
)
def test_a_float_mask_marks_what_the_docstring_says(mask, meant):
    assert np.array_equal(*(refsep.separate(striped(), given).pattern for given in (mask, meant)))


def test_a_warning_points_at_the_callers_line():
    points = np.random.default_rng(0).normal(size=(20, 3)) + 1000 * (np.arange(20) % 2)[:, None]
    with pytest.warns(refsep.RefsepWarning) as raised:
        refsep.nlf(striped(), np.ones((60, 72), bool))
        refsep.embed(points)
    assert [warning.filename for warning in raised] == [__file__] * 2


def test_importing_the_package_loads_nothing_heavy_and_a_function_no_scikit_learn():
    code = "import sys, refsep; assert 'numpy' not in sys.modules; refsep.embed; assert 'sklearn' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_functions_can_be_called_from_several_threads():
    def work(name):
        return getattr(refsep, name)(striped(), box_mask()).pattern

    names = ["separate", "nlf", "pnlf", "diffuse"] * 2
    with ThreadPoolExecutor(4) as pool:
        for name, pattern in zip(names, pool.map(work, names), strict=True):
            np.testing.assert_allclose(pattern, work(name), atol=1e-4)


def test_the_functions_refuse_as_the_command_does():
    with pytest.raises(refsep.UsageError, match="no option 'epsilom'"):
        refsep.nlf(striped(), box_mask(), epsilom=1)
    with pytest.raises(refsep.RefsepError, match=r"\(9, 9\)"):
        refsep.nlf(striped(), np.ones((9, 9)))
    with pytest.raises(refsep.RefsepError, match="complex"):
        refsep.nlmeans(striped() * 1j)
    with pytest.raises(refsep.UsageError, match="belongs to the command"):
        refsep.nlmeans(striped(), output="here")
    with pytest.raises(refsep.UsageError, match="no option 'mask'"):
        refsep.smooth(striped(), mask=box_mask())
    with pytest.raises(refsep.UsageError, match="must be a"):
        refsep.nlf(striped(), model=3)
    with pytest.raises(refsep.UsageError, match="mark the pattern"):
        refsep.embed(striped(), box=[])
    for wrong in ([], [False] * 60, [60], [0.5]):
        with pytest.raises(refsep.UsageError, match="indices from 0 to 59"):
            refsep.embed(striped(), reference=wrong)
