import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.signal import correlate

from refsep.jit.buffers import CHUNK, buffered, round_up
from refsep.numerics.patches import Patches
from refsep.numerics.responses import each_block

sides, lengths = st.integers(1, 70), st.integers(1, 150)


@given(sides, sides, lengths, lengths, st.integers(1, 3), st.integers(1, 35))
@example(1, 101, 1, 200, 1, 2)
@example(101, 1, 300, 1, 1, 2)
def test_every_response_is_the_plain_correlation(tall, wide, rows, cols, channels, count):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(channels, rows + tall - 1, cols + wide - 1))
    filters, bias = rng.normal(size=(count, channels, tall, wide)), rng.normal(size=count)
    got = np.full((count, rows, round_up(cols)), np.nan)

    def keep(responses, down, across):
        got[:, down, across] = responses.reshape(count, -1, CHUNK)

    each_block(Patches(buffered(values), (tall, wide)), filters.reshape(count, -1), bias, keep)
    want = [correlate(values, one, "valid", "fft")[0] + level for one, level in zip(filters, bias, strict=True)]
    np.testing.assert_allclose(got[..., :cols], want, atol=1e-5 * filters[0].size ** 0.5 + 1e-5)
