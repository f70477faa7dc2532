import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from refsep.methods.separate.estimators.stripes import features, network
from refsep.methods.separate.estimators.stripes.robust_gradients import Gradients


@given(st.integers(1, 70), st.integers(1, 5))
def test_each_iteration_against_plain_layers(lines, blocks):
    rng = np.random.default_rng(0)
    gradients = Gradients(*rng.normal(size=(5, lines, blocks)), *rng.uniform(0.1, 1, (5, lines, blocks)))
    networks = network.Network(*(rng.normal(0, shape[1] ** -0.5, shape).astype("f4") for shape in network.SHAPES))
    for index, done in enumerate(network.iterate(gradients, networks)):
        layers, inputs, seen = networks.of_iteration(index), done.inputs, done.inputs.sheet.seen
        plane = np.tile((inputs.plane @ layers.of_plane).clip(0), (lines, 1))
        line = (np.c_[seen(inputs.lines) - inputs.plane[: features.PER_LINE], plane] @ layers.of_line).clip(0)
        bias = (np.c_[line, plane, np.ones(lines)] @ layers.from_line)[:, None]
        first = (np.moveaxis(seen(inputs.blocks), 0, 2) @ layers.of_block + bias[..., : network.HIDDEN]).clip(0)
        raw = (first @ layers.second).clip(0) @ layers.third + bias[..., network.HIDDEN :]
        outputs = np.tanh(np.moveaxis(raw, 2, 0) / 4)
        weights = np.exp(network.USUAL[:, None, None] + network.RANGE * outputs[:8])
        weights[0] /= 1 / gradients.own_weight + 3e-3
        np.testing.assert_allclose(seen(done.outputs), outputs, atol=1e-5)
        np.testing.assert_allclose(seen(done.weights), weights, rtol=1e-4)
        blended = gradients.own + (2 * outputs[8:] * network.alternatives(gradients)).sum(0)
        np.testing.assert_allclose(seen(done.targets), blended, atol=1e-4)
