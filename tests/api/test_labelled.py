"""xarray's and Dask's arrays, and a result in a notebook."""

import io

import dask.array
import numpy as np
import pytest
import xarray
from support import opened, striped

import refsep
from refsep.api import labelled

VOLUME = np.array([striped(seed=seed) for seed in range(7)], "f4")
MARK = {"box": (10, 12, 30, 26)}


@pytest.mark.parametrize(
    ("names", "letters"),
    [
        ("y x time", "YXT"),
        ("time lat lon", "TYX"),
        ("band y x", "CYX"),
        ("x y", "XY"),
        ("a b time", "YXT"),
        ("angle row col", "ZYX"),
        ("band y x rgb", "CYXZ"),
        ("time trace", None),
        ("dim_0 dim_1 dim_2", None),
    ],
)
def test_the_names_of_dimensions_are_understood(names, letters):
    assert labelled.letters(tuple(names.split())) == letters


def test_a_labelled_array_comes_back_with_its_labels():
    named = xarray.DataArray(VOLUME, {"time": np.arange(7) / 2}, ("time", "y", "x"), attrs={"units": "K"}).transpose(
        "x", "time", "y"
    )
    mask = xarray.DataArray(np.pad(np.ones((26, 30), bool), [(12, 22), (10, 32)]), dims=("y", "x")).T
    got, wanted = refsep.nlf(named, mask).to_xarray(), refsep.nlf(VOLUME, **MARK)
    assert got.residual.attrs == {"units": "K"} and got.time.equals(named.time) and got.pattern.dims == named.dims
    np.testing.assert_allclose(got.pattern.transpose("time", "y", "x"), wanted.pattern, atol=1e-3)
    assert wanted.to_xarray().residual.dims == ("z", "y", "x")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("separate", MARK | {"depth": 3, "within_box": (0, 0, 40, 60)}),
        ("separate", MARK | {"axes": "YZX", "flat": 200 + VOLUME[:2], "dark": 3, "box": (9, 0, 40, 7)}),
        ("nlmeans", {"depth": 3, "sigma": 3}),
    ],
    ids=["depth", "fields", "denoiser"],
)
@pytest.mark.filterwarnings("ignore::refsep.RefsepWarning")
def test_a_lazy_result_is_the_eager_one(name, options):
    lazy = getattr(refsep, name)(dask.array.from_array(VOLUME, (2, 25, 50)), lazy=True, **options)
    assert isinstance(lazy.residual, dask.array.Array) and "not yet computed" in lazy._repr_html_()
    np.testing.assert_allclose(lazy.residual.compute(), getattr(refsep, name)(VOLUME, **options).residual, atol=0.02)


def test_with_a_model_nothing_is_read_until_it_is_wanted():
    read, model = [], refsep.nlf(VOLUME[0], **MARK).model

    def counted(block):
        read.append(len(block))
        return block

    result = refsep.nlf(
        dask.array.from_array(VOLUME, (2, 60, 72)).map_blocks(counted, meta=VOLUME[:0]), model=model, lazy=True
    )
    assert not read
    np.testing.assert_allclose(result.pattern[3].compute(), refsep.nlf(VOLUME[3], model=model).pattern, atol=1e-4)
    assert read == [2]


def test_a_result_shows_its_preview():
    result = refsep.separate(VOLUME[:2], plane=1, **MARK)
    assert opened(io.BytesIO(result._repr_png_())).shape[1] > 3 * 72 and "expected to gain" in result._repr_html_()
