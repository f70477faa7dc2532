"""A pattern's signature: what its mark, and the picture around the mark, hold at each frequency.

Every map is log2 of a spectral density on the half plane of a `SIDE` x `SIDE` transform, summed over channels.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from refsep.numerics.filters import blur

SIDE = 128
SIZES = (8, 16, 32, 64, 128)
"""The windows that the mark's spectrum is seen through."""
THICKNESS = 14
"""A thinner mark is widened to about this, as it lists the centres of patches."""
CHANCE = 16
"""Noise alone seldom has a higher `prominence`."""


@dataclass(frozen=True)
class Signature:
    calm: np.ndarray
    """For each of `SIZES`: the mark's spectrum, with its busiest places weighted down."""
    plain: np.ndarray
    """The same without those weights."""
    context: np.ndarray
    """The mean log spectrum of windows around the mark."""
    area: np.ndarray
    """The mark's effective number of pixels."""


@cache
def frequencies(n: int) -> np.ndarray:
    """Each bin's distance from zero, in cycles a pixel."""
    return np.hypot(np.fft.rfftfreq(n)[:, None], np.fft.fftfreq(n)).astype("f4")


@cache
def emphasis() -> np.ndarray:
    """Weights on the bins that level a picture's own spectrum, which falls steeply."""
    return np.sin(np.pi * np.minimum(frequencies(SIDE), 0.5)) ** 1.5


@cache
def taper(n: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(n) + 0.5) / n).astype("f4")


def soft_window(inside: np.ndarray) -> np.ndarray:
    """Weights that fall to zero at the mark's outline. `inside` has `THICKNESS` spare pixels all round."""
    outline = np.count_nonzero(inside[1:] != inside[:-1]) + np.count_nonzero(inside[:, 1:] != inside[:, :-1])
    thickness = 4 * int(inside.sum()) / max(int(outline), 1)
    if thickness < THICKNESS:
        inside = blur(inside, (THICKNESS - thickness) / 6, "constant") > 1e-7
    depth = blur(inside, float(np.clip(thickness / 7, 2, 14)), "constant")
    return inside * (2 * depth / depth.max() - 0.85).clip(0, 1)


