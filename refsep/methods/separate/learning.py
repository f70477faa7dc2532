"""From a mark to the signature of its pattern.

The cascade's windows suit periods of a few pixels. A coarser pattern is measured and separated on every `spacing`-th
pixel, once for each way of choosing them, so that every length follows the period and no harmonic is lost.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from refsep.engine.flattening import TRANSIENT
from refsep.engine.model import Coverage, Learnt
from refsep.engine.tiles import Box, Canvas, Tile
from refsep.errors import RefsepError
from refsep.marks.pieces import Mark, Piece, area, largest
from refsep.methods.separate import cascade, evidence, hints, hues, logarithm, mixing, signature, sparing, tracking
from refsep.methods.separate.far import discovery
from refsep.methods.separate.far.lines import Lines
from refsep.methods.separate.far.surface import Layer, Surface
from refsep.methods.separate.far.waves import Waves
from refsep.methods.separate.signature import Signature
from refsep.methods.separate.taming import WIDTH, Limits
from refsep.methods.shared import period
from refsep.options import Settings
from refsep.threads import even_spans, parallel

USUAL_PERIOD = 9
"""Pixels are skipped to bring a longer period down to about this."""
CONTEXT = 384
"""The side of the picture around the mark that the signature takes in, in spaced pixels."""
MOST_PIECES = 8
MOST_CHANNELS = 4
"""That share their gains. A cube's bands go in groups of this many."""
FOLLOWED = 2.5
"""A pattern that is followed may grow this much bolder before it counts as spikes and cliffs."""
HOLDS_THE_PATTERN = (
    "the sample to keep holds the marked pattern too, so only what it holds beyond that is spared: "
    "choose it where the pattern is absent"
)


@dataclass(frozen=True)
class Marked:
    """What `separate` learns of one pattern."""

    signatures: Signature
    """Each of its arrays has a first axis for the groups of channels."""
    patterned: np.ndarray
    """For each group: whether the mark holds a pattern there at all."""
    spacing: int
    contrast: float
    """The root mean square of the mark's detail."""
    limits: Limits | None = None
    hues: np.ndarray | None = None
    """The colours of a pattern in two to four channels, as `hues.measured` gives them."""
    kept: np.ndarray | None = None
    """For each group: the log spectra of what must stay."""
    lift: np.ndarray | None = None
    """If the cascade is shown only the hue: what `hues.lift` gave. `hues` are then those of what it is shown."""
    far: discovery.Far | None = None
    template: np.ndarray | None = None
    """What `--follow` looks for."""
    marked_contrast: float | None = None
    """Of the windows that it was measured on."""
    layers: tuple[Layer, ...] = field(default=(), metadata=TRANSIENT)
    """The lines and waves of the plane at hand."""
    track: tracking.Track | None = field(default=None, metadata=TRANSIENT)

    @property
    def cascades(self) -> bool:
        return self.far is None or not self.far.sufficient


class Sample(NamedTuple):
    """A piece of the mark on one spaced grid."""

    detail: np.ndarray
    window: np.ndarray
    known: np.ndarray
    light: np.ndarray


