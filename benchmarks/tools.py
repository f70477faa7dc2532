"""Each field's own tools, at every setting that a user might try. They need what `make peers` installs."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from algotom.prep import removal
from pystripe import filter_streaks
from pyvsnr import vsnr2d
from scipy import ndimage

from benchmarks import fourier
from sample_data.fields import Made

Tool = Callable[[np.ndarray], Iterator[np.ndarray]]
"""Gives a result for each of its settings, on an image whose stripes are columns."""


def algotom(image: np.ndarray) -> Iterator[np.ndarray]:
    for wide, narrow in ((31, 5), (61, 21), (121, 41)):
        yield removal.remove_all_stripe(image, 3.0, wide, narrow)
    for level, size in itertools.product((3, 5), (1, 3)):
        yield removal.remove_stripe_based_wavelet_fft(image, level, size)


def pyvsnr(image: np.ndarray) -> Iterator[np.ndarray]:
    for length, level in itertools.product((40, 1000), (1, 5, 25, 125)):
        stripe = {"name": "Gabor", "noise_level": level, "sigma": (0.5, length), "theta": 0}
        yield vsnr2d(image, [stripe], maxit=30, algo="numpy").reshape(image.shape)


def pystripe(
    image: np.ndarray, widths: tuple[int, ...] = (8, 32, 64, 128, 256), levels: tuple[int, ...] = (0, 2, 4)
) -> Iterator[np.ndarray]:
    """It wants counts, with their stripes along the rows, and takes the logarithm itself."""
    for width, level in itertools.product(widths, levels):
        yield np.log(filter_streaks(np.exp(image.T) * 2e4, [width, width], level).clip(1) / 2e4).T


def medians(image: np.ndarray) -> Iterator[np.ndarray]:
    """Of each line, or of its steps to the next, less a blur of that profile."""
    steps = np.r_[0, np.median(np.diff(image), 0).cumsum()]
    for profile, sigma in itertools.product((np.median(image, 0), steps), (2, 4, 8, 16, 32, 64, 1000)):
        yield image - profile + ndimage.gaussian_filter1d(profile, sigma)


def on_columns(scene: Made, tool: Tool) -> Iterator[np.ndarray]:
    """With the logarithm where the pattern is a gain, and rings in polar form about their true centre."""
    values = np.log(scene.image) if scene.gain else scene.image
    if scene.centre:
        y, x = np.indices(values.shape) - np.reshape(scene.centre, (2, 1, 1))
        turn, radius = np.linspace(-np.pi, np.pi, 720)[:, None], np.arange(0, np.hypot(y, x).max() + 2)
        places = [scene.centre[0] + radius * np.sin(turn), scene.centre[1] + radius * np.cos(turn)]
        straight = ndimage.map_coordinates(values, places, mode="nearest")
    else:
        straight = values.T if scene.axis else values
    low, span = straight.min(), np.ptp(straight)
    shown = ((straight - low) / span * 0.8 + 0.1).astype("f4")
    for result in tool(shown.copy()):
        taken = (shown - result) * span / 0.8
        if scene.centre:
            taken = ndimage.map_coordinates(
                taken, [(np.arctan2(y, x) / np.pi + 1) * 359.5, np.hypot(y, x)], mode="nearest"
            )
        cleaned = values - (taken.T if scene.axis else taken)
        yield np.exp(cleaned) if scene.gain else cleaned


def general(scene: Made) -> Iterator[np.ndarray]:
    """A Fourier notch drawn from the mark, and blurs of the image or of its hue."""
    mask, image, truth = (
        np.zeros(scene.image.shape[:2], bool),
        *map(np.atleast_3d, (scene.image, scene.image - scene.clean)),
    )
    for x, y, width, height in scene.boxes:
        mask[y : y + height, x : x + width] = True
    notched = [fourier.tuned_notch(image[..., c], mask, truth[..., c]) for c in range(image.shape[2])]
    yield (image - np.dstack(notched)).squeeze()
    for sigma, kept in itertools.product((1, 1.5, 2, 3, 5, 8, 12), (0, image.mean(2, keepdims=True))):
        yield (kept + ndimage.gaussian_filter(image - kept, sigma, axes=(0, 1))).squeeze()
