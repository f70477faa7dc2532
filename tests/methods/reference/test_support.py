import numpy as np
import pytest
from skimage import data

import refsep


@pytest.mark.filterwarnings("ignore::refsep.RefsepWarning")
@pytest.mark.parametrize("command", ["nlf", "pnlf", "diffuse"])
def test_the_support_is_where_the_pattern_is_and_not_the_picture_s_edges(command):
    y, x = np.mgrid[:256, :256]
    image = data.camera()[40:296, 130:386] + 25 * np.sin(x + 0.5 * y + (y / 40) ** 2) * (y > 176)
    held = getattr(refsep, command)(image, box=(140, 190, 90, 50), save="support").maps["support"] > 0.5
    assert held[190:240].mean() > 0.8 and held[:160].mean() < 0.03
