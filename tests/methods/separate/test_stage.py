import itertools

import numpy as np
import pytest
from support import striped

from refsep.methods.separate import cascade, signature
from refsep.methods.separate import stage_kernel as sorting
from training import gradients


def example(channels):
    values, known = np.moveaxis(striped(50, 70, channels), 2, 0) / np.float32(255), np.ones((50, 70), bool)
    detail = cascade.detail(values, known)
    window = signature.soft_window(np.pad(np.ones((30, 30), bool), ((10, 10), (10, 30))))
    return signature.measure([(detail, window)], detail, known), detail, known


def dense_changes(state, rows, bias, weights, missing):
    """One window of (channels, pattern memory residual, n, n), with exact logarithms and roots."""
    n = state.shape[-1]
    window = np.outer(*[signature.taper(n)] * 2)
    p, q, r = np.fft.fft2(state * window).swapaxes(0, 1) * 2 / n
    level, floor, weight = rows.reshape(-1, n, 3).transpose(2, 0, 1)

    def energy(a, b):
        return (a * b.conj()).real.sum(0) + (a is b) * signature.full_plane(floor)

    def smooth(e, step):
        return sum(np.roll(e, (step * y, step * x), (0, 1)) for y, x in itertools.product((-1, 0, 1), repeat=2)) / 9

    def log(e):
        return (np.log2(e) - signature.full_plane(level)) / 8

    pp, rr, qq, pr = energy(p, p), energy(r, r), energy(q, q), energy(p, r)
    a, b, c = smooth(pp, 1), smooth(rr, 1), smooth(pr, 1)
    features = [
        log(pp),
        log(rr),
        pr / (pp * rr) ** 0.5,
        log(qq),
        energy(q, p) / (qq * pp) ** 0.5,
        energy(q, r) / (qq * rr) ** 0.5,
    ]
    features += [log(a), log(b), c / (a * b) ** 0.5, log(smooth(a, 2)), log(smooth(b, 2)), log(a + b + 1.99 * c)]
    x = np.array(features)[:, : n // 2 + 1].reshape(12, -1).T
    pooling, first, second, third = np.split(weights, [sorting.FIRST_AT, sorting.SECOND_AT, sorting.THIRD_AT])
    hidden = np.r_[weight.ravel() @ x, x.mean(0), missing] @ pooling.reshape(25, -1) + bias + x @ first.reshape(12, -1)
    for layer in (second.reshape(25, -1), third.reshape(25, -1)):
        hidden = hidden.clip(0) @ layer[:-1] + layer[-1]
    gains = (hidden / np.sqrt(1 + hidden**2 / 4)).T.reshape(2, 3, -1, n)
    mixed = np.einsum("oiyx,icyx->coyx", gains, np.array([p, q, r])[:, :, : n // 2 + 1])
    return np.fft.irfftn(mixed, (n, n), (3, 2)) * n / 2 * window


@pytest.mark.parametrize(("stage", "channels"), [(0, 1), (2, 3), (4, 1), (10, 2)])
def test_a_stage_matches_its_dense_form(stage, channels):
    found, detail, known = example(channels)
    rng, space = np.random.default_rng(0), cascade.Workspace(known)
    plan = cascade.planned(found, gradients.networks(gradients.initial(rng))).stages[stage]
    plan[2][sorting.THIRD_AT :] *= 8
    state = space.zeros(channels, 3)
    state[space.inside] = detail[:, None] * np.array([0.7, -0.2, 0.3])[:, None, None] + rng.normal(
        0, 0.01, (channels, 3, 50, 70)
    )
    parts, want, n = (cascade.bands(stage, (5, 9), known.shape, 2), space.zeros(channels, 2), cascade.SIZES[stage])
    covered = np.pad(known, cascade.BORDER)
    for band in parts:
        for i, j in np.ndindex(band.down, band.across):
            place = np.s_[..., band.top + i * n // 2 :, band.left + j * n // 2 :]
            missing = 1 - covered[place][:n, :n].mean()
            want[place][..., :n, :n] += dense_changes(state[place][..., :n, :n], *plan, missing)
    images = list(state.reshape(-1, *covered.shape))
    results = [cascade.changes(band, band.arguments(images, space.sums) + plan) for band in parts]
    got = np.array([space.gathered(parts, results, index, space.zeros()) for index in range(2 * channels)])
    want = want[space.inside].reshape(got.shape)
    assert np.linalg.norm(got - want) < 0.05 * np.linalg.norm(want)


def test_the_adjoint_gives_the_slope_of_the_loss():
    found, detail, known = example(2)
    parameters = gradients.initial(np.random.default_rng(0))

    def loss(at):
        return gradients.loss_and_gradient(at, found, detail, known, 0.9 * detail, 1e-6)

    slope = loss(parameters)[1]
    for name, stage in itertools.product(gradients.SHAPES, (0, 7)):
        step = np.zeros_like(slope)
        gradients.stacked(step)[name][stage] = gradients.stacked(slope)[name][stage]
        step *= min(0.003 / (step**2).sum(), 0.03 / np.linalg.norm(step))
        change = loss(parameters + step)[0] - loss(parameters - step)[0]
        assert change == pytest.approx(2 * (step * slope).sum(), rel=0.15)
