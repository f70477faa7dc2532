"""A U-Net as a candidate."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from refsep import threads
from refsep.engine import soundness
from refsep.engine.tiles import Box, Canvas
from refsep.marks.pieces import Marks, largest
from refsep.methods.separate.estimators.interface import Assessment, Candidate, Component, Pixels, Proposal, Search
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.unet import network, recognition, weights
from refsep.methods.separate.signal import axial_lines, polyphase
from refsep.numerics.filters import blur
from refsep.options import Settings


class Look(NamedTuple):
    channels: tuple[int, ...]
    """How many an image of it may have."""
    kind: str
    """The `--kind` that allows it."""
    from_mark: bool = True
    """Whether a mark alone does too. The halftone's would take every lattice, where a mark means only its own."""
    broad_share: float = 1.0
    """What survives a blur of `BROAD` is taken at only this share, where the network's crops were too small to tell it
    from a picture's own clouds of colour. On larger simulated scenes that costs little, and helps the worst."""
    credit: float = 0.75
    """It gains this share of what its recognition expects. That sees the calm around a mark, and its own simulation."""
    spares_lines: bool = False
    """Stripes along the rows and the columns are given back, as they are of another kind."""
    under_ink: bool = False
    """Strokes may cross its pattern and hide it."""
    distinct: bool = True
    """Its recognition can be believed alone. Speckle passes for dashes, so those always wait for the scorer."""


LOOKS = {
    "moire": Look((3,), "waves", broad_share=0.5, credit=1.0),
    "halftone": Look((1, 3), "screen", from_mark=False, broad_share=0.5, spares_lines=True),
    "rules": Look((1, 3), "rules", under_ink=True),
    "dashes": Look((1, 3), "texture", distinct=False),
}
DISTINCT = [name for name, look in LOOKS.items() if look.distinct]
LONGEST = 64
"""A longer period is brought under this by a stride."""
MARGIN = 96
"""How far the network is shown around a box, in decimated pixels."""
PIECE = 256
"""The contrasts are measured on the mark's largest piece, cut down to this side."""
BROAD = 12.0
"""A sigma, in decimated pixels."""
FADE = (0.0, 2.0)
"""Over this range of the log odds of its look, a result fades in."""


def _allowed(canvas: Canvas, marks: Marks, settings: Settings) -> list[str]:
    """The looks that a mark may have. They take much, so `--auto` needs a `--kind`."""
    if settings.level or settings.trust_mark or settings.mixing == "multiply" or not (settings.kind or marks.chosen):
        return []
    return [
        name
        for name, look in LOOKS.items()
        if canvas.channels in look.channels and (settings.kind == look.kind if settings.kind else look.from_mark)
    ]


def _in_colour(values: np.ndarray) -> np.ndarray:
    return np.broadcast_to(values, (3, *values.shape[1:]))


