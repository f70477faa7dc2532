from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from refsep.engine.tiles import Box, Canvas, Scale


class Counted:
    def __init__(self, values):
        self.values, self.shape, self.reads = values, values.shape, 0

    def read(self, plane, rows, cols):
        self.reads += 1
        return self.values[plane, rows, cols]


@given(st.lists(st.integers(0, 19), min_size=5, max_size=5), st.sampled_from([0, 1, 14]))
def test_a_tile_cut_from_a_held_plane_is_that_of_a_fresh_one(sizes, hole):
    values = np.random.default_rng(0).random((2, 40, 50, 2), "f4")
    values[:, :, 20 : 20 + hole, 0] = np.nan
    (top, left, rows, cols, margin), source = sizes, Counted(values)
    canvas, box = Canvas(source, 0, Scale(0, 2)).holding(), Box(top, left, rows + 1, cols + 1)
    for changes in ({}, {"plane": 1}, {"scale": Scale(0, 1)}, {"source": Counted(values[::-1])}):
        canvas.tile(Box(0, 0, 40, 50)).values[...] = 0
        reads, tile = source.reads, replace(canvas, **changes).tile(box, (margin, margin))
        assert changes or hole > 1 or source.reads == reads
        fresh = replace(canvas, held=None, **changes).tile(box, (margin, margin))
        np.testing.assert_allclose(tile.values, fresh.values, atol=1e-6)
        np.testing.assert_equal((tile.missing, tile.known), (fresh.missing, fresh.known))
