"""Patterns as instruments make them, beyond the kinds that the cascade was fitted on."""

import numpy as np
from scipy import ndimage

from sample_data.scenes import Parts, Stage


def _turned(s: Stage, columns: np.ndarray) -> np.ndarray:
    return columns.swapaxes(0, 1) if s.rng.random() < 0.5 else columns


def detector(s: Stage) -> Parts:
    """An offset or a gain for each line: some white, some drifting, and a few far off."""
    profile = s.rng.normal(size=s.side) * (1 + 5 * (s.rng.random(s.side) < s.rng.choice([0, 0.03])))
    broad = ndimage.gaussian_filter1d(s.rng.normal(size=s.side), s.period * s.rng.uniform(0.1, 0.7))
    profile = profile * s.rng.random() + broad / broad.std() * s.rng.random() ** 2
    lines = _turned(s, (profile / profile.std())[None, :, None] * np.ones((s.side, 1, 1)))
    rest = 0.05 + s.backdrop
    return 0.006 * 10 ** s.rng.random() * lines * (2 * rest if s.rng.random() < 0.5 else 1), rest, 1.0


def shadows(s: Stage) -> Parts:
    """Streaks of many widths that start and fade, and take a share of the light."""
    angle = s.rng.choice([0, np.pi / 2]) + s.rng.choice([0, s.rng.normal(0, 0.1)])
    across, down, streaks = s.along(angle), s.along(angle + np.pi / 2), np.zeros(1)
    for width in s.period * np.array([0.1, 0.25, 0.7]):
        for start in s.rng.uniform(-0.8, 0.3, 2) * s.side:
            fading = s.edge(down - start) * np.exp(-(down - start).clip(0) / (s.side * s.rng.uniform(0.3, 2)))
            streaks = streaks + s.profile(across, width, 4 * width) * fading * s.rng.random()
    rest = 0.05 + s.backdrop
    return rest * np.expm1(s.rng.uniform(0.03, 0.15) * streaks / streaks.std()), rest, 1.0


def rules(s: Stage) -> Parts:
    """Thin lines on paper, in one direction or two, and perhaps every fifth bolder."""
    angle, lines = s.rng.choice([0, np.pi / 2]) + s.rng.normal(0, 0.01), np.zeros(1)
    spacing, width, bold = max(s.period, 4) * s.rng.uniform(1, 2.5), s.rng.uniform(0.5, 1.2), s.rng.choice([0, 1.5])
    for turn in (0, np.pi / 2)[: s.rng.integers(1, 3)]:
        place = s.along(angle + turn) / spacing + s.rng.random()
        lines = lines + np.exp(-0.5 * ((place - place.round()) * spacing / width) ** 2) * (
            1 + bold * (place.round() % 5 == 0)
        )
    return -s.rng.uniform(0.04, 0.25) * (lines - lines.mean()), 0.3 + 0.7 * s.backdrop, 1.0


def honeycomb(s: Stage) -> Parts:
    """The cores of a fibre bundle, in patches that each lie their own way."""
    patches = np.argmax([s.field(s.rng.uniform(15, 70)) for _ in range(4)], 0)
    lattices = [sum(np.cos(s.wave(a + k * np.pi / 3, 1)) for k in range(3)) for a in s.rng.uniform(0, np.pi, 4)]
    rest = 0.1 + s.backdrop
    return s.rng.uniform(0.05, 0.25) * np.choose(patches, lattices) * rest, rest, 1.0


def hum(s: Stage) -> Parts:
    """A few exact waves, from fine to broad."""
    waves = [np.sin(s.wave(s.angle(), 0, periods)) * s.rng.uniform(0.3, 1) for periods in (1, *s.rng.uniform(1, 5, 2))]
    return 0.008 * 8 ** s.rng.random() * np.sum(waves, 0), s.backdrop, 1.0


def rings(s: Stage) -> Parts:
    """What a bad detector element leaves in a tomogram."""
    y, x = s.rng.uniform(-0.3, 0.3, 2) * s.side
    radius = np.hypot(s.along(0) - x, s.along(np.pi / 2) - y)
    return s.rng.uniform(0.015, 0.06) * s.profile(radius, s.period / 8, s.period), s.backdrop, 1.0


KINDS = (detector, detector, shadows, rules, honeycomb, hum, rings)
