"""Equations 5 and 6 from a filter bank's responses, while those are in cache."""

from typing import NamedTuple

from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import Floats, fma, load, shifted, spread, store


class Centres(NamedTuple):
    """The centre pixel of each texton's mean and components."""

    values: Floats
    """[channel][cluster][1 + components]"""
    channels: int
    clusters: int
    components: int


@kernel
def project(responses: Floats, pixels: int, centres: Centres, sharpness: float, logs: Floats, values: Floats) -> None:
    """The rows of `responses` are each cluster's locality term, then its components. Every row is `pixels` long.

    `logs` gets a row for each cluster, and `values` the centres of the projections, [channel][cluster].
    """
    size = centres.components + 1
    for k in range(centres.clusters):
        first = shifted(responses, k * size * pixels)
        for i in range(0, pixels, LANES):
            energy = spread(0.0)
            for j in range(1, size):
                c = load(first, j * pixels + i)
                energy = fma(c, c, energy)
            store(logs, k * pixels + i, load(first, i) - energy * sharpness)
            for channel in range(centres.channels):
                row = channel * centres.clusters + k
                centre = shifted(centres.values, row * size)
                value = spread(centre[0])
                for j in range(1, size):
                    value = fma(load(first, j * pixels + i), centre[j], value)
                store(values, row * pixels + i, value)