class View(NamedTuple):
    """How the image is looked at."""

    canvas: Canvas
    spacing: int
    mixing: str
    limits: Limits | None = None
    by_hue: bool = False

    def shown(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        values, known = logarithm.mixed(tile, self.mixing)
        values = hues.without_grey(values) if self.by_hue else values
        if self.limits is None:
            return values, known
        values, spikes = self.limits.tamed(values, self.spacing)
        return values, known & ~spikes


def learn(canvas: Canvas, mark: Mark, settings: Settings) -> Learnt[Marked]:
    return learn_sparing(canvas, mark, (), settings)


def learn_sparing(canvas: Canvas, mark: Mark, keep: Mark, settings: Settings) -> Learnt[Marked]:
    periods = period.measure(canvas, mark)
    # A broad-band pattern needs room for its long waves too.
    length = settings.period or max(periods.main, 0.7 * periods.longest)
    spacing = max(1, min(round(length / USUAL_PERIOD), max(canvas.shape) // 16))
    pieces = largest(mark, signature.SIDE * spacing, MOST_PIECES)
    mixings = [settings.mixing] if settings.mixing else mixing.possible(canvas, pieces[0], spacing)
    lasting = discovery.discovered(canvas, largest(mark, 2 * signature.SIDE, 1)[0], mixings, settings.follow)
    view = View(canvas, spacing, lasting.mixing if lasting else mixings[0])
    view = view._replace(limits=_limits(view, pieces[0], FOLLOWED if settings.follow else 1))
    around, known = _surroundings(view, pieces[0])
    groups, warnings = even_spans(canvas.channels, MOST_CHANNELS), list[str]()
    samples = _samples(view, pieces, "the mark")
    careful = not (lasting and lasting.far.sufficient)
    measured = [_measured(_of(samples, group), around[group], known, careful) for group in groups]
    found, kept = [each for each, _ in measured], None
    colours = measured[0][1] if 1 < canvas.channels <= MOST_CHANNELS else None
    if (lift := None if colours is None or lasting else hues.lift(colours)) is not None:
        view = view._replace(by_hue=True)
        around, known = _surroundings(view, pieces[0])
        first, colours = _measured(_samples(view, pieces, "the mark"), around, known, careful)
        found = [first]
    if keep:
        samples = _samples(view, largest(keep, signature.SIDE * spacing, MOST_PIECES), "the sample to keep")
        spared = (signature.measure([s[:2] for s in _of(samples, group)], around[group], known) for group in groups)
        *both, distinct = zip(*map(sparing.apart, found, spared), strict=True)
        found, kept = list(both[0]), np.array(both[1])
        warnings += [] if all(distinct) else [HOLDS_THE_PATTERN]
        if area(keep) < (2 * length) ** 2 + 256:
            warnings.append("the sample to keep is too small to be told from the pattern: choose a larger one")
    patterned = np.array([settings.trust_mark or evidence.patterned(each) for each in found])
    contrast = float(np.sqrt(sum(each.variance() for each in found) / canvas.channels))
    state = Marked(Signature.stacked(found), patterned, spacing, contrast, view.limits, colours, kept, lift)
    if settings.follow and careful:
        marked = replace(canvas, plane=pieces[0].plane)
        template, usual = tracking.template(tracking.Eye(marked, view.mixing, spacing, view.by_hue), pieces[0])
        state = replace(state, template=template, marked_contrast=usual)
    return Learnt(
        replace(settings, period=length, mixing=view.mixing),
        replace(state, far=lasting.far if lasting else None),
        Coverage.of(area(pieces), area(mark)),
        warnings=tuple(warnings),
        present=bool(patterned.any() or lasting),
        certain=bool(lasting and lasting.certain),
        along=lasting.far.axes() if lasting else (),
    )


def adapt(learnt: Learnt[Marked], canvas: Canvas) -> Learnt[Marked]:
    """With what needs a whole plane: its own lines and waves, and where the pattern can be followed on it."""
    state, mixing = learnt.state, learnt.settings.mixing
    if state.far and learnt.present:
        layers = state.far.estimated(Surface.of(canvas, mixing))
        if isinstance(layers[-1], Waves) and not layers[-1].steady:
            # On this plane they are not exact, or not everywhere, so they are the cascade's.
            layers, state = layers[:-1], replace(state, far=replace(state.far, sufficient=False))
        state = replace(state, layers=layers)
    if state.template is not None and learnt.present:
        eye = tracking.Eye(canvas, mixing, state.spacing, state.lift is not None)
        state = replace(state, track=tracking.tracked(eye, state.template, state.marked_contrast or np.inf))
    broken = tuple(line for layer in state.layers if isinstance(layer, Lines) for line in layer.broken)
    return replace(learnt, state=state, broken=broken)


def described(learnt: Learnt[Marked]) -> dict[str, list[dict[str, Any]]]:
    return learnt.state.far.described() if learnt.state.far and learnt.present else {"lines": [], "waves": []}


def _of(samples: list[Sample], channels: slice) -> list[Sample]:
    return [sample._replace(detail=sample.detail[channels], light=sample.light[channels]) for sample in samples]


def _limits(view: View, piece: Piece, factor: float) -> Limits | None:
    tile = view.canvas.around(piece, (WIDTH * view.spacing,) * 2)
    values, known = logarithm.mixed(tile, view.mixing)
    inside = known & np.pad(piece.inside, tile.margin[0])
    if not inside.any():
        return None
    found = Limits.of(values, inside, view.spacing)
    return replace(found, bold=factor * found.bold)


def _measured(
    samples: list[Sample], around: np.ndarray, known: np.ndarray, careful: bool
) -> tuple[Signature, np.ndarray | None]:
    """An edge along the pattern would make a tone pass for a broad band, and its look-alikes for part of it.

    So the mark is separated once, the edges in its residual are taken out, and it is measured again. That also
    shows the pattern's colours.
    """
    first = signature.measure([(sample.detail, sample.window) for sample in samples], around, known)
    if not (careful and evidence.patterned(first)):
        return first, None
    plan = cascade.planned(first)

    def cleaned(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        (pattern,) = cascade.extracted(sample.detail, sample.known, (0, 0), [plan])
        residual = sample.detail - pattern
        return sample.detail - cascade.detail(
            residual - hints.without_edges(residual, sample.known), sample.known
        ), pattern

    details, patterns = zip(*parallel(cleaned, samples), strict=True)
    windows = [sample.window for sample in samples]
    parts = (patterns, [sample.light for sample in samples], windows)
    colours = hues.measured(*(np.concatenate([a.reshape(*a.shape[:-2], -1) for a in part], -1) for part in parts))
    return signature.measure([*zip(details, windows, strict=True)], around, known), colours


def _samples(view: View, pieces: Mark, name: str) -> list[Sample]:
    if samples := [sample for piece in pieces for sample in _on_grids(view, piece)]:
        return samples
    raise RefsepError(f"{name} covers only no-data or blank pixels: mark where the image has data")


def _on_grids(view: View, piece: Piece) -> list[Sample]:
    """The piece's detail, its soft window and where it has data, on a few of the spaced grids."""
    spare, reach, spacing = signature.THICKNESS, 40, view.spacing
    tile = view.canvas.around(piece, ((spare + reach) * spacing,) * 2)
    (values, real), light = view.shown(tile), logarithm.light(tile, view.mixing)
    inside = np.pad(piece.inside, [(0, -length % spacing) for length in piece.inside.shape])
    inside = inside.reshape(len(inside) // spacing, spacing, -1, spacing).max((1, 3))
    crop = np.s_[..., reach : reach + len(inside) + 2 * spare, reach : reach + inside.shape[1] + 2 * spare]
    samples = []
    for start in range(0, spacing, -(-spacing // 3)):
        grid = np.s_[..., start::spacing, start::spacing]
        known = real[grid][crop]
        if (marked := np.pad(inside, spare) & known).any():
            detail = cascade.detail(values[grid], real[grid])[crop]
            samples.append(Sample(detail, signature.soft_window(marked) * known, known, light[grid][crop]))
    return samples


def _surroundings(view: View, piece: Piece) -> tuple[np.ndarray, np.ndarray]:
    canvas, spacing = view.canvas, view.spacing
    size = np.minimum(canvas.shape, CONTEXT * spacing)
    centre = np.add((piece.top, piece.left), np.array(piece.inside.shape) // 2)
    tile = replace(canvas, plane=piece.plane).tile(Box(*np.clip(centre - size // 2, 0, canvas.shape - size), *size))
    values, known = (part[..., ::spacing, ::spacing] for part in view.shown(tile))
    return cascade.detail(values, known), known
