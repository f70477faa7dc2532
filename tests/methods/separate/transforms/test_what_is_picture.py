"""What looks like the pattern, or lies under it, and must stay."""

import numpy as np
import pytest
from scipy import ndimage
from support import X, Y, cleaned, left, picture, row_offsets

import refsep
from refsep.methods.separate.transforms import mosaic
from sample_data import fields, lookalikes, stripes

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning")


def gained(image, clean, **options):
    return 10 * np.log10(np.var(image - clean) / np.var(refsep.separate(image, **options).residual - clean))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["vessel", "spectra"])
def test_what_lies_along_the_lines_and_is_bolder_than_the_mark_stays(name, seed):
    rng = np.random.default_rng(seed)
    clean = lookalikes.LOOKALIKES[name](rng, 256) + rng.normal(0, 0.006, (256, 256))
    assert gained(clean + rng.normal(0, 0.01, 256), clean, box=(0, 40, 24, 170)) > 1


def test_what_the_mark_holds_goes_however_bold():
    rng = np.random.default_rng(0)
    clean, pulse = lookalikes.echoes(rng, 256) + rng.normal(0, 0.003, (256, 256)), stripes.ringing(rng, 256)
    assert gained(clean + 0.3 * pulse, clean, box=(max(abs(pulse).argmax() - 30, 0), 10, 80, 70)) > 20


@pytest.mark.parametrize("name", ["page", "framed", "railings"])
def test_a_picture_full_of_lines_is_no_pattern_unless_it_is_marked(name):
    assert not refsep.separate(lookalikes.LOOKALIKES[name](np.random.default_rng(3), 288), auto=True).pattern.any()


@pytest.mark.parametrize("change", [lambda v: v + 3 * v.std(), lambda v: 60000 - v], ids=["bias", "negative"])
def test_a_gain_does_not_depend_on_the_files_zero(change, tmp_path):
    made = fields.made("pushbroom", 0, 256)
    image, clean = change(np.array([made.image, made.clean]))
    result = refsep.separate(image, box=made.boxes, save_model=tmp_path / "m.npz")
    gain = 10 * np.log10(np.var(image - clean) / np.var(result.residual - clean))
    assert result.parameters["mixing"] == "multiply" and gain > gained(made.image, made.clean, box=made.boxes) - 1.5
    again = refsep.separate(image, model=tmp_path / "m.npz", tile=100)
    np.testing.assert_allclose(again.pattern, result.pattern, atol=1e-3 * result.pattern.std())


def raw():
    return picture() * np.array([[0.5, 1], [1, 0.7]])[Y % 2, X % 2]


@pytest.mark.parametrize("tile", [None, 51])
def test_a_sensors_mosaic_is_data(tile):
    image = raw() + 0.01 * np.random.default_rng(0).normal(size=(160, 1))
    assert left(image, raw(), cleaned("separate", image, tile=tile)[1]) < 0.55
    assert not cleaned("separate", raw(), tile=tile)[0].pattern.any()


def test_only_a_chequer_that_stands_alone_is_a_mosaic():
    dither = np.random.default_rng(0).normal(0, 0.1, (4, 4))[Y % 4, X % 4]
    others = picture(), picture() + 0.1 * (X % 2), picture() + dither, np.random.default_rng(0).random(Y.shape)
    assert mosaic.is_present(raw()[None]) and not any(mosaic.is_present(each[None]) for each in others)


def test_bare_paper_keeps_its_colour_between_dark_rules():
    rules = np.exp(-(((Y + 0.01 * X) % 21.3 - 10) ** 2))[..., None]
    clean = ndimage.gaussian_filter(picture() + 0.3, 0.3)[..., None] * [250, 245, 230]
    out = cleaned("separate", clean * (1 - rules * [0.4, 0.25, 0.05]))[1]
    assert abs((out - clean)[rules[..., 0] < 1e-3].mean(0)).max() < 1


def test_bad_columns_at_the_very_edge_go():
    image = picture() + 0.01 * row_offsets().T + 0.15 * (X == 0) - 0.12 * (X == 159)
    assert left(image, picture(), cleaned("separate", image)[1], np.s_[:, [0, 159]]) < 0.3