@dataclass(frozen=True)
class UNet(Candidate):
    look: str
    look_contrasts: np.ndarray
    """Of the mark, as `network.contrasts` gives them."""
    look_stride: int
    look_box: tuple[int, ...]
    """Where the mark was."""

    @classmethod
    def propose(cls, search: Search) -> Iterator[Proposal]:
        return (Proposal(*found) for found in cls.recognised(search.canvas, search.marks, search.settings))

    @classmethod
    def recognised(
        cls, canvas: Canvas, marks: Marks, settings: Settings, among: Collection[str] = LOOKS
    ) -> list[tuple["UNet", Assessment]]:
        """Those of these looks that the mark may have, and has."""
        names = (name for name in _allowed(canvas, marks, settings) if name in among)
        return [*filter(None, threads.parallel(lambda name: cls._recognising(name, canvas, marks, settings), names))]

    @classmethod
    def _recognising(
        cls, look: str, canvas: Canvas, marks: Marks, settings: Settings
    ) -> tuple["UNet", Assessment] | None:
        """None unless the mark has that look."""
        (piece,), stride = largest(marks.pattern, PIECE, 1), int(np.ceil((settings.period or 1) / LONGEST))
        canvas, box = replace(canvas, plane=piece.plane), Box.of_piece(piece)
        tile, phase = canvas.tile(box), np.s_[..., ::stride, ::stride]
        if not (inside := (piece.inside & tile.real())[phase]).any():
            return None
        own = cls(look, network.contrasts(look, _in_colour(tile.values[phase]), inside), stride, tuple(box))
        return (own, found) if (found := own.assess(canvas, box)).share else None

    def fit(self, plane: Plane) -> tuple[Component, ...]:
        """Its look may be where the mark was, or elsewhere. A plane that is held whole is filtered at once."""
        canvas, (rows, cols) = plane.canvas, plane.canvas.shape
        found = self.assess(canvas, Box(*self.look_box))
        for quarters in (2, 1, 3):
            if found.share < 1:
                other = self.assess(canvas, Box(rows * quarters // 4, cols * quarters // 4, 0, 0))
                found = max(found, other, key=lambda each: each.evidence)
        fitted = UNetFit(self, canvas.alone(), found)
        return (
            replace(fitted, held=(plane.box, fitted.render(plane.box)))
            if found.share and plane.cached().held
            else fitted,
        )

    def assess(self, canvas: Canvas, near: Box) -> Assessment:
        centre = Box(near.top + near.rows // 2, near.left + near.cols // 2, 0, 0)
        tile = canvas.tile(centre.widened((recognition.SIDE * self.look_stride,) * 2, canvas.shape))
        phase = polyphase.Phase(np.s_[..., :: self.look_stride, :: self.look_stride], (0, 0))
        measures = recognition.measure(weights.of_network(self.look), self._inputs(tile.values, tile.real(), phase))[0]
        odds, gain = weights.of_recognition(self.look).judge(measures)
        gain *= LOOKS[self.look].credit
        return Assessment(float(np.interp(odds, FADE, (0, 1)) * np.clip(gain, 0, 1)), gain, gain, odds)

    def check(self, channels: int) -> None:
        if self.look not in LOOKS or channels not in LOOKS[self.look].channels:
            raise ValueError(f"its 'look' is none that is known for {channels} channels")
        soundness.sized("look_contrasts", self.look_contrasts, network.BANDS, most=1e7)
        soundness.within(network.LEAST / 2, 1e7, look_contrasts=float(self.look_contrasts.min()))
        soundness.within(1, 1000 // LONGEST + 1, look_stride=self.look_stride)
        soundness.sized("look_box", np.array(self.look_box, float), 4, most=2**31)

    def findings(self) -> dict[str, list[dict[str, Any]]]:
        return {"looks": [{"look": self.look}]}

    def _inputs(self, values: np.ndarray, known: np.ndarray, phase: polyphase.Phase) -> network.Inputs:
        """Filled up to whole cells. Those are anchored to the whole image, so that tiles agree."""
        values, known = _in_colour(values[phase.pixels]), known[phase.pixels]
        before = np.mod(phase.corner, network.CELL)
        more = np.c_[before, -(before + known.shape) % network.CELL]
        return network.inputs(self.look, np.pad(values, ((0, 0), *more)), np.pad(known, more), self.look_contrasts)

    def on_phase(self, values: np.ndarray, known: np.ndarray, phase: polyphase.Phase) -> np.ndarray:
        inputs, known = self._inputs(values, known, phase), known[phase.pixels]
        pattern = network.pattern(weights.of_network(self.look), inputs.as_batch())[0]
        (rows, cols), (top, left) = known.shape, np.mod(phase.corner, network.CELL)
        pattern = np.moveaxis(pattern[top : top + rows, left : left + cols] @ network.OPPONENT, 2, 0)
        if spared := 1 - LOOKS[self.look].broad_share:
            pattern = pattern - spared * blur(np.ascontiguousarray(pattern * known, "f4"), BROAD)
        pattern = axial_lines.without(pattern * known, known) if LOOKS[self.look].spares_lines else pattern
        return np.asarray(
            (pattern if len(values) == 3 else pattern.mean(0)) * known * network.unit(self.look_contrasts)
        )


@dataclass(frozen=True)
class UNetFit(Component):
    """It reads the image for itself, as it must see it before any outlier is suppressed."""

    candidate: UNet
    canvas: Canvas
    found: Assessment
    held: tuple[Box, np.ndarray] | None = None

    @property
    def assessment(self) -> Assessment:
        return self.found

    def render(self, box: Box, pixels: Pixels | None = None) -> np.ndarray:
        """What lies beyond the image, or beyond the part that is held, repeats its edge."""
        shape, stride = self.canvas.shape, self.candidate.look_stride
        if self.held:
            covered, pattern = self.held
        else:
            tile = self.canvas.tile(covered := box.grown((MARGIN * stride,) * 2, shape))
            work = partial(self.candidate.on_phase, tile.values, tile.real())
            pattern = polyphase.assemble(work, tile.values.shape, covered, stride)
        rows, cols = (np.arange(span.start, span.stop) for span in box.slices)
        return pattern.take(rows - covered.top, 1, mode="clip").take(cols - covered.left, 2, mode="clip")
