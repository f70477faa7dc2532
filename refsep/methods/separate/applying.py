"""From signatures and a tile to its patterns, with their maps and pictures."""

from collections.abc import Collection, Sequence

import numpy as np

from refsep.engine.model import Estimate, Learnt
from refsep.engine.tiles import Tile
from refsep.methods.separate import cascade, signature, strength
from refsep.methods.separate.learning import MOST_CHANNELS, Marked
from refsep.methods.separate.signature import Signature
from refsep.methods.separate.stage import full_plane
from refsep.numerics.filters import blur
from refsep.threads import even_spans, parallel

MARGIN = 88
"""In spaced pixels."""


def margin(learnt: Learnt[Marked]) -> tuple[int, int]:
    return (MARGIN * learnt.state.spacing,) * 2


def apply(patterns: Sequence[Learnt[Marked]], tile: Tile, maps: Collection[str]) -> list[Estimate]:
    """Patterns of one spacing share a residual throughout. Finer ones are taken out before coarser ones."""
    # The cascade needs no mirrored border: it is told which pixels are missing.
    top, left = (min(start, reach) for start, reach in zip(tile.box[:2], tile.margin, strict=True))
    origin = tile.box.top - top, tile.box.left - left
    y, x = tile.margin[0] - top, tile.margin[1] - left
    within = np.s_[..., y : y + tile.image_shape[0] - origin[0], x : x + tile.image_shape[1] - origin[1]]
    values, known = tile.values[within], tile.real()[within]
    found = np.zeros((len(patterns), *values.shape), "f4")
    for spacing in sorted({learnt.state.spacing for learnt in patterns}):
        rest = values - found.sum(0) if found.any() else values
        for number, group in enumerate(even_spans(len(values), MOST_CHANNELS)):
            chosen = [k for k, p in enumerate(patterns) if p.state.spacing == spacing and p.state.patterned[number]]
            if chosen:
                signatures = [patterns[k].state.signatures[number] for k in chosen]
                strengths = [patterns[k].settings.strength for k in chosen]
                found[chosen, group] = _separated(rest[group], known, origin, spacing, signatures, strengths)
    box = np.s_[..., top : top + tile.box.rows, left : left + tile.box.cols]
    return [
        Estimate(
            pattern[box],
            maps={name: layer[box] for name, layer in _maps(learnt, pattern, values).items()} if maps else {},
        )
        for learnt, pattern in zip(patterns, found, strict=True)
    ]


def _separated(
    values: np.ndarray,
    known: np.ndarray,
    origin: tuple[int, int],
    spacing: int,
    signatures: list[Signature],
    strengths: list[float],
) -> np.ndarray:
    plans = [cascade.planned(each) for each in signatures]
    out = np.zeros((len(plans), *values.shape), "f4")

    def on_grid(start: tuple[int, ...]) -> None:
        grid = np.s_[..., start[0] :: spacing, start[1] :: spacing]
        if known[grid].any():
            corner = (origin[0] + start[0]) // spacing, (origin[1] + start[1]) // spacing
            detail = cascade.detail(values[grid], known[grid])
            parts = cascade.extracted(detail, known[grid], corner, plans)
            for index, factor in enumerate(strengths):
                if factor != 1:
                    parts[index] = strength.adjusted(parts[index], detail - parts.sum(0), corner, factor)
            out[grid] = parts

    parallel(on_grid, np.ndindex(spacing, spacing))
    return out


def _maps(learnt: Learnt[Marked], pattern: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
    """`score` is the log of the pattern's share of the local detail, and `support` its contrast beside the mark's."""
    length, usual = learnt.settings.period or 1, learnt.state.contrast**2 + 1e-20
    own, whole = blur(np.array([(part**2).mean(0) for part in (pattern, values - blur(values, length))]), length)
    return {
        "score": np.log((own + 1e-5 * usual) / (whole + 0.05 * usual)),
        "support": np.sqrt(2 * own / usual).clip(0, 1),
    }


def textons(learnt: Learnt[Marked]) -> np.ndarray:
    """The mark's autocorrelation, which shows one cell of the pattern, and its log spectrum."""
    logs = learnt.state.signatures.calm[0, -1]
    lags = np.fft.irfftn(np.exp2(logs - logs.max()) * signature.emphasis(), (signature.SIDE,) * 2, (1, 0))
    pictures = np.fft.fftshift([lags, full_plane(logs)], (1, 2))
    pictures -= pictures.min((1, 2), keepdims=True)
    return (pictures / (pictures.max((1, 2), keepdims=True) + 1e-30))[:, None]
