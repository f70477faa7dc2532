"""Hum whose phase is each row's own."""

import numpy as np
import pytest
from support import X, Y, left, picture, wave

import refsep
from refsep.engine.axes import ArraySource, Axes
from refsep.engine.tiles import Box, Canvas, Scale
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.sinusoids import carriers
from refsep.methods.separate.estimators.sinusoids.estimator import Sinusoids
from refsep.methods.separate.transforms.domain import ADDS

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning", "error::RuntimeWarning")


def jumping(period, seed=0, shape=X.shape):
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, (shape[0], 1))
    return np.sin(2 * np.pi * np.arange(shape[1]) / period + phases)


def whole(image):
    canvas = Canvas(ArraySource(image.astype("f4"), Axes.of(image.shape, "YX")), 0, Scale(0, 1))
    return Plane.whole(canvas, ADDS).cached()


@pytest.mark.parametrize("along_rows", [True, False])
def test_a_fit_is_drawn_as_its_sum_of_tones(along_rows):
    rng = np.random.default_rng(0)
    amplitudes, frequencies = rng.normal(size=(2, 30, 3, 2)).astype("f4").view("c8")[..., 0], np.array([0.1, 0.23, 0.4])
    lines, along = (np.arange(7, 16), np.arange(11, 31))[:: 1 if along_rows else -1]
    want = (amplitudes[:, lines - 5, None] * np.exp(2j * np.pi * along[:, None] * frequencies)).sum(3).real
    drawn = carriers.CarrierFit(along_rows, frequencies, amplitudes, 5).render(Box(7, 11, 9, 20))
    np.testing.assert_allclose(drawn, want if along_rows else want.swapaxes(1, 2), atol=1e-4)


@pytest.mark.parametrize("turned", [False, True])
def test_two_tones_that_jump_from_line_to_line_are_found_and_go(turned):
    clean, hum = picture(), 0.03 * jumping(4.37) + 0.02 * jumping(9.2, 1)
    clean, hum = (clean.T, hum.T) if turned else (clean, hum)
    found = carriers.find(plane := whole(clean + hum))
    np.testing.assert_allclose(np.sort(1 / found[:, int(not turned)]), [4.37, 9.2], rtol=0.005)
    assert left(clean + hum, clean, clean + hum - carriers.fit(plane, found).render(plane.box)[0]) < 0.15


def test_a_picture_and_stripes_have_no_carriers():
    stripes = np.random.default_rng(0).normal(0, 0.03, X.shape[1])
    assert not any(len(carriers.find(whole(image))) for image in (picture(), picture() + stripes, 0 * X))


def test_an_exact_wave_is_no_carrier_however_strong():
    result = refsep.separate(picture() + 0.2 * wave(0.3, 5.1), kind="waves")
    assert len(result.findings["waves"]) == 1 and "tones" not in result.findings


def test_a_large_plane_is_fitted_patch_by_patch_and_a_carrier_that_has_moved_is_found():
    hum = 0.03 * jumping(5.6, shape=(1150, 1300))
    clean = 0.5 + 0.01 * np.random.default_rng(1).normal(size=hum.shape)
    plane = whole(clean + hum)
    (fitted,) = Sinusoids(np.zeros((0, 2)), carriers=np.array([[0, 1 / 5.3]])).fit(plane)
    assert not plane.held and left(clean + hum, clean, clean + hum - fitted.render(plane.box)[0]) < 0.1


def test_a_model_stores_its_carriers_and_the_log_names_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    faint = picture() + 0.02 * np.random.default_rng(2).normal(size=Y.shape)
    first = refsep.separate(faint + 0.05 * jumping(4.37), kind="waves", save_model="m.npz")
    assert first.findings["tones"] == [{"label": "1", "period": pytest.approx(4.37, abs=0.02), "along": "rows"}]
    other = faint + 0.05 * jumping(4.4, 3)
    assert left(other, faint, refsep.separate(other, model="m.npz").residual) < 0.2
