"""The log odds that a mark holds a pattern, and not only picture and noise.

A pattern is the same all over its mark, and its energy lies in a few directions or at a few frequencies. A picture's
lies in its edges. Some measures of that are taken at each level of an image pyramid, and a classifier weighs them.
"""

from collections.abc import Iterator

import numpy as np

from refsep.engine.tiles import Box, Canvas
from refsep.marks.pieces import Piece
from refsep.methods.shared import classifiers
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median
from refsep.numerics.spectra import coarse_rings, radial_log_floor, whitening

SIDE = 128
"""At most this much of the mark is looked at, at each scale."""
SPARE = 8
"""Pixels around the mark that are read too. A thin mark is widened into them."""
LEAST = -0.5
"""A mark with lower log odds holds no pattern. The doubt goes to the user, who saw one."""
SURE = 6.0
"""Above these log odds, no further scale is tried."""
NOTHING = -20.0


def crop(canvas: Canvas, piece: Piece) -> tuple[np.ndarray, np.ndarray]:
    """A piece and the `SPARE` pixels around it, as (channels, rows, cols) in the image's units; and what is marked."""
    box = Box.of_piece(piece)
    wider = box.grown((SPARE, SPARE), canvas.shape)
    inside = np.zeros(wider[2:], bool)
    inside[box.within(wider)] = piece.inside
    return np.moveaxis(canvas.source.read(piece.plane, *wider.slices), -1, 0), inside


def log_odds(values: np.ndarray, inside: np.ndarray) -> float:
    """For one channel, with NaN for no data. They are those of the scale at which it looks most like a pattern."""
    best = NOTHING
    for level in pyramid(values, inside):
        if (measured := measures(*level)) is not None:
            best = max(best, classifiers.shipped().pattern.log_odds(measured))
        if best > SURE:
            break
    return best


def pyramid(values: np.ndarray, inside: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The mark at full size, then halved for as long as enough is left of it."""
    if np.count_nonzero(inside) < 6 * np.count_nonzero(inside != np.roll(inside, (1, 1), (0, 1))):
        inside = blur(inside, 1.6, "constant") > 1e-4
    inside = inside & np.isfinite(values)
    if not inside.any():
        return
    middle = values[inside].astype("f8")
    level = median(middle)
    values = ((values - level) / (np.abs(middle - level).mean() or 1)).clip(-1e6, 1e6).astype("f4")
    while True:
        # The window is centred on a marked pixel, wherever the mark's own centre is.
        y, x = np.nonzero(inside)
        centre = np.argmin(np.hypot(y - y.mean(), x - x.mean()))
        top, left = np.clip(
            (y[centre] - SIDE // 2, x[centre] - SIDE // 2), 0, np.maximum(np.subtract(inside.shape, SIDE), 0)
        )
        yield values[top : top + SIDE, left : left + SIDE], inside[top : top + SIDE, left : left + SIDE]
        rows, cols = len(inside) // 2, inside.shape[1] // 2
        values = values[: 2 * rows, : 2 * cols].reshape(rows, 2, cols, 2).mean((1, 3))
        inside = inside[: 2 * rows, : 2 * cols].reshape(rows, 2, cols, 2).all((1, 3))
        if np.count_nonzero(inside) < 22**2:
            return


def measures(values: np.ndarray, inside: np.ndarray) -> np.ndarray | None:
    """Logs of ratios, so that none follows the contrast. None if the mark is flat."""
    known = np.isfinite(values)
    values, cover = np.where(known, values, 0), blur(known, 3, "constant") + 1e-6
    detail = (values - blur(values, 3, "constant") / cover) * known
    energy = blur(detail**2, 2, "constant") / (blur(known, 2, "constant") + 1e-6)
    # NumPy finds quantiles sooner if the values are sorted first.
    low, usual, high = np.quantile(np.sort(energy[inside]), [0.15, 0.5, 0.9]) + 1e-4 * energy[inside].mean()
    if usual < 1e-9:
        return None
    size = np.count_nonzero(inside) ** 0.5
    window = inside * (2 * blur(inside, max(size / 12, 1), "constant") - 0.8).clip(0.02, 1)
    # With the local contrast normalised, an edge counts no more than the same area of anything else.
    even = detail / np.sqrt(energy + usual)
    (spread, peaks), (plain, _) = _peak_measures(even * window, size), _peak_measures(detail * window, size)
    strength = abs(np.fft.ifft2(np.fft.fft2(detail * inside, (SIDE, SIDE)) * peaks))[: len(inside), : inside.shape[1]]
    faint, middling, strong = np.quantile(np.sort(blur(strength**2, 2)[inside]), [0.2, 0.5, 0.9]) + 1e-9 * usual
    squares = detail[inside].astype("f8") ** 2 + 1e-9 * usual
    evenness = (usual / low, high / usual, squares.mean() / usual, (squares**2).mean() / squares.mean() ** 2)
    band = (middling / faint, strong / middling, middling / usual)
    steps = [np.sign(np.diff(np.where(inside, values, np.nan), 2, axis)) for axis in (0, 1)]
    lines = max((np.nansum(s, 1 - axis) ** 2).sum() / (np.nansum(s**2) + 1) for axis, s in enumerate(steps))
    return np.log(np.array([size / 50, lines + 0.1, *evenness, *band, *spread, *plain]) + 1e-4)


def _peak_measures(windowed: np.ndarray, size: float) -> tuple[list[float], np.ndarray]:
    """How far a spectrum's peaks stand out, at three widths; and a filter that passes them."""
    (radius, ring), spectrum = coarse_rings(SIDE), np.fft.fft2(windowed, (SIDE, SIDE))
    power = spectrum.real**2 + spectrum.imag**2
    power = power / (power.mean() + 1e-30) + 1e-5
    views, telling = [blur(power, sigma, "wrap") for sigma in (0.7, 2, 5)], radius > max(0.035, 2 / size)
    if not telling.any():
        telling = radius > 0.4
    ratios, counts = [], np.bincount(ring.ravel())
    for view in views:
        level = np.exp(radial_log_floor(view, ring))
        standing = (view / level[ring].astype("f4"))[telling]
        ratios += [standing.max(), (view[telling] * standing).sum() / view[telling].sum()]
    ratios += [(fine / coarse)[telling].max() for fine, coarse in ((views[0], views[1]), (views[1], views[2]))]
    ratios += [(views[0] ** 2 / views[2])[telling].sum() / views[0][telling].sum()]
    rings = np.bincount(ring.ravel(), power.ravel()) / counts
    bands = [band.mean() for band in np.split(rings, [2, 5, 9, 15, 23])[1:]]
    ratios += [*np.divide(bands[:-1], bands[1:]), (rings[4:] / np.minimum.accumulate(rings[3:])[:-1]).max()]
    whitened = views[1] * whitening(radius, 0.25) * telling
    return ratios, ((whitened / whitened.max()) ** 2).astype("f4")
