"""The rings that a detector's faults leave in a slice, through filtered backprojection (Kak and Slaney, 1988)."""

import numpy as np
from scipy import ndimage

from sample_data import stripes
from sample_data.backdrops import field

Rng = np.random.Generator


def backprojected(errors: np.ndarray, during: np.ndarray, radii: int) -> np.ndarray:
    """(radii, angles) of a slice, whose sinogram is some `errors` across the detector times a weight for each angle.

    The axis is at the detector's middle, and the angles go round a whole turn. On each circle the backprojection is
    then a convolution over the angle.
    """
    count = len(errors)
    ramp = abs(2 * np.sin(np.pi * np.fft.rfftfreq(2 * count)))
    filtered = np.fft.irfft(np.fft.rfft(errors, 2 * count) * ramp)[:count]
    seen = np.arange(radii)[:, None] * np.cos(np.linspace(0, 2 * np.pi, len(during), endpoint=False))
    circles = np.interp(seen, np.arange(count) - (count - 1) / 2, filtered)
    return np.fft.irfft(np.fft.rfft(circles) * np.fft.rfft(during), len(during)) / len(during)


def rings(rng: Rng, places: np.ndarray) -> np.ndarray:
    """At some complex `places` about the axis, and of unit variance.

    A scan of half a turn shows each pixel's fault over half a circle. Some faults come and go, and leave arcs.
    """
    radii = int(abs(places).max()) + 3
    angles, count = 256 * -(-radii // 32), 2 * radii + int(rng.integers(2))
    scanned = np.arange(angles) < angles * rng.choice([0.5, 0.5, 1])
    polar = np.zeros((radii, angles))
    for part in range(rng.choice([1, 1, 2, 3])):
        errors = (stripes.offsets if rng.random() < 0.7 else stripes.lone)(rng, count)
        errors = ndimage.gaussian_filter1d(errors, 0.3 * 6 ** rng.random() ** 2)
        during = (
            np.tanh(rng.uniform(0.2, 1.5) * field(rng, (angles,), angles * 0.01 * 8 ** rng.random())) if part else 1
        )
        polar += backprojected(errors, scanned * during, radii)
    turned = (np.angle(places) / (2 * np.pi) + rng.choice([0, 0.25, rng.random()])) % 1 * (angles - 1)
    drawn = ndimage.map_coordinates(polar, [abs(places), turned], order=1, mode="nearest")
    return np.asarray(drawn / (drawn.std() + 1e-12))
