"""Samples of a mark and of the picture around it, prepared just as the cascade's input is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from refsep.engine.tiles import Box, Canvas, Tile
from refsep.errors import RefsepError
from refsep.marks.pieces import Mark, Piece, largest
from refsep.methods.separate.signal import axial_lines, highpass, power_spectra
from refsep.methods.separate.transforms.chroma import AllChannels, ColourSpace
from refsep.methods.separate.transforms.domain import Domain
from refsep.methods.shared.outliers import WIDTH, Limits

MOST_PIECES = 8
BACKGROUND = 384
"""The side of the picture around the mark whose spectrum is measured too, in decimated pixels."""


class Sample(NamedTuple):
    """A piece of the mark, in one phase of the polyphase decomposition."""

    detail: np.ndarray
    window: np.ndarray
    known: np.ndarray
    light: np.ndarray


class View(NamedTuple):
    """An image, and the transforms that it goes through before the cascade sees it."""

    canvas: Canvas
    stride: int
    domain: Domain
    limits: Limits | None = None
    colour_space: ColourSpace = AllChannels()

    def transform(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """A tile's values, and where they are known and are no outliers."""
        values, known = self.domain.forward(tile)
        values = self.colour_space.forward(values)
        if self.limits is None:
            return values, known
        values, spikes = self.limits.suppress(values, self.stride)
        return values, known & ~spikes


def pieces(mark: Mark, stride: int) -> Mark:
    """The parts of a mark that are measured, from the largest. None is larger than the largest STFT window."""
    return largest(mark, power_spectra.SIDE * stride, MOST_PIECES)


def of_channels(samples: list[Sample], channels: slice) -> list[Sample]:
    return [sample._replace(detail=sample.detail[channels], light=sample.light[channels]) for sample in samples]


def limits(view: View, piece: Piece, factor: float) -> Limits | None:
    """What counts as an outlier beside the pattern in a piece, were that `factor` times as strong."""
    tile = view.canvas.around(piece, (WIDTH * view.stride,) * 2)
    values, known = view.domain.forward(tile)
    own = Limits.of(values, known & np.pad(piece.inside, tile.margin[0]), view.stride)
    return own and replace(own, threshold=factor * own.threshold)


def cut(view: View, mark: Mark, name: str) -> list[Sample]:
    """The samples of every piece that has data. If none has, the error calls the mark by this name."""
    if samples := [sample for piece in mark for sample in _in_phases(view, piece)]:
        return samples
    raise RefsepError(f"{name} covers only no-data or blank pixels: mark where the image has data")


def _in_phases(view: View, piece: Piece) -> list[Sample]:
    """A piece's samples in up to three phases, which are enough to average its noise."""
    spare, reach, stride = power_spectra.THICKNESS, 40, view.stride
    tile = view.canvas.around(piece, ((spare + reach) * stride,) * 2)
    (values, real), light = view.transform(tile), view.domain.illumination(tile)
    inside = np.pad(piece.inside, [(0, -length % stride) for length in piece.inside.shape])
    inside = inside.reshape(len(inside) // stride, stride, -1, stride).max((1, 3))
    crop = np.s_[..., reach : reach + len(inside) + 2 * spare, reach : reach + inside.shape[1] + 2 * spare]
    samples = []
    for start in range(0, stride, -(-stride // 3)):
        phase = np.s_[..., start::stride, start::stride]
        known = real[phase][crop]
        if (marked := np.pad(inside, spare) & known).any():
            detail = highpass.detail(values[phase], real[phase])[crop]
            samples.append(Sample(detail, power_spectra.soft_window(marked) * known, known, light[phase][crop]))
    return samples


def background(view: View, piece: Piece) -> tuple[np.ndarray, np.ndarray]:
    """The detail of the picture around a piece in one phase, and where that is known."""
    canvas, stride = view.canvas, view.stride
    box = Box.of_piece(piece).widened((BACKGROUND * stride,) * 2, canvas.shape)
    values, known = (
        part[..., ::stride, ::stride] for part in view.transform(replace(canvas, plane=piece.plane).tile(box))
    )
    return highpass.detail(values, known), known


def without_lines(sample: Sample) -> Sample:
    return sample._replace(detail=axial_lines.without(sample.detail, sample.known))
