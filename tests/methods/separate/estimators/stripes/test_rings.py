"""Rings as a reconstruction makes them."""

import warnings

import numpy as np
import pytest

import refsep
from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.stripes.geometry import Geometry
from refsep.methods.separate.estimators.stripes.resampling import Grid
from refsep.methods.separate.select import choose
from sample_data import reconstruction

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning", "error::RuntimeWarning")
SIDE = 192
Y, X = np.mgrid[:SIDE, :SIDE] - SIDE // 2
RADIUS, ANGLE = np.hypot(Y, X), np.arctan2(Y, X)


def test_a_whole_ring_has_no_seam():
    box = Box(0, 0, SIDE, SIDE)
    grid = Grid.of(Geometry(0.0, (SIDE / 2, SIDE / 2), rings=True), box)
    blocks = np.sin(grid.t).reshape(grid.blocks, grid.block).mean(1)
    drawn = grid.render(np.tile(blocks, (1, len(grid.u), 1)), box)[0]
    assert abs(drawn - np.sin(ANGLE))[RADIUS > 0].max() < 0.03
    np.testing.assert_allclose(blocks @ grid.interpolation(grid.t), np.sin(grid.t), atol=0.03)


def slice_with_rods(seed):
    rng = np.random.default_rng(seed)
    return reconstruction.rods(rng, SIDE) + rng.normal(0, 0.004, RADIUS.shape)


@pytest.mark.parametrize("told", [{"box": (66, 48, 60, 40), "follow": True}, {"kind": "rings"}], ids=["box", "kind"])
def test_two_bold_rings_of_half_a_turn_go_though_they_fill_little_of_the_mark(told):
    errors = np.zeros(2 * SIDE + 1)
    errors[[SIDE + 34, SIDE - 55]] = 1
    polar = reconstruction.backprojected(errors, np.arange(2048) >= 1024, SIDE)
    rings = polar[RADIUS.round().astype(int), (ANGLE / (2 * np.pi) % 1 * 2048).astype(int)]
    clean, rings = slice_with_rods(0), 0.6 * rings / abs(rings).max()
    result = refsep.separate(clean + rings, **told)
    assert np.var(result.residual - clean) < 0.25 * np.var(rings)


@pytest.mark.parametrize("seed", range(4))
def test_a_round_specimen_keeps_its_rim(seed):
    clean = slice_with_rods(seed)
    assert abs(refsep.separate(clean, kind="rings").pattern).max() < 0.02


def test_a_mark_that_gains_nothing_is_told_of_even_a_small_gain_by_following(monkeypatch):
    monkeypatch.setattr(choose, "_gain_by_following", lambda *given: 2.0)
    clean = 0.5 + np.random.default_rng(0).normal(0, 0.01, RADIUS.shape)
    with pytest.warns(refsep.RefsepWarning, match="--follow is expected to gain 2 dB"):
        assert not refsep.separate(clean, box=(20, 20, 60, 60)).pattern.any()
    with warnings.catch_warnings(action="error"):
        assert refsep.separate(clean + 0.1 * np.sin(0.7 * X + 0.3 * Y), box=(20, 20, 60, 60)).pattern.any()
