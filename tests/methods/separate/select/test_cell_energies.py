import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from refsep.engine.tiles import Box
from refsep.methods.separate.select import cell_energies
from refsep.methods.separate.select.regions import Region


@given(st.integers(1, 3), st.integers(2, 70), st.integers(2, 70), st.booleans())
def test_against_a_plain_pyramid(channels, rows, cols, holed):
    both = np.random.default_rng(0).normal(1, 1, (2, channels, rows, cols)).astype("f4")
    known = np.indices((rows, cols)).sum(0) >= holed * rows // 2
    got = cell_energies.measure([Region(*both, known, Box(0, 0, rows, cols))])
    more = [(0, -rows % 16), (0, -cols % 16)]
    both = np.pad(both - both[..., known].mean(2)[..., None, None], [(0, 0), (0, 0), *more], "reflect")
    down, across = np.array(both.shape[2:]) // 16
    cover = np.pad(known, more).reshape(down, 16, across, 16).sum((1, 3))
    for level, side in enumerate((16, 8, 4, 2, 1, 1)):
        smooth = gaussian_filter(both, (0, 0, 1, 1), mode="mirror", truncate=3) * (level < 5)
        p, r = both - smooth
        want = np.reshape([p * p, r * r, p * r], (3, channels, down, side, across, side)).mean((1, 3, 5))
        np.testing.assert_allclose(got[:, level], want[:, cover >= cover.max() / 2], rtol=1e-3, atol=1e-6)
        both = smooth[..., ::2, ::2] if level < 4 else smooth


def test_several_regions_give_the_cells_of_each():
    rng, rows = np.random.default_rng(0), np.indices((40, 50))[0]
    regions = [
        Region(*rng.normal(size=(2, 2, 40, 50)).astype("f4"), rows >= top, Box(0, 0, 40, 50)) for top in (0, 40, 20)
    ]
    each = [cell_energies.measure([region]) for region in regions]
    assert [part.shape[2] for part in each] == [9, 0, 6]
    np.testing.assert_array_equal(cell_energies.measure(regions), np.concatenate(each, 2))
