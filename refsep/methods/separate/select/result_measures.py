"""What is measured of a result, without its truth: of what was taken, P, and of the residual, R.

A clean split leaves R with no trace of P's spectrum, and P with no trace of R's edges. So they are compared by place,
in the cells of each octave, and by frequency, in the spectra of some windows. Every measure is a ratio, or its log.
Transposing the image changes none of them much.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from refsep.jit.calling import kernel
from refsep.jit.vectors import Floats, shifted
from refsep.methods.separate.select import cell_energies
from refsep.methods.separate.select.regions import Region
from refsep.methods.separate.signal.octaves import BANDS
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median
from refsep.numerics.tapers import hann_2d

SIDE = 80
"""Of a window, in binned pixels."""
WINDOWS = 12
EDGES = (0.02, 0.06, 0.125, 0.25, 1)
"""The frequencies between which the spectra's measures are summed."""
TURNS = 24
BY_CELL, BY_FREQUENCY, BY_DIRECTION = 14, 13, 8
COUNT = BY_CELL * BANDS + BY_FREQUENCY * (len(EDGES) - 1) + BY_DIRECTION


class Measures(NamedTuple):
    ratios: np.ndarray
    """(`COUNT`,). The first are P's energy in each octave and then R's, over `energy`."""
    energy: float
    """P's mean square."""
    coarser: int = 0
    """Its octaves are so many coarser than the image's, as it was binned."""


NOTHING = Measures(np.zeros(COUNT, "f4"), 0.0)


