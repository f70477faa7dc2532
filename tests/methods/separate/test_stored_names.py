"""What a model of `separate` is called in its file."""

import json

import numpy as np
import pytest
from support import MARK, ROOT, X, Y, picture, row_offsets, wave

import refsep
from refsep.methods.separate.stored_names import STORED

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning")
RELEASED = {
    *(
        "calm",
        "plain",
        "context",
        "area",
        "patterned",
        "spacing",
        "contrast",
        "bold",
        "roughness",
        "hues",
        "lift",
        "kept",
    ),
    *("courses", "frequencies", "sufficient", "boldest", "template", "marked_contrast", "plate"),
    *("reference_size", "marked_pixels", "thinned", "evidence", "wavelength", "along_rows", "along_columns"),
    *("mark_measures", "mark_box", "negative", "mosaic"),
}


def test_every_mode_is_stored_under_its_released_names_and_comes_back_as_it_was(tmp_path):
    moire = picture()[..., None] + 0.05 * (wave(0.5, 7) * (Y < 100) * np.cos(X / 70))[..., None] * [1, -0.2, -0.8]
    names = set()
    for image, options in [
        (moire, {"follow": True, "keep_box": (100, 110, 40, 40)}),
        (picture() + 0.04 * row_offsets(), {"fixed": True}),
    ]:
        first = refsep.separate(image, box=MARK, save_model=tmp_path / "m.npz", **options)
        assert np.array_equal(refsep.separate(image, model=tmp_path / "m.npz").pattern, first.pattern)
        names |= {*first.model.patterns[0].arrays, *first.model.patterns[0].facts}
    assert names == RELEASED | {"levels", "most_blocks"} and set(STORED.values()) <= RELEASED


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda item: item["facts"].update(spacing=0), "'spacing' is 0"),
        (lambda item: item["facts"].update(boldest=-1), "'boldest' is -1"),
        (lambda item: item["facts"].pop("boldest"), "lacks 'boldest'"),
        (lambda item: item["arrays"].pop("calm"), "lacks 'calm'"),
        (lambda item: item["arrays"].pop("courses"), "lacks 'courses'"),
    ],
)
def test_a_damaged_part_is_named_as_the_file_names_it(tmp_path, damage, words):
    with np.load(ROOT / "tests/stored/v2/separate-lines.npz") as stored:
        header = json.loads(stored["header"].tobytes())
        damage(header["patterns"][0])
        np.savez(tmp_path / "m.npz", **(dict(stored) | {"header": np.frombuffer(json.dumps(header).encode(), "u1")}))
    with pytest.raises(refsep.RefsepError, match=words):
        refsep.Model.load(tmp_path / "m.npz")
