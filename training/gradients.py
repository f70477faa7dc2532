"""The cascade's loss on one example, and its gradient."""

import numpy as np

from refsep.jit.loading import buffer
from refsep.jit.lowering import LANES
from refsep.methods.separate import cascade, hints, signature
from refsep.methods.separate.cascade import SIZES, Network
from refsep.methods.separate.stage_kernel import FEATURES, FIRST_AT, GAINS, HIDDEN, POOLED, SECOND_AT, THIRD_AT
from training import adjoint_kernel as adjoint

CUES, CUE_HIDDEN = 21, 32
SHAPES = {"cues": (CUES, CUE_HIDDEN), "biases": (CUE_HIDDEN + CUES, HIDDEN), "weights": (adjoint.WEIGHTS,)}
LAYERS = ((FIRST_AT, FEATURES, HIDDEN), (SECOND_AT, HIDDEN, HIDDEN), (THIRD_AT, HIDDEN, GAINS))


def stacked(parameters: np.ndarray) -> dict[str, np.ndarray]:
    """Views of (stages, parameters), as the weights' file holds them."""
    parts = np.split(parameters, np.cumsum([np.prod(shape) for shape in SHAPES.values()])[:-1], 1)
    return {name: part.reshape(-1, *shape) for (name, shape), part in zip(SHAPES.items(), parts, strict=True)}


def networks(parameters: np.ndarray) -> list[Network]:
    return [Network(*parts) for parts in zip(*stacked(parameters).values(), strict=True)]


def initial(rng: np.random.Generator) -> np.ndarray:
    parameters = np.zeros((len(SIZES), sum(np.prod(shape) for shape in SHAPES.values())), "f4")
    for net in networks(parameters):
        net.cues[...] = rng.normal(0, 0.3, net.cues.shape)
        net.biases[...] = rng.normal(0, 0.07, net.biases.shape)
        net.weights[: POOLED * HIDDEN] = rng.normal(0, 0.06, POOLED * HIDDEN)
        for (at, inputs, outputs), spread in zip(LAYERS, (0.25, 0.25, 0.01), strict=True):
            net.weights[at : at + inputs * outputs] = rng.normal(0, spread, inputs * outputs)
        net.weights[-GAINS:] = 0, 0, 0.03, 0.1, -0.2, 0.1
    return parameters


def _turned(weights: np.ndarray) -> np.ndarray:
    turned = weights.copy()
    for at, inputs, outputs in LAYERS:
        turned[at : at + inputs * outputs] = weights[at : at + inputs * outputs].reshape(inputs, outputs).T.ravel()
    return turned


def _through_ripples(residual: np.ndarray, edge: float, given: np.ndarray) -> np.ndarray:
    out = np.zeros_like(residual)
    for axis in (1, 2):
        step, slope = (np.subtract(*hints.steps(values, axis)) for values in (residual, given))
        size = edge**2 + (step**2).sum(0)
        slope = (slope - 2 * step * (step * slope).sum(0) / size) * edge**2 / size
        ours, theirs = hints.steps(out, axis)
        ours += slope
        theirs -= slope
    return out


def loss_and_gradient(
    parameters: np.ndarray,
    found: signature.Signature,
    detail: np.ndarray,
    known: np.ndarray,
    truth: np.ndarray,
    floor: float,
) -> tuple[float, np.ndarray]:
    """The loss is the log of the mean squared error plus `floor`, so each example counts in decibels."""
    nets, tables, channels = networks(parameters), signature.tables(found), len(detail)
    plan, space = cascade.planned(found, nets), cascade.Workspace(known)
    state, hint, spare, tape = space.zeros(channels, 3), space.zeros(channels), space.zeros(), []
    inside = state[space.inside]
    inside[:, 2] = detail
    for stage, learnt in enumerate(plan.stages):
        (band,) = cascade.bands(stage, (0, 0), known.shape, 1)
        images = space.inputs(stage, state[:, 0], state[:, 1], state[:, 2], plan.contrast, hint)
        arguments = band.arguments(images, space.sums) + learnt
        tape.append((stage, band, arguments, inside[:, 0].copy()))
        result = cascade.changes(band, arguments)
        for channel, kind in np.ndindex(channels, 2):
            inside[channel, kind] += space.gathered([band], [result], 2 * channel + kind, spare)
        inside[:, 2] = detail - inside[:, 0]
    error = (inside[:, 0] - truth) * known
    loss = float((error**2).mean(dtype="f8")) + floor
    back, gradient = space.zeros(channels, 2), np.zeros_like(parameters)
    back[:, 0][space.inside] = 2 * error / (error.size * loss)
    for (stage, band, arguments, pattern), net, slope in reversed(
        list(zip(tape, nets, networks(gradient), strict=True))
    ):
        cues = tables[band.n][1]
        given, out = band.packed(list(back.reshape(-1, *spare.shape))), buffer(*arguments[0].shape)
        sums, bias_sums = buffer(adjoint.WEIGHTS, LANES), buffer(len(cues), HIDDEN, LANES)
        scratch = buffer(LANES * (2048 + len(cues) * (36 + 12 * channels)))
        adjoint.stage()(*arguments, _turned(net.weights), given, scratch, out, sums, bias_sums)
        planes = [space.gathered([band], [out], index, spare).copy() for index in range(3 * channels)]
        first, second, third = np.reshape(planes, (channels, 3, *known.shape)).swapaxes(0, 1)
        if stage in cascade.RIPPLES:
            third += _through_ripples(detail - pattern, cascade.RIPPLES[stage] * plan.contrast, second)
        elif stage in cascade.SHADING:
            first += hints.shading(second, detail - 2 * pattern)
        else:
            back[:, 1][space.inside] += second
        back[:, 0][space.inside] += (first - third) * known
        # The spectra are scaled by 2, and so the products of two by 4.
        quarter = np.full(LANES, 0.25, "f4")
        slope.weights[...], d_bias = (sums @ quarter, (bias_sums.reshape(-1, LANES) @ quarter).reshape(-1, HIDDEN))
        hidden = np.maximum(cues @ net.cues, 0)
        slope.biases[...] = np.vstack([hidden.T @ d_bias, cues.T @ d_bias])
        slope.cues[...] = cues.T @ (d_bias @ net.biases[:CUE_HIDDEN].T * (hidden > 0))
    return float(np.log(loss)), gradient
