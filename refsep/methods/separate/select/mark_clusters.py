"""Clustering the separate parts of a mark by their power spectra.

Two boxes on stripes of two directions are two patterns, even under one label: their mean spectrum is neither's.
"""

import numpy as np

from refsep.engine.tiles import Canvas
from refsep.marks.pieces import Mark, Piece, area, islands, largest
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median
from refsep.numerics.spectra import radial_frequency, whitening

SIDE = 128
MOST = 6
"""Once there are so many clusters, a further part joins the nearest. Small parts, and many more, join the first."""
ALIKE = 0.45
"""Parts whose spectra have a higher cosine are of one cluster."""
LEAST = 18**2
"""A smaller part cannot show a spectrum of its own."""


def split(canvas: Canvas, mark: Mark) -> list[Mark]:
    """The mark's clusters, from that of its largest part."""
    parts = sorted(islands(mark, LEAST), key=lambda part: -area(part))
    if len(parts) < 2:
        return [mark]
    clusters: list[tuple[np.ndarray, list[Piece]]] = []
    for index, part in enumerate(parts):
        if clusters and (area(part) < LEAST or index >= 4 * MOST):
            clusters[0][1].extend(part)
            continue
        spectrum = _spectrum(canvas, largest(part, SIDE, 1)[0])
        cosines = [float((spectrum * other).sum()) for other, _ in clusters]
        if max(cosines, default=0) > ALIKE or len(clusters) == MOST:
            clusters[int(np.argmax(cosines))][1].extend(part)
        else:
            clusters.append((spectrum, list(part)))
    return [tuple(pieces) for _, pieces in clusters] if len(clusters) > 1 else [mark]


def _spectrum(canvas: Canvas, piece: Piece) -> np.ndarray:
    """A piece's whitened power spectrum after local contrast normalisation, as a vector of length 1."""
    values = canvas.around(piece).values[:: -(-canvas.channels // 4)]
    detail = values - blur(values, 4)
    energy = blur((detail**2).sum(0), 4)
    window = piece.inside * blur(piece.inside, 4, "constant") ** 4 / np.sqrt(energy + median(energy) + 1e-20)
    power = (abs(np.fft.fft2(detail * window, (SIDE, SIDE))) ** 2).sum(0)
    radius = radial_frequency(*[np.fft.fftfreq(SIDE)] * 2)
    power = blur(power * whitening(radius, 0.2) / (power.max() + 1e-30), 1.8, "wrap")
    return power / (np.linalg.norm(power) + 1e-30)
