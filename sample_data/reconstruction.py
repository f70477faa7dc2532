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


def rods(rng: Rng, side: int) -> np.ndarray:
    """A phantom: a cylinder, perhaps in a tube, with a few rods in it, of which one may be far denser."""
    y, x = np.mgrid[:side, :side] - side // 2

    def disc(centre: complex, radius: float) -> np.ndarray:
        return np.asarray((radius - abs(x + 1j * y - centre) + 0.5).clip(0, 1))

    found = disc(0, outer := side * rng.uniform(0.25, 0.46)) * rng.uniform(0.03, 0.4)
    if rng.random() < 0.3:
        axis = rng.choice([0, 2]) * complex(*rng.normal(size=2))
        found += 0.1 * 8 ** rng.random() * (disc(axis, outer) - disc(axis, outer - 2 * 6 ** rng.random()))
    for density in [0.3 * 25 ** rng.random(), *0.03 * 15 ** rng.random(rng.integers(1, 8))]:
        centre = outer * 0.75 * rng.random() ** 0.5 * np.exp(2j * np.pi * rng.random())
        found += density * disc(centre, outer * rng.uniform(0.05, 0.22))
    return found


def with_bad_pixels(rng: Rng, specimen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The few bold rings that bad pixels leave in a square specimen's slice, and the slice without them.

    A pixel reads too high or too low, or responds weakly or not at all. Then its error follows what it should have
    seen, so its ring waxes and wanes, and throws off tangents. A scan with too few views has rays too.
    Nobody would call those rings, so what lies beyond the outermost ring counts as picture.
    """
    from skimage import transform

    side = len(specimen)
    y, x = np.mgrid[:side, :side] - side // 2
    views = np.linspace(0, rng.choice([180, 360]), int(side * 0.5 * 4 ** rng.random()), endpoint=False)
    sinogram = transform.radon(specimen * (np.hypot(y, x) < side // 2 - 1), views + (start := rng.uniform(0, 360)))
    errors = np.zeros_like(sinogram)
    for _ in range(rng.choice([1, 2, 2, 3, 5])):
        first = int(side * (0.5 + rng.choice([-1, 1]) * rng.uniform(0.04, 0.4)))
        pixels = slice(first, first + rng.choice([1, 1, 1, 2, 3]))
        seen, lost = sinogram[pixels], rng.choice([0, 0.15 * 6 ** rng.random(), 1])
        errors[pixels] += rng.normal(0, 0.12) * sinogram.std() - lost * (seen - np.quantile(seen, rng.random()))
    pattern, clean = (transform.iradon(each, views + start) for each in (errors, sinogram))
    outermost = abs(np.flatnonzero(errors.any(1)) - side // 2).max(initial=0)
    beyond = pattern * ((np.hypot(y, x) - outermost - 6) / 6).clip(0, 1)
    return pattern - beyond, clean + beyond
