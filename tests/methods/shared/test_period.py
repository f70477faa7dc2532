import numpy as np
import pytest

from refsep.engine.axes import ArraySource, Axes
from refsep.engine.tiles import Canvas, Scale
from refsep.marks.pieces import Piece
from refsep.methods.shared import period


@pytest.mark.parametrize(("length", "angle"), [(3, 0), (7, 0.6), (18, 2)])
def test_a_tones_period_is_measured_across_an_edge(length, angle):
    y, x = np.mgrid[:128, :128]
    image = 0.1 * np.sin(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / length) + 0.3 * (x + y > 150)
    canvas = Canvas(ArraySource(image, Axes.of(image.shape)), 0, Scale(0, 1))
    found = period.measure(canvas, (Piece(10, 10, np.ones((100, 100), bool)),))
    assert found.main == pytest.approx(length, rel=0.1) and found.main <= found.longest < 1.4 * length
