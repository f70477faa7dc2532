"""Stacks with known truth: a specimen that goes on from plane to plane, and films behind a fixed pattern."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from sample_data import specimens
from sample_data.backdrops import painting

Rng = np.random.Generator
BOX = (24, 24, 88, 88)


class Stack(NamedTuple):
    image: np.ndarray
    """(planes, rows, cols)"""
    clean: np.ndarray

    def gain(self, result: np.ndarray) -> float:
        """The dB by which a result is nearer the clean stack than the image is."""
        return float(10 * np.log10(np.var(self.image - self.clean) / np.var(result - self.clean)))


def _unit(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()


def foam(rng: Rng, planes: int, side: int, pitch: float = 1.0) -> np.ndarray:
    """Grains of three phases with dark walls, and round pores. The planes are `pitch` pixels apart."""
    places = np.indices((planes, side, side)).reshape(3, -1).T * [pitch, 1, 1]
    extent = np.array([planes * pitch + 40, side, side])
    seeds = rng.random((int(extent.prod() / 22**3), 3)) * extent - [20, 0, 0]
    distances, nearest = KDTree(seeds).query(places, 2)
    phase, pore = rng.choice([0.4, 0.52, 0.68], len(seeds)), rng.uniform(-6, 7, len(seeds))
    values = phase[nearest[:, 0]] - 0.15 * np.exp(-((np.diff(distances)[:, 0] / 2) ** 2))
    values -= 0.25 * np.clip(pore[nearest[:, 0]] - distances[:, 0], 0, 1)
    grain = ndimage.gaussian_filter(rng.normal(size=(planes, side, side)), (2 / pitch, 2, 2), mode="wrap")
    return values.reshape(planes, side, side) + 0.025 * _unit(grain)


def _lined(rng: Rng, planes: int, side: int, draw: Callable[[], np.ndarray], pitch: float = 1.0) -> Stack:
    clean = foam(rng, planes, side, pitch) + rng.normal(0, 0.006, (planes, side, side))
    return Stack(clean + 0.05 * np.array([_unit(draw()) for _ in range(planes)]), clean)


def curtains(rng: Rng, planes: int, side: int, pitch: float = 1.0) -> Stack:
    """Each cut of an ion beam leaves its own."""

    def cut() -> np.ndarray:
        streaks = ndimage.gaussian_filter(rng.normal(size=(side, side)), (side / 5, 0.8))
        return streaks - ndimage.gaussian_filter(streaks, (0, 8))

    return _lined(rng, planes, side, cut, pitch)


def scan_lines(rng: Rng, planes: int, side: int) -> Stack:
    """Each row of each plane has an offset."""
    return _lined(rng, planes, side, lambda: rng.normal(size=(side, 1)) * np.ones(side))


def fringes(rng: Rng, planes: int, side: int) -> Stack:
    """Interference that wanders, and is new in each plane."""
    y, x = np.indices((side, side))

    def drawn() -> np.ndarray:
        phase = 2 * _unit(ndimage.gaussian_filter(rng.normal(size=(side, side)), 18))
        return np.sin(0.45 * x + 0.2 * y + phase + rng.uniform(0, 7))

    return _lined(rng, planes, side, drawn)


def _filmed(rng: Rng, planes: int, side: int, step: float) -> np.ndarray:
    """A camera that moves so many pixels from frame to frame."""
    scene = 0.15 + 0.6 * painting(rng, 3 * side).mean(2) + 0.02 * _unit(specimens.fractal(rng, 3 * side, 1.2))
    turns = rng.uniform(0, 7) + np.cumsum(rng.normal(0, 0.5, planes))
    path = abs((np.cumsum(step * np.array([np.sin(turns), np.cos(turns)]), 1) + 3 * side) % (4 * side) - 2 * side)
    frames = [scene[y : y + side, x : x + side] for y, x in path.T.astype(int)]
    return np.array(frames).clip(0.03) + rng.normal(0, 0.004, (planes, side, side))


def bundle(rng: Rng, planes: int, side: int, step: float = 25) -> Stack:
    """Fibres of uneven brightness, on a lattice that is not quite regular."""
    y, x = np.indices((side, side)) + 2 * _unit(ndimage.gaussian_filter(rng.normal(size=(2, side, side)), (0, 14, 14)))
    cores = sum(np.cos(1.2 * (x * np.cos(turn) + y * np.sin(turn))) for turn in np.pi / 3 * np.arange(3) + 0.2)
    gain = np.exp(0.2 * cores + 0.08 * _unit(ndimage.gaussian_filter(rng.normal(size=(side, side)), 1.5)))
    clean = _filmed(rng, planes, side, step)
    return Stack(clean * gain / gain.mean(), clean)


def sensor(rng: Rng, planes: int, side: int, step: float = 25) -> Stack:
    """A thermal camera's offsets, of each column and of each pixel."""
    clean = _filmed(rng, planes, side, step)
    return Stack(clean + 0.04 * rng.normal(size=side) + 0.02 * rng.normal(size=(side, side)), clean)


DEEP = {kind.__name__: kind for kind in (curtains, scan_lines, fringes)}
FIXED = {kind.__name__: kind for kind in (bundle, sensor)}
