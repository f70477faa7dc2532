"""PSNR in dB beside peers that are tuned with the clean image: `python -m benchmarks.denoising`."""

from collections.abc import Iterator

import cv2
import numpy as np
from skimage import data, metrics, restoration

import refsep
from benchmarks.timing import table

SMOOTH = ("anisotropic", "isotropic", "bilateral", "gaussian", "box")


def pictures(colour: bool) -> list[np.ndarray]:
    named = [data.astronaut(), data.coffee(), data.chelsea()] if colour else [data.camera(), data.coins(), data.brick()]
    return [picture[40:296, 110:366] for picture in named]


def scores(clean: np.ndarray, sigma: float) -> list[float]:
    noisy = (clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).round().clip(0, 255).astype("u1")
    options = {"sigma": sigma, "channel_axis": -1 if clean.ndim == 3 else None}
    groups = [
        [refsep.nlmeans(noisy).pattern],
        [refsep.nlmeans(noisy, refine=True).pattern],
        [
            restoration.denoise_nl_means(noisy.astype("f4"), p, 7, h * sigma, **options)
            for p in (3, 5, 7)
            for h in (0.4, 0.6, 0.8)
        ],
        [cv2.fastNlMeansDenoising(noisy, None, h * sigma, p, 21) for p in (3, 5, 7) for h in (0.6, 0.8, 1, 1.2)],
        *([refsep.smooth(noisy, method=method).pattern] for method in SMOOTH),
    ]
    return [
        max(metrics.peak_signal_noise_ratio(1.0 * clean, 1.0 * one, data_range=255) for one in group)
        for group in groups
    ]


def rows() -> Iterator[list[str]]:
    for colour in (False, True):
        for sigma in (5, 10, 25, 50):
            means = np.mean([scores(clean, sigma) for clean in pictures(colour)], 0)
            yield [f"{'colour' if colour else 'grey'}, {sigma}", *(f"{value:.2f}" for value in means)]


if __name__ == "__main__":
    table(["Sigma", "nlmeans", "`--refine`", "scikit-image", "OpenCV", *SMOOTH], rows())