def measure(regions: Sequence[Region], binning: int) -> Measures:
    """The regions are of one size. A coarse pattern's spectra are taken with so many pixels binned each way. One that
    is coarser than any that the scorer has met is binned for all the measures."""
    if (factor := binning // 2 * (binning > 2)) > 1:
        regions, binning = [region.binned(factor) for region in regions], binning // factor
    cells = cell_energies.measure(regions).astype("f8")
    if not cells.size or (energy := float(cells[0].mean(1).sum())) < 1e-20:
        return NOTHING
    spectra = _spectra(regions, binning, -(-WINDOWS // len(regions)))
    ratios = np.concatenate([_by_cell(*cells / energy), _by_frequency(*spectra)])
    return Measures(np.nan_to_num(ratios).clip(-14, 14).astype("f4"), energy, max(factor, 1).bit_length() - 1)


def beside_the_input(ratios: np.ndarray) -> np.ndarray:
    """Some of (..., `COUNT`) ratios again, over the input's own energy in each octave.

    That is the same for all the results on one image, so these show which of two leaves it the smoother.
    """
    octaves = np.moveaxis(ratios[..., : BY_CELL * BANDS].reshape(*ratios.shape[:-1], BY_CELL, BANDS), -2, 0)
    own, rest, low, usual, agreement = octaves[[0, 1, 6, 7, 8]]
    whole = np.log((np.exp(own) + np.exp(rest) + 2 * agreement * np.exp((own + rest) / 2)).clip(1e-6))
    return np.concatenate([each - whole for each in (own, rest, low, usual)], -1) * ratios.any(-1, keepdims=True)


def _log(ratio: np.ndarray, least: float = 1e-5) -> np.ndarray:
    return np.asarray(np.log(np.maximum(ratio, 0) + least))


def _by_cell(pp: np.ndarray, rr: np.ndarray, pr: np.ndarray) -> np.ndarray:
    """Each is (octaves, cells)."""
    own, rest = pp.mean(1) + 1e-12, rr.mean(1) + 1e-12
    pp, rr = pp + 1e-3 * own[:, None], rr + 1e-4 * rest[:, None]
    logs = np.log([pp, rr])
    ours, theirs = logs - logs.mean(2, keepdims=True)
    order = [int(share * (pp.shape[1] - 1)) for share in (0.1, 0.5, 0.9, 1)]
    return np.concatenate(
        [
            _log(own),
            _log(rest),
            *np.log(np.sort(pp)[:, order].T / own),
            *_log(np.sort(rr)[:, order[:2]].T),
            pr.mean(1) / np.sqrt(own * rest),
            (pr / np.sqrt(pp * rr)).mean(1),
            np.arcsinh(10 * (pr / (pp + rr)).sum(1) / (pp / (pp + rr)).sum(1)),
            (ours * theirs).mean(1) / (ours.std(1) * theirs.std(1) + 0.02),
            (pp * theirs).sum(1) / pp.sum(1),
            np.log((pp / (pp + rr)).mean(1) / (rr / (pp + rr)).mean(1)),
        ]
    )


def _spectra(regions: Sequence[Region], binning: int, most: int) -> np.ndarray:
    """(3, windows, rows, cols): |P|², |R|² and Re(P R*), after local contrast normalisation by R."""
    shape = regions[0].known.shape
    binning = max(1, min(binning, min(shape) // 32))
    sides = np.minimum(np.array(shape) // binning, SIDE) * binning
    fit = np.ceil(np.array(shape) / sides - 0.3).astype(int)
    counts = np.minimum(fit, max(int(most**0.5 + 0.5), most // int(fit.min())))
    tops, lefts = (
        ((np.arange(count) + 0.5) / count * n - side / 2).clip(0, n - side).astype(int)
        for n, side, count in zip(shape, sides, counts, strict=True)
    )
    places = [(each, np.s_[..., y : y + sides[0], x : x + sides[1]]) for each in regions for y in tops for x in lefts]
    known = np.array([each.known[place][::binning, ::binning] for each, place in places])[:, None]
    both = np.array([[each.pattern[at] for each, at in places], [each.residual[at] for each, at in places]], "f4")
    if binning > 1:
        both = both.reshape(*both.shape[:3], -1, binning, known.shape[-1], binning).mean((4, 6))
    both -= both.mean((3, 4), keepdims=True)
    both -= blur(both, 6)
    own, busy = blur((both * both).mean(2, keepdims=True), 3)
    typical = np.array([median(each[..., ::4, ::4]) for each in np.split(busy, len(regions))], "f4")
    typical = typical.repeat(len(tops) * len(lefts))
    usual = 0.3 * typical[:, None, None, None] + 0.1 * own.mean((2, 3), keepdims=True) + np.float32(1e-16)
    soft = 1 if known.all() else known * blur(known, 2) ** 2
    both *= hann_2d(known.shape[2:], 0.6) * soft / np.sqrt(busy + usual)
    p, r = np.ascontiguousarray(np.fft.rfft2(both, (SIDE, SIDE)), "c8")
    products = np.zeros((3, len(places), SIDE, SIDE // 2 + 1), "f4")
    _products(p.view("f4"), r.view("f4"), len(places), p.shape[1], 1 / (known[0].size * p.shape[1]), products)
    return products


@kernel
def _products(p: Floats, r: Floats, windows: int, channels: int, scale: float, out: Floats) -> None:
    """Summed over the channels, with the zero frequency moved to the middle row."""
    bins = SIDE * (SIDE // 2 + 1)
    for layer in range(windows * channels):
        for half in range(2):
            source = layer * 2 * bins + half * bins
            own = shifted(out, layer // channels * bins + (1 - half) * (bins // 2))
            for k in range(bins // 2):
                a, b, c, d = p[source + 2 * k], p[source + 2 * k + 1], r[source + 2 * k], r[source + 2 * k + 1]
                own[k] += (a * a + b * b) * scale
                own[windows * bins + k] += (c * c + d * d) * scale
                own[2 * windows * bins + k] += (a * c + b * d) * scale


@cache
def _bins() -> tuple[np.ndarray, ...]:
    """(bins, n) matrices that sum over each band, average over each ring and sum over each direction; and the rings."""
    y, x = np.fft.fftshift(np.fft.fftfreq(SIDE))[:, None], np.fft.rfftfreq(SIDE)
    radius, turn = np.hypot(y, x).ravel(), np.rint(np.arctan2(y, x) / np.pi * TURNS).ravel() % TURNS
    # The first and the last column hold each of their frequencies twice.
    once = np.tile(np.where(x % 0.5 == 0, 0.5, 1), SIDE)[:, None]
    ring = np.minimum(np.rint(radius * SIDE / 2), SIDE // 4).astype(int)
    bands, rings, turns = (
        once * (index[:, None] == np.arange(count))
        for index, count in ((np.digitize(radius, EDGES) - 1, len(EDGES) - 1), (ring, ring.max() + 1), (turn, TURNS))
    )
    turns *= (radius.clip(max=0.2) * (radius > 0.04))[:, None]
    return bands.astype("f4"), (rings / rings.sum(0)).astype("f4"), turns.astype("f4"), ring


def _by_frequency(pp: np.ndarray, rr: np.ndarray, pr: np.ndarray) -> np.ndarray:
    bands, rings, turns, ring = _bins()
    rr = rr + np.float32(1e-6)
    near, wide = blur(rr, 1), np.exp(blur(np.log(rr), 3)) * np.float32(1.5)
    pp, rr, pr, near, wide = (part.reshape(len(part), -1) for part in (pp, rr, pr, near, wide))
    logs = np.log(near)
    above = logs - (logs @ rings)[:, ring]
    share, mean = pp / (pp + wide), pp.mean(0) + np.float32(1e-12)
    typical, stands = np.exp(logs.mean(0)), above.mean(0)
    excess = typical * (1 - 1.3 * np.exp(-stands)).clip(0)

    def sums(values: np.ndarray) -> np.ndarray:
        return np.asarray((values.mean(0) if values.ndim > 1 else values) @ bands, "f8")

    own, bins, count = sums(mean), sums(share) + 1e-9, bands.sum(0)
    ways, left = (part @ turns + 1e-20 for part in (mean, excess))
    ways, along = ways / ways.sum(), np.sort(ways[:: TURNS // 2]) / ways.sum()
    widths = mean @ rings * np.arange(rings.shape[1]) ** 2 + 1e-20
    return np.concatenate(
        [
            _log(bins / count),
            _log(sums(share * wide) / own),
            _log(sums(share * (rr / wide).clip(max=100)) / bins),
            np.arcsinh(10 * sums(pr / (pp + wide)) / bins),
            _log(own / own.sum()),
            _log(sums((near * (1 - 3 * np.exp(-above))).clip(0)) / own),
            sums(share * above) / bins,
            _log(own**2 / sums(mean**2) / count),
            sums(np.sqrt(pp).mean(0) ** 2) / (np.sqrt(pp @ bands).mean(0) ** 2 + 1e-12),
            _log(sums(excess) / own),
            sums(mean * stands) / own,
            sums(mean * np.log(mean / (mean @ rings)[ring])) / own,
            _log(sums(typical) / own),
            [ways.max(), ways[ways.argmax() - TURNS // 2], np.log(ways @ ways), *along],
            [left.max() / left.sum(), left @ ways / left.sum(), np.log(widths @ widths / widths.sum() ** 2)],
        ]
    )
