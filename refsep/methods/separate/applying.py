"""From signatures and a tile to its patterns, with their maps and pictures."""

from collections.abc import Collection, Sequence

import numpy as np

from refsep.engine.model import Estimate, Learnt
from refsep.engine.tiles import Tile
from refsep.methods.separate import cascade, hues, logarithm, signature, sparing, strength
from refsep.methods.separate.learning import MOST_CHANNELS, Marked
from refsep.methods.separate.stage import full_plane
from refsep.numerics.filters import blur
from refsep.threads import even_spans, parallel

MARGIN = 88
"""In spaced pixels."""
TEAM = 3
"""The most patterns that take turns on one residual. The cascade was fitted on one, and many make it diverge."""
ALIKE = 0.6
"""Nor can patterns take turns if their spectra agree so well."""


def margin(learnt: Learnt[Marked]) -> tuple[int, int]:
    return (MARGIN * learnt.state.spacing,) * 2


def teams(patterns: Sequence[Learnt[Marked]]) -> list[list[int]]:
    spectra = [np.exp2(p.state.signatures.calm[0, 2].astype("f8")) * signature.emphasis() for p in patterns]
    spectra = [spectrum / np.linalg.norm(spectrum) for spectrum in spectra]

    def clash(k: int, other: int) -> bool:
        one, two = patterns[k], patterns[other]
        alike = one.state.spacing == two.state.spacing and (spectra[k] * spectra[other]).sum() > ALIKE
        return alike or one.settings.mixing != two.settings.mixing or not (one.present and two.present)

    found: list[list[int]] = []
    for k in range(len(patterns)):
        if team := next((t for t in found if len(t) < TEAM and not any(clash(k, other) for other in t)), None):
            team.append(k)
        else:
            found.append([k])
    return found


def apply(patterns: Sequence[Learnt[Marked]], tile: Tile, maps: Collection[str]) -> list[Estimate]:
    """Patterns of one spacing share a residual throughout. Finer ones are taken out before coarser ones."""
    # The cascade needs no mirrored border: it is told which pixels are missing.
    top, left = (min(start, reach) for start, reach in zip(tile.box[:2], tile.margin, strict=True))
    origin = tile.box.top - top, tile.box.left - left
    y, x = tile.margin[0] - top, tile.margin[1] - left
    within = np.s_[..., y : y + tile.image_shape[0] - origin[0], x : x + tile.image_shape[1] - origin[1]]
    mixing = patterns[0].settings.mixing
    values, known = (part[within] for part in logarithm.mixed(tile, mixing))
    boldest = max(patterns, key=lambda p: p.state.limits.bold if p.state.limits else np.inf).state
    values, spikes = boldest.limits.tamed(values, boldest.spacing) if boldest.limits else (values, np.zeros_like(known))
    found = np.zeros((len(patterns), *values.shape), "f4")
    for spacing in sorted({learnt.state.spacing for learnt in patterns}):
        rest = values - found.sum(0) if found.any() else values
        for number, group in enumerate(even_spans(len(values), MOST_CHANNELS)):
            chosen = [k for k, p in enumerate(patterns) if p.state.spacing == spacing and p.state.patterned[number]]
            if chosen:
                found[chosen, group] = _separated(
                    rest[group], known, spikes, origin, [patterns[k] for k in chosen], number
                )
    for pattern, learnt in zip(found, patterns, strict=True):
        if learnt.state.hues is not None:
            spacing, residual = learnt.state.spacing, (values - found.sum(0)) * known
            light, missing = (
                logarithm.light(tile, mixing)[within],
                None if tile.missing is None else tile.missing[within],
            )
            pattern[...] = hues.restricted(pattern, residual, light, missing, learnt.state.hues, origin, spacing)
    box = np.s_[..., top : top + tile.box.rows, left : left + tile.box.cols]
    layers = [_maps(learnt, pattern, values) if maps else {} for learnt, pattern in zip(patterns, found, strict=True)]
    multiplies = mixing == "multiply"
    return [
        Estimate(pattern, maps={name: layer[box] for name, layer in named.items()}, relative=multiplies)
        for pattern, named in zip(logarithm.shares(found[box]) if multiplies else found[box], layers, strict=True)
    ]


def _separated(
    values: np.ndarray,
    known: np.ndarray,
    spikes: np.ndarray,
    origin: tuple[int, int],
    patterns: list[Learnt[Marked]],
    group: int,
) -> np.ndarray:
    signatures, spacing = [learnt.state.signatures[group] for learnt in patterns], patterns[0].state.spacing
    plans = [cascade.planned(each) for each in signatures]
    out = np.zeros((len(patterns), *values.shape), "f4")

    def on_grid(start: tuple[int, ...]) -> None:
        grid = np.s_[..., start[0] :: spacing, start[1] :: spacing]
        if (shown := known[grid] & ~spikes[grid]).any():
            corner = (origin[0] + start[0]) // spacing, (origin[1] + start[1]) // spacing
            detail = cascade.detail(values[grid], shown)
            parts = cascade.extracted(detail, shown, corner, plans, (spikes & known)[grid])
            for index, learnt in enumerate(patterns):
                if (factor := learnt.settings.strength) != 1:
                    parts[index] = strength.adjusted(parts[index], (detail - parts.sum(0)) * shown, corner, factor)
                parts[index] = sparing.without_noise(parts[index], signatures[index], corner)
                if learnt.state.kept is not None:
                    parts[index] = sparing.spared(parts[index], learnt.state.kept[group], corner)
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
