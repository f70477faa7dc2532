import numpy as np
import pytest
from support import MARK, striped

import refsep
from refsep.pipeline.nodata_screen import Screen

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning")
STACK = np.array([np.roll(striped(60, 1100), k, 1) for k in range(3)], "f4")
STACK[1, 20:24, 540:560] = np.nan


@pytest.mark.parametrize("name", ["separate", "diffuse"])
def test_whole_planes_give_what_their_tiles_do(name):
    model = getattr(refsep, name)(STACK[0], box=MARK).model
    whole, tiled = (getattr(refsep, name)(STACK, model=model, axes="ZYX", tile=tile) for tile in (None, 1024))
    np.testing.assert_array_equal(whole.pattern, tiled.pattern)
    assert whole.findings == tiled.findings and np.nanstd(whole.pattern) > 1


@pytest.mark.parametrize(("name", "readings"), [("separate", 3), ("nlf", 6)])
def test_a_plane_or_a_tile_is_screened_once(monkeypatch, name, readings):
    model, examine, screened = getattr(refsep, name)(STACK[0], box=MARK).model, Screen._examine, []

    def counted(screen, plane, box):
        screened.append(bool(screen.line_width))
        return examine(screen, plane, box)

    monkeypatch.setattr(Screen, "_examine", counted)
    getattr(refsep, name)(np.nan_to_num(STACK, nan=100), model=model, axes="ZYX")
    assert sum(screened) == readings
