"""Images and their gradients: forward differences, and the Poisson solve that undoes them.

The solve is direct, by cosine transforms (Simchony, Chellappa and Shao, 1990).
"""

import numpy as np


def gradients(values: np.ndarray) -> list[np.ndarray]:
    """The differences to the next row and to the next column of (channels, rows, cols). The last ones are 0."""
    return [np.diff(values, axis=axis, append=values.take([-1], axis)) for axis in (1, 2)]


def integrate(down: np.ndarray, across: np.ndarray, screening: float = 0) -> np.ndarray:
    """The image u that minimises |∇u - (down, across)|² + screening |u|², in the precision of the gradients.

    Without screening it has a mean of zero. With it, errors in the gradients stop adding up beyond a distance of
    about 1 / √screening.
    """
    image = -np.diff(down, axis=1, prepend=down.dtype.type(0)) - np.diff(across, axis=2, prepend=across.dtype.type(0))
    rows, cols = (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in image.shape[1:])
    laplacian = (rows[:, None] + cols + screening).astype(image.dtype)
    laplacian[0, 0] = screening or np.inf
    spectrum = _dct(_dct(image).swapaxes(1, 2)) / laplacian.T
    return _inverse_dct(_inverse_dct(spectrum).swapaxes(1, 2)).astype("f4")


def _half_sample_shift(values: np.ndarray) -> np.ndarray:
    length = values.shape[-1]
    return np.exp(-0.5j * np.pi * np.arange(length // 2 + 1) / length).astype(np.result_type(values, "c8"))


def _dct(values: np.ndarray) -> np.ndarray:
    """Half the DCT-II along the last axis, by an FFT of the same length (Makhoul, 1980).

    SciPy's takes longer to import than most solves take.
    """
    half = np.fft.rfft(np.concatenate([values[..., ::2], values[..., 1::2][..., ::-1]], -1))
    half *= _half_sample_shift(values)
    return np.concatenate([half.real, -half.imag[..., (values.shape[-1] - 1) // 2 : 0 : -1]], -1)


def _inverse_dct(spectrum: np.ndarray) -> np.ndarray:
    length, shift = spectrum.shape[-1], _half_sample_shift(spectrum)
    half, out = spectrum[..., : len(shift)].astype(shift.dtype, "C"), np.empty(spectrum.shape, spectrum.dtype)
    np.negative(spectrum[..., : -len(shift) : -1], out=half.imag[..., 1:])
    half *= shift.conj()
    out[..., ::2], out[..., 1::2][..., ::-1] = np.split(np.fft.irfft(half, length), [(length + 1) // 2], -1)
    return out
