"""`separate` with a box, beside each field's own tools tuned with the truth: `python -m benchmarks.peers [SEEDS]`.

It needs the `bench` extra. No constant or weight of refsep was chosen on these seeds.
"""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from algotom.prep import removal
from pyvsnr import vsnr2d
from scipy import ndimage

import refsep
from benchmarks import fourier
from benchmarks.timing import table
from refsep import threads
from sample_data.fields import KINDS, Made, made
from training import fitting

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


def scores(case: tuple[str, int]) -> list[float]:
    scene = made(*case)
    with warnings.catch_warnings(action="ignore"):
        ours = refsep.separate(scene.image, box=scene.boxes, follow=scene.follow, threads=1).residual
        lined = scene.axis is not None or scene.centre
        theirs = [on_columns(scene, tool) if lined else () for tool in (algotom, pyvsnr, medians)]
        return [max(map(scene.improvement, results), default=np.nan) for results in ([ours], *theirs, general(scene))]


def main(seeds: int) -> None:
    with fitting.processes(threads.available()) as on_all:
        found = np.reshape(on_all(scores, [*itertools.product(KINDS, range(seeds))]), (len(KINDS), seeds, -1))
    best = np.nanmax(found[..., 1:], 2)
    lead = found[..., 0] - best

    def cells(values: np.ndarray) -> list[str]:
        return ["" if np.isnan(value) else f"{value:.1f}" for value in values]

    rows = [
        [kind, *cells(np.r_[each.mean(0), ahead.min()])] for kind, each, ahead in zip(KINDS, found, lead, strict=True)
    ]
    table(["Scene", "separate", "algotom", "pyvsnr", "line medians", "notch or blur", "Least lead"], rows)
    print(f"separate {found[..., 0].mean():.1f} dB, each scene's best peer {best.mean():.1f}", end="; ")
    print(f"ahead on {(lead > 0).sum()} of {lead.size}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
