"""Shrinking a fitted plane."""

import numpy as np

from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.sinusoids.demodulation import SinusoidFit
from refsep.methods.separate.rendering.fitted_plane import FittedPlane
from refsep.methods.separate.transforms.domain import ADDS

FINE_AND_BROAD = SinusoidFit(np.array([[0, 0.5], [1 / 4000, 0]]), np.ones((1, 2), complex), np.ones(2))


def test_equal_shares_scale_the_whole():
    shrunk = FittedPlane(ADDS, (FINE_AND_BROAD,)).shrunk(np.full(6, 0.4))
    assert shrunk.share == 0.4 and shrunk.components[0] is FINE_AND_BROAD


def test_unequal_shares_weigh_each_octave():
    shrunk = FittedPlane(ADDS, (FINE_AND_BROAD,)).shrunk(np.array([1.0, 1, 1, 0, 0, 0]))
    assert shrunk.share == 1
    np.testing.assert_allclose(shrunk.components[0].render(Box(0, 0, 1, 4)), [[[1, -1, 1, -1]]], atol=1e-3)
