"""An array that is decoded on demand gives what a plain one would, and decodes little twice."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from refsep.files import lazy, raw
from refsep.files.lazy import Lazy

ARRAY = np.arange(6 * 40 * 9).reshape(6, 40, 9)
PLACES = st.integers(0, 5) | st.builds(slice, st.none() | st.integers(0, 8), st.none() | st.integers(0, 50))


@given(
    st.lists(st.tuples(PLACES, PLACES, PLACES), max_size=6), st.tuples(*[st.integers(1, 12)] * 3), st.integers(1, 9000)
)
def test_any_slices_in_any_order(monkeypatch, indices, grain, room):
    monkeypatch.setattr(lazy, "SLAB_BYTES", room)
    chunked = Lazy(ARRAY.shape, ARRAY.dtype, ARRAY.__getitem__, grain)
    framed = Lazy.of_frames((6,), (40, 9), ARRAY.dtype, ARRAY.__getitem__)
    for index in (index for index in indices if any(isinstance(at, slice) for at in index)):
        assert np.array_equal(chunked[index], ARRAY[index]) and np.array_equal(framed[index], ARRAY[index])


def test_sinograms_share_the_decoding_of_their_projections(monkeypatch):
    monkeypatch.setattr(lazy, "SLAB_BYTES", 10 * ARRAY[:, 0].nbytes)
    monkeypatch.setattr(lazy, "SLAB_BLOCKS", 1)
    fetched = []
    array = Lazy(ARRAY.shape, ARRAY.dtype, lambda index: fetched.append(index[1]) or ARRAY[index], (1, 40, 9))
    assert all(np.array_equal(array[:, row, :], ARRAY[:, row]) for row in range(40))
    assert fetched == [slice(start, start + 10) for start in range(0, 40, 10)]


def test_statistics_are_those_of_the_data():
    values = np.random.default_rng(0).normal(1e4, 1, 2**21 + 999) + np.arange(2**21 + 999) / 1e6
    values[:5], values[-7:] = np.nan, -1
    data = values[5:-7]
    np.testing.assert_allclose(raw.statistics(values, -1), [data.min(), data.max(), data.mean(), data.std()])
    assert raw.statistics(values[:5]) is None
