"""A run judges its own mark and result."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support import X, Y, cleaned, log, part, picture, saved, wave

import refsep


@pytest.mark.parametrize("name", ["separate", "nlf", "pnlf", "diffuse"])
def test_a_mark_on_a_photograph_takes_nothing_unless_it_is_trusted(cli, name):
    line = f"{name} {saved('a.png', data.coffee()[40:240, 160:400, 1])} --box 60,40,90,90 --format npy --save score"
    assert "holds no pattern" in cli(line).said and not part("a").any() and part("a", "score").std() > 0.1
    assert log("a")["findings"]["evidence"] < 0 and "--trust-mark" in log("a")["warnings"][0]
    warned = "looks like the picture" in cli(line, "--trust-mark").said
    assert part("a").any() and (warned or part("a").std() < 0.5)
    assert log("a")["findings"]["picture_taken"] > 0.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["separate", "pnlf"])
def test_a_good_result_has_no_warning_and_low_measures(name):
    found = cleaned(name, picture() + 0.05 * wave())[0].findings
    assert found["evidence"] > 3 and found["pattern_left"] < 0.2 and found["picture_taken"] < 0.2


def test_a_pattern_that_stays_is_warned_of_and_sorts_last():
    fine = np.random.default_rng(0).normal(size=160)
    broad = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=160), 3)
    image = picture() + (0.02 * fine)[Y] + (0.3 * broad)[Y] * (X > 75)
    with pytest.warns(refsep.RefsepWarning, match="seems to have stayed"):
        bad = cleaned("nlf", image)[0]
    assert bad.findings["pattern_left"] > 2 * cleaned("nlf", picture() + 0.05 * wave())[0].findings["pattern_left"]


def test_a_strength_below_one_is_meant_to_leave_some():
    assert not cleaned("separate", picture() + 0.05 * wave(), strength=0.3)[0].warnings


def test_only_the_label_without_a_pattern_is_named():
    image = picture() + 0.05 * wave() * (Y < 75)
    with pytest.warns(refsep.RefsepWarning):
        result = refsep.separate(image, box=[(6, 6, 60, 60), (100, 100, 50, 50)], each_label=True)
    assert [text[:24] for text in result.warnings] == ["2: the mark holds no pat"]
    assert result.patterns["1"].any() and not result.patterns["2"].any()
