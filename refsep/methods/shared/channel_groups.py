"""Which channels of an image hold the marked pattern together, and so are learnt and separated as one group.

Channels go together if their detail in the mark is correlated, or has the same power spectrum, and if their ranges
are alike. Each group has a grey scale of its own, so that a bright channel does not decide for a dim one.
"""

from dataclasses import dataclass, replace

import numpy as np

from refsep.engine.model import Group
from refsep.engine.tiles import Canvas, Scale, Screened
from refsep.marks.pieces import Mark, largest
from refsep.methods.shared import mark_evidence, mark_summary
from refsep.numerics.filters import blur
from refsep.numerics.spectra import radial_frequency, whitening

LIKE_RANGES = 4
"""Channels whose ranges are within this factor can share a scale."""
WIDEST = 100
"""A scale spans at most so many times the mark's own values, lest one very bright thing leave the pattern no digits."""
CORRELATED = 0.4
"""Channels whose gradients in the mark have this correlation hold one pattern."""
ONE_SPECTRUM = 0.5
"""So do those that each hold a pattern, if their spectra have so high a cosine."""


def of_group(canvas: Canvas, group: Group | None) -> Canvas:
    """The canvas with only a group's channels, on the group's own scale. None stands for all the channels."""
    if group is None:
        return canvas
    assert isinstance(canvas.source, Screened) and canvas.usual is not None and canvas.ranges is not None
    chosen, source = list(group.channels), canvas.source.of_channels(group.channels)
    scale = Scale(group.low, group.high)
    return replace(canvas, source=source, scale=scale, usual=canvas.usual[chosen], ranges=canvas.ranges[:, chosen])


@dataclass(frozen=True)
class MarkedChannels:
    """What each channel shows under a mark."""

    canvas: Canvas
    mark: Mark
    log_odds: np.ndarray
    """For each channel: that the mark holds a pattern there."""
    alike: np.ndarray
    """(channels, channels): which pairs show the same thing."""

    @classmethod
    def of(cls, canvas: Canvas, mark: Mark) -> "MarkedChannels":
        crops = [mark_evidence.crop(canvas, piece) for piece in largest(mark, 512, 3)]
        odds = np.array(
            [max(mark_evidence.log_odds(values[c], inside) for values, inside in crops) for c in range(canvas.channels)]
        )
        gradients, both = _unit_gradients(*crops[0]), np.minimum.outer(odds, odds) > mark_evidence.LEAST
        return cls(canvas, mark, odds, (abs(gradients @ gradients.T) > CORRELATED) | (_one_spectrum(*crops[0]) & both))

    def evidence(self, group: Group | None) -> float:
        """The highest log odds among a group's channels."""
        return float(self.log_odds[list(group.channels) if group else slice(None)].max())

    def all_groups(self) -> list[Group | None]:
        """Every channel that varies is in one. Those in which the mark shows nothing go together if they can."""
        faint = self.log_odds <= mark_evidence.LEAST
        return replace(self, alike=self.alike | np.outer(faint, faint)).groups(np.ones_like(faint))

    def groups(self, patterned: np.ndarray) -> list[Group | None]:
        """The groups that gather round the channels that are taken to be `patterned`. There may be none.

        A channel joins the best one that it is like, however faint the pattern is in it.
        """
        canvas, ranges = self.canvas, self.canvas.ranges
        assert ranges is not None
        spans, (low, middle, high) = (
            np.nan_to_num(ranges[1] - ranges[0]),
            np.nan_to_num(mark_summary.spread(canvas.source, self.mark)),
        )
        free, groups = spans > 0, list[Group | None]()
        for leader in np.argsort(-self.log_odds, kind="stable"):
            if free[leader] and patterned[leader]:
                in_range = (spans < LIKE_RANGES * spans[leader]) & (spans > spans[leader] / LIKE_RANGES)
                members = free & self.alike[leader] & in_range
                members[leader] = True
                free &= ~members
                own = Scale.spanning(ranges[:, members])
                span = np.clip(WIDEST * (high - low)[members].max(), own.span / 1e4, own.span)
                if LIKE_RANGES * span < own.span:
                    own = Scale(float(middle[leader] - span / 2), float(middle[leader] + span / 2))
                scale = canvas.scale if LIKE_RANGES * own.span > Scale.spanning(ranges).span else own
                group = Group(tuple(np.flatnonzero(members).tolist()), scale.low, scale.high)
                groups.append(None if members.all() and scale is canvas.scale else group)
        return sorted(groups, key=lambda group: group.channels if group else ())


def _unit_gradients(values: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Each channel's gradients in the mark as one vector of length 1. The steepest are cut down, as edges are."""
    values = np.where(inside, values, np.nan).astype("f8")
    rows = np.nan_to_num(np.hstack([np.diff(values, axis=axis).reshape(len(values), -1) for axis in (1, 2)]))
    rows = rows[:, :: rows.shape[1] // 20000 | 1]
    rows /= abs(rows).max(1, keepdims=True, initial=0) + 1e-300
    rows = np.tanh(
        rows / (4 * abs(rows).sum(1, keepdims=True) / np.count_nonzero(rows, 1, keepdims=True).clip(1) + 1e-300)
    )
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)


def _one_spectrum(values: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Which of a few channels have one power spectrum. A moire's do, though each has a phase of its own."""
    if not 1 < len(values) <= 4:
        return np.zeros((len(values),) * 2, bool)
    marked = np.ma.masked_invalid(np.where(inside, values, np.nan).astype("f8"))
    marked = (marked - marked.mean((1, 2), keepdims=True)).filled(0)
    marked *= np.outer(*map(np.hanning, inside.shape)) / (abs(marked).max((1, 2), keepdims=True) + 1e-300)
    weights = whitening(radial_frequency(np.fft.fftfreq(len(inside)), np.fft.rfftfreq(inside.shape[1])), power=1.5)
    rows = blur(abs(np.fft.rfft2(marked)) ** 2 * weights, 1).reshape(len(values), -1).astype("f8")
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    return np.asarray(rows @ rows.T > ONE_SPECTRUM)