def calmed(detail: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The window, lowered where there is more contrast than usual, as along an edge through the mark."""
    energy = blur(((detail - blur(detail, 5)) ** 2).sum(0), 3)
    usual = float(np.median(energy[window > 0.3 * window.max()])) + 1e-30
    return window / (1 + (energy / (2.5 * usual)).clip(0, 1e6) ** 2) ** 0.75


def periodogram(detail: np.ndarray, window: np.ndarray) -> np.ndarray:
    level = (detail * window).sum((1, 2), keepdims=True) / window.sum()
    spectra = np.fft.rfftn(((detail - level) * window).astype("f4"), (2 * SIDE, 2 * SIDE), (2, 1))
    return (spectra.real**2 + spectra.imag**2).sum(0)


@cache
def _seen_through(n: int) -> np.ndarray:
    """The autocorrelation of a window, at the lags of a periodogram."""
    lags = np.fft.irfft(abs(np.fft.rfft(taper(n).astype("f8"), 2 * SIDE)) ** 2)
    return np.outer(lags, lags) / lags[0] ** 2


def _through_windows(power: np.ndarray) -> np.ndarray:
    lags = np.fft.irfftn(power.astype("f8"), (2 * SIDE, 2 * SIDE), (1, 0))
    folded = np.array([(lags * _seen_through(n)).reshape(2, SIDE, 2, SIDE).sum((0, 2)) for n in SIZES])
    return np.log2(np.fft.rfftn(folded, axes=(2, 1)).real.clip(0) + 1e-6 * lags[0, 0] + 1e-24).astype("f4")


def _context(detail: np.ndarray, known: np.ndarray) -> np.ndarray:
    short = [(max(SIDE - length, 0) // 2, max(SIDE - length + 1, 0) // 2) for length in known.shape]
    window = np.outer(taper(SIDE), taper(SIDE))
    ys, xs = (np.linspace(0, max(n - SIDE, 0), max(1, round((n - SIDE) / 85) + 1), dtype=int) for n in known.shape)
    blocks = sliding_window_view(np.pad(detail, [(0, 0), *short]), window.shape, (1, 2))[:, ys[:, None], xs]
    cover = (sliding_window_view(np.pad(known, short), window.shape)[ys[:, None], xs] * window**2).sum((2, 3))
    spectra = np.fft.rfftn(blocks * window, axes=(4, 3))
    used = cover >= 0.5 * cover.max()
    power = (spectra.real**2 + spectra.imag**2).sum(0)[used] / cover[used][:, None, None].clip(1e-9)
    return np.log2(power + 1e-5 * power.mean() + 1e-24).mean(0)


def measure(pieces: list[tuple[np.ndarray, np.ndarray]], detail: np.ndarray, known: np.ndarray) -> Signature:
    """From each piece's detail and soft window, and the detail around the mark with where it is known."""
    calm = [(values, calmed(values, window)) for values, window in pieces]
    plain, weighted = (
        np.sum([periodogram(*piece) for piece in group], 0) / sum(float((w**2).sum()) for _, w in group)
        for group in (pieces, calm)
    )
    area = max(float((window**2).sum()) for _, window in pieces)
    return Signature(_through_windows(weighted), _through_windows(plain), _context(detail, known), np.array(area))


@cache
def _rings() -> tuple[np.ndarray, np.ndarray]:
    """Each bin's ring, and for each ring 32 of its bins, spread round it."""
    ring = np.minimum(np.rint(frequencies(SIDE) * SIDE), 0.65 * SIDE).astype(int)
    angle = np.arctan2(np.fft.rfftfreq(SIDE)[:, None], np.fft.fftfreq(SIDE)).ravel()
    members = (np.flatnonzero(ring == index) for index in range(ring.max() + 1))
    return ring, np.array([m[np.argsort(angle[m], kind="stable")][np.arange(32) * len(m) // 32] for m in members])


def ring_levels(logs: np.ndarray) -> np.ndarray:
    """For each bin: its ring's lower quartile, its median, and the least median of rings up to its own."""
    ring, members = _rings()
    low, middle = np.sort(logs.ravel()[members], 1)[:, [8, 16]].T
    falling = np.concatenate([middle[:3], np.minimum.accumulate(middle[3:])])
    return np.array([low, middle, falling])[:, ring]


def full_plane(half: np.ndarray) -> np.ndarray:
    return np.concatenate([half, np.roll(half[-2:0:-1, ::-1], 1, 1)])


def smoothed(half: np.ndarray, sigma: float) -> np.ndarray:
    return blur(full_plane(half), sigma, "wrap")[: len(half)]


def variance(signature: Signature) -> float:
    """Of the mark's detail at periods under about 30 pixels."""
    return float((np.exp2(signature.calm[-1]) * (frequencies(SIDE) > 0.03)).mean())


def prominence(signature: Signature) -> float:
    """The log odds against shading and noise alone of the frequency that stands highest above the floor.

    Their spectrum is the same in every direction and never rises with frequency. Seen through a window,
    each bin is a mean of about as many exponential variables as the mark holds windows.
    """
    ring, odds = _rings()[0], []
    for n, logs in zip(SIZES, signature.calm, strict=True):
        terms, power = 1 + 4 * float(signature.area) / n**2, np.exp2(logs - logs.max())
        # On a steep slope a ring is not quite level, so the ring within it sets the floor too.
        own = np.zeros(ring.max() + 1)
        own[ring] = ring_levels(power)[1]
        own = np.maximum(own, own[(np.arange(len(own)) * 0.8).astype(int)])
        within = np.cumsum(np.bincount(ring.ravel(), power.ravel())) / np.cumsum(np.bincount(ring.ravel()))
        floor = np.maximum(np.minimum(own, within), np.quantile(power[::3, ::3], 0.4))[ring]
        excess = np.log(power / floor) - 0.5 / terms - 0.15
        top = excess[frequencies(SIDE) > max(0.03, 0.6 / float(signature.area + 1) ** 0.5)].max(initial=0)
        odds.append(terms * (np.expm1(top) - top))
    return float(max(odds))


def patterned(signature: Signature) -> bool:
    """A mark too small to show a peak is still believed if it holds bold detail that is not white noise."""
    contrast, power, radius = variance(signature) ** 0.5, np.exp2(signature.calm[2]), frequencies(SIDE)
    bold = contrast > 0.015 and power[(radius > 0.05) & (radius < 0.2)].mean() > 4 * power[radius > 0.3].mean()
    return bool(bold or (contrast > 3e-6 and prominence(signature) > CHANCE))


def tables(signature: Signature) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """For each size of window: the rows that its kernel reads, and the cues that give each bin's bias.

    The cues are ratios and counts, so nothing depends on the image's contrast.
    """
    radius, fine = frequencies(SIDE), signature.calm[3]
    rings, around = ring_levels(fine), smoothed(signature.context, 0.8)
    # The pattern is what stands above the mark's floor, with the picture's own slope levelled.
    votes = np.exp2(fine - fine.max()) * emphasis() / (1 + np.exp2(2 + rings[2] - fine)) ** 2 + 1e-30
    level = float(np.log2((np.exp2(fine - fine.max()) * emphasis()).mean() + 1e-30) + fine.max())
    main = float((votes * np.log2(radius + 0.004)).sum() / votes.sum())
    maps = [
        *signature.calm,
        *rings,
        signature.plain[1],
        signature.plain[4],
        around,
        smoothed(around, 3),
        ring_levels(around)[1],
    ]
    fixed = [
        np.log2(radius + 0.004) / 2 + 1,
        (np.log2(radius + 0.004) - main) / 2,
        np.log2(votes / votes.max() + 1e-6) / 8 + 1,
    ]
    fixed += [np.full_like(radius, value) for value in (np.log2(signature.area + 1) / 3 - 3.5, main / 2 + 1.4)]
    fixed.append(np.full_like(radius, np.log2((votes**2).sum() / votes.sum() ** 2) / 3 + 2))
    found = {}
    for index, n in enumerate(SIZES):
        pick = np.s_[..., :: SIDE // n, :: SIDE // n]
        own = signature.calm[index][pick]
        weight = (
            np.exp2(own - fine.max()) * emphasis()[pick] / (1 + np.exp2(2 + rings[2][pick] - own)) ** 2
        ) ** 0.8 + 1e-30
        floor = np.exp2(own - 14) + np.exp2(level - 18)
        ratios = [(m[pick] - own) / 4 for m in maps] + [(own - level) / 6]
        cues = np.stack([*ratios, *(m[pick] for m in fixed), np.ones_like(own)], -1).clip(-5, 5)
        rows = np.stack([own, floor, weight / weight.sum()], -1)
        found[n] = (rows.reshape(-1, 3).astype("f4"), cues.reshape(own.size, -1).astype("f4"))
    return found
