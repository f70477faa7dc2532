import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from refsep.methods.separate.estimators.stripes import features
from refsep.methods.separate.estimators.stripes.features_kernel import EstimateFeatures
from refsep.methods.separate.estimators.stripes.gradient_features import OCTAVES, GradientFeatures
from refsep.methods.separate.estimators.stripes.robust_gradients import Gradients
from refsep.methods.separate.estimators.stripes.sheet import Sheet


def beside(values, axis, step):
    return values.take(np.arange(values.shape[axis]) + step, axis, mode="clip")


def across(values, sigma):
    return gaussian_filter1d(values, sigma, 0, truncate=3)


def logs(energy):
    return np.log(np.clip(energy, 0, 1e6) + 1e-5) / 4


def bands(gradients):
    weight = across(gradients.own_weight.astype("f8"), 3) + 1e-12
    before = (weight.cumsum(1) - weight / 2) / weight.sum(1, keepdims=True)
    halves = np.sin(np.pi / 2 * before) ** 2, np.sin(np.pi * before) ** 2, np.arange(weight.shape[1]) % 2

    def mean(values, share=1):
        return np.average(values, 1, weight * share)

    controls = ((mean(gradients.soft, half) - mean(gradients.soft, 1 - half)) / 2 for half in halves)
    means = np.c_[mean(gradients.soft), *controls, mean(gradients.slope)]
    blurred = [means, *(across(means, sigma) for sigma in OCTAVES[1:]), 0]
    energies = (across((2 * s * (blurred[k] - blurred[k + 1])) ** 2, 2 * s + 1) for k, s in enumerate(OCTAVES))
    return logs(np.hstack([*energies])).T


def described(lines, blocks):
    rng, sheet = np.random.default_rng(0), Sheet.of(lines, blocks)
    estimates, sizes = np.split(rng.normal(size=(10, lines, blocks)).astype("f4"), 2)
    gradients = Gradients(*estimates, *(abs(sizes) * (sizes > -1)))
    made, fields = (
        features.Features(sheet, Gradients(*sheet.laid(gradients))),
        sheet.laid(rng.normal(size=(2, lines, blocks))).astype("f8"),
    )
    made.update(fields)
    return gradients, sheet.seen(fields), made


@given(st.integers(2, 60), st.integers(2, 12))
def test_the_lines_and_the_plane_are_means_of_their_blocks(lines, blocks):
    gradients, _, made = described(lines, blocks)
    each, cover = made.sheet.seen(made.blocks).astype("f8"), gradients.cover
    means = [np.average(one, 1, shares + 1e-9) for shares in (cover, gradients.own_weight) for one in each]
    of_lines = np.vstack([means, bands(gradients)])
    np.testing.assert_allclose(made.lines[:, :lines], of_lines, atol=1e-3)
    mean = np.average(of_lines, 1, cover.sum(1))
    spread = [2 * np.average((one - middle) ** 2, None, cover) ** 0.5 for one, middle in zip(each, mean, strict=False)]
    np.testing.assert_allclose(made.plane, [*mean, *spread, np.log(lines / 384), np.log(blocks / 16), 1], atol=1e-3)


@given(st.integers(1, 60), st.integers(1, 12))
def test_an_estimate_s_features_against_their_definitions(lines, blocks):
    gradients, (p, s), made = described(lines, blocks)
    got = made.sheet.seen(made.blocks)[-len(EstimateFeatures._fields) :]
    step, change = beside(p, 0, 1) - p, beside(p, 1, 1) - p
    misfit, changes = (gradients.own - step) * (gradients.cover > 0), across(change**2, 2)
    *energies, shortfall = EstimateFeatures(
        misfit=misfit**2,
        near_misfit=across(misfit**2, 2),
        far_misfit=across(misfit**2, 8),
        coherent_misfit=(misfit + beside(misfit, 1, 1) + beside(misfit, 1, -1)) ** 2 / 9,
        broad_misfit=across(misfit, 8) ** 2,
        step=step**2,
        near_step=across(step**2, 2),
        size=p**2,
        near_size=across(p**2, 8),
        contrast=(p - across(p, 2)) ** 2,
        change=change**2,
        near_change=changes,
        changes_beside=beside(changes, 1, 1) + beside(changes, 1, -1),
        departure=(p - p.mean(1, keepdims=True)) ** 2,
        shading=s**2,
        shortfall=across(misfit * step, 2) / np.sqrt(across(misfit**2, 2) * across(step**2, 2) + 1e-8),
    )
    np.testing.assert_allclose(got, [*logs(energies), shortfall], atol=1e-4)


@given(st.integers(1, 60), st.integers(1, 12))
def test_the_gradients_features_against_their_definitions(lines, blocks):
    given, _, made = described(lines, blocks)
    there, place, own_error = given.cover > 0.3, np.arange(lines)[:, None], logs(1 / (given.own_weight + 1e-6))
    seen = np.ma.masked_array(given.own, ~there)
    lasting = (seen.min(1, keepdims=True).clip(0) + seen.max(1, keepdims=True).clip(max=0)).filled(0)
    want = GradientFeatures(
        own_error=own_error,
        line_error=logs(1 / (given.with_line_weight + 1e-6)),
        line_gap=logs((given.with_line - given.own) ** 2),
        soft_gap=logs((given.soft - given.own) ** 2),
        plain_gap=logs((given.plain - given.soft) ** 2),
        slope=logs(given.slope**2),
        near_error=across(own_error, 5),
        near_slope=logs(across(given.slope, 5) ** 2),
        cover=given.cover,
        samples=logs(given.samples + 1),
        boldness=logs((4 * given.own / (given.largest + 1e-6)) ** 2 + 0.01),
        lasting=logs(lasting**2 * there + 0.01),
        border=2 / (1 + np.minimum(place, place[::-1]) / 2) + 0 * own_error,
    )
    np.testing.assert_allclose(made.sheet.seen(made.blocks)[: len(want)], want, atol=1e-4)
