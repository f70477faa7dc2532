"""Iteratively reweighted least squares on one channel of a few planes.

`least_squares` is solved several times, with the weights and the spectrum that the last result gives (Holland and
Welsch, 1977). The constants here, and those of the `TERMS`, were tuned on generated stacks.
"""

import numpy as np

from refsep.jit.buffers import buffered
from refsep.methods.separate.stacks.volume import pattern_spectrum
from refsep.methods.separate.stacks.volume.least_squares import TERMS, Grid, Patterns
from refsep.numerics.filters import blur

ROUNDS, ITERATIONS = 4, 6
"""The rounds of reweighting, and the iterations of conjugate gradients in each."""
MORE = 4.0
"""The pattern may have so many times the power of the first guess at any frequency."""
RENEWED = 0.6
"""The share of the spectrum's logarithm that each round takes from the last."""
KEPT = 0.25
"""This share of the first guess is held fixed."""
FAINT = 3e-5
"""All of it is, at frequencies where the spectrum is under this share of its typical height."""
FLOOR = 0.18
"""No pixel counts as smoother than this share of a term's usual energy."""
FRESH = (0.35, 0.75)
"""The solve's weight rises from 0 to 1 over this range of the first guess's share that is new on each plane."""


def robust_weights(grid: Grid, picture: np.ndarray) -> np.ndarray:
    """Each is the inverse of its term's energy nearby, so edges count for nothing. A term rough all over gets less."""
    energies, some = blur(grid.differences(picture) ** 2, 0.9), np.s_[..., ::3, ::5]
    seen = (energy[valid > 0] for energy, valid in zip(energies[some], grid.valid[some], strict=True))
    usual = np.array([np.median(each) if each.size else 1 for each in seen], "f4")[:, None, None, None] + 1e-6
    shares = np.array([*TERMS.values()], "f4").reshape(usual.shape) * (np.sqrt(usual[0] * usual[1]) / usual) ** 0.35
    weights = buffered(energies)
    weights += FLOOR * usual
    np.divide(shares, weights, out=weights)
    weights *= grid.valid
    return weights


def refine(planes: np.ndarray, known: np.ndarray, own: int, alone: np.ndarray) -> np.ndarray:
    """The pattern of one of the planes, from the first guess at it that was made on that plane `alone`."""
    unit = np.sqrt(np.mean(alone**2, where=known[own]))
    planes = np.where(known, planes - planes.mean((1, 2), keepdims=True, where=known), 0) / unit
    grid, first = Grid(known), alone / unit
    new, guessed = (
        pattern_spectrum.of_changes(grid, planes, known),
        pattern_spectrum.density(grid, first[None], known[own, None]),
    )
    strong = guessed / (guessed + 0.1 * pattern_spectrum.typical(guessed))
    if not (trust := float(np.interp((new * strong).sum() / (guessed * strong).sum(), FRESH, (0, 1)))):
        return alone
    prior = 1 / np.hypot(1 / new, 1 / (MORE * guessed))
    kept = first - pattern_spectrum.apply_gains(
        grid, first, (1 - KEPT) * prior / (prior + FAINT * pattern_spectrum.typical(prior))
    )
    planes[own] -= kept
    patterns, current = Patterns(grid), np.zeros_like(planes)
    current[own] = first
    for index in range(ROUNDS):
        seen = pattern_spectrum.density(grid, current, known) if index else prior
        current[own] -= kept
        patterns.improve(planes, robust_weights(grid, planes - current), prior * (seen / prior) ** RENEWED, ITERATIONS)
        current = patterns.values.copy()
        current[own] += kept
    return np.asarray(alone + trust * (current[own] * unit - alone))
