"""The adjoint against finite differences of the NumPy definition, through all twelve stages and their guide images."""

import numpy as np
import oracles
from support import afresh, marked_stripes

from refsep.jit.vectors import exp2, rough_log2, sqrt
from refsep.methods.separate.estimators.spectral import cascade, network, stage, stage_kernel
from refsep.methods.separate.estimators.spectral.network import Network
from training import adjoint_kernel
from training.gradients import Example, loss_and_gradient

EXACT = stage.Arithmetic(np.log2, lambda x: x**-0.5)


def exact_log2(x):
    y = rough_log2(x)
    for _ in range(3):
        y = y + (x * exp2(0.0 - y) - 1.0) * 1.442695
    return y


def exact_rsqrt(x):
    return 1.0 / sqrt(x)


def example():
    spectra, detail, known = marked_stripes(2, 34, 40)
    bridged = ~known & (np.arange(known.shape[1]) % 2 == 0)
    assert bridged.any()
    return Example(spectra, detail, known, 0.7 * np.roll(detail, 1, 2), 1e-6, bridged, 0.4 * np.roll(detail, 2, 1))


def the_slopes_are_the_differences():
    # The adjoint takes the rough functions for exact ones, so it is exact for a cascade that has those,
    # once its deliberate leak is shut.
    stage_kernel.rough_log2, stage_kernel.rough_rsqrt = exact_log2, exact_rsqrt
    adjoint_kernel.LEAK = 0.0
    made, networks, rng = example(), network.current().networks, np.random.default_rng(0)
    value, gradient = loss_and_gradient(networks, made)

    def loss_of(networks, states):
        plan = cascade.prepare(made.spectra, networks, started=True)
        return made.loss(oracles.cascaded(made.detail, made.known, plan, (0, 0), EXACT, made.reach, made.start, states))

    def loss(index, layer, step):
        moved = Network(*(part.astype(float) for part in networks))
        moved[layer][index] += step
        return loss_of(moved, unmoved[:index])

    unmoved = []
    assert abs(value - loss_of(Network(*(part.astype(float) for part in networks)), unmoved)) < 1e-3
    # Every layer of the first stage, whose slope passes through all the rest; and one layer of each of those.
    for index, layer in [(0, layer) for layer in range(5)] + [(index, index % 5) for index in range(1, 12)]:
        slope = gradient[layer][index]
        length = np.linalg.norm(slope)
        # Half along the slope, and half anywhere, so that a part left out of it shows too.
        # It is short enough to cross no kink of a ReLU or a clip.
        step = 1e-7 * (slope / length + rng.normal(size=slope.shape) / slope.size**0.5)
        change = (loss(index, layer, step) - loss(index, layer, -step)) / 2
        assert abs(change - (step * slope).sum()) < 1e-4 * 1e-7 * length, (index, layer, change / (step * slope).sum())


def test_the_adjoint_is_the_slope_of_the_whole_cascade():
    afresh(the_slopes_are_the_differences)


def test_with_the_rough_functions_a_step_downhill_gains_about_what_it_promises():
    made, networks = example(), network.current().networks
    gradient = loss_and_gradient(networks, made)[1]
    size = 0.01 / sum(float((layer**2).sum()) for layer in gradient)
    up, down = (
        loss_and_gradient(Network(*(w + sign * size * g for w, g in zip(networks, gradient, strict=True))), made)[0]
        for sign in (1, -1)
    )
    assert 0.8 < (up - down) / 0.02 < 1.2
