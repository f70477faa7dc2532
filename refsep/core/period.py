"""The marked pattern's main period, from which every other length follows."""

import numpy as np

from refsep.core.filters import blur
from refsep.core.mark import Mark, divided
from refsep.core.tiles import Canvas

LARGEST_PIECE = 512


def measure(canvas: Canvas, mark: Mark) -> float:
    """The period in pixels, at least 2, at which the mark holds most of its contrast."""
    pieces = sorted(divided(mark, LARGEST_PIECE), key=lambda piece: -piece.inside.sum())[:4]
    side = max(32, 1 << int(max(max(piece.inside.shape) for piece in pieces) - 1).bit_length())
    power = np.zeros((side, side))
    for piece in pieces:
        window = piece.inside * blur(piece.inside, min(piece.inside.shape) / 10, "constant") ** 4
        for channel in canvas.around(piece).values[:: -(-canvas.channels // 4)]:
            level = (channel * window).sum() / window.sum()
            power += abs(np.fft.fft2((channel - level) * window, (side, side))) ** 2
    radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(side)] * 2))
    # A picture's own power falls about as the square of frequency. Level it, and let the peaks vote.
    votes = blur(power * np.sin(np.pi * np.minimum(radius, 0.5)) ** 1.5, 1.0, "wrap").astype("f8") ** 2
    votes[0, 0] = 0
    if not votes.any():
        return 4.0
    frequency = np.exp((votes * np.log(np.maximum(radius, 1 / side))).sum() / votes.sum())
    return float(np.clip(1 / frequency, 2, side / 2))
