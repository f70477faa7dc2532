import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import painted

from refsep.marks import shapes
from refsep.marks.pieces import Piece


@given(st.integers(0, 10**6), st.integers(3, 9))
def test_a_pixel_is_in_a_polygon_when_a_ray_from_its_centre_crosses_it_an_odd_number_of_times(seed, corners):
    ring, (y, x) = np.random.default_rng(seed).uniform(-8, 30, (corners, 2)), np.mgrid[:20, :24] + 0.5
    want = np.zeros(y.shape, bool)
    for (x0, y0), (x1, y1) in zip(ring, np.roll(ring, 1, 0), strict=True):
        want ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    assert np.array_equal(painted(filter(None, [shapes.polygon([ring], y.shape)]), y.shape), want)


@given(st.lists(st.tuples(*[st.integers(0, 25)] * 2, *[st.integers(1, 20)] * 2), min_size=1, max_size=6))
def test_overlapping_pieces_mark_each_pixel_once(boxes):
    pieces = [Piece(top, left, np.ones((rows, cols), bool)) for top, left, rows, cols in boxes]
    assert np.array_equal(painted(shapes.united(pieces)), painted(pieces) > 0)
