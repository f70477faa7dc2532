"""What a Fourier mask can do at best. Both are tuned with the true pattern, which no user has."""

import itertools

import numpy as np
from scipy import fft, ndimage

PAD = 48


def _transform(image: np.ndarray) -> np.ndarray:
    return fft.fft2(np.pad(image, PAD))


def _filtered(spectrum: np.ndarray) -> np.ndarray:
    return fft.ifft2(spectrum).real[PAD:-PAD, PAD:-PAD]


def _sharpened(image: np.ndarray, sigma: float) -> np.ndarray:
    return image - ndimage.gaussian_filter(image, sigma)


def tuned_notch(image: np.ndarray, mask: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Soft notches on the peaks of the mark's spectrum: the best of 45 high-pass scales, widths and depths."""
    window, spectrum = (mask * ndimage.gaussian_filter(mask.astype("f4"), 6) ** 4, _transform(_sharpened(image, 10)))
    best, least = np.zeros_like(image), np.inf
    for sigma, width in itertools.product((1.5, 3, 6), (2, 4, 8)):
        peaks = ndimage.gaussian_filter(abs(_transform(_sharpened(image, sigma) * window)) ** 2, width, mode="wrap")
        for depth in (0.2, 0.06, 0.02, 0.006, 0.002):
            estimate = _filtered(spectrum * (peaks**2 / (peaks**2 + (depth * peaks.max()) ** 2)))
            if (error := ((estimate - truth) ** 2).sum()) < least:
                best, least = estimate, error
    return best


def ideal_filter(image: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """At each frequency, the gain that best gives the truth over the bins nearby."""
    spectrum = _transform(_sharpened(image, 10))
    shared, whole = (
        ndimage.gaussian_filter((other * spectrum.conj()).real, 2, mode="wrap")
        for other in (_transform(truth), spectrum)
    )
    return _filtered(spectrum * np.clip(shared / whole, 0, 1))
