"""The spectral cascade as a candidate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from refsep.engine import soundness
from refsep.engine.serialisation import Flat, rebuilt
from refsep.engine.tiles import Canvas
from refsep.methods.separate.estimators.interface import Candidate, Component, Proposal, Search
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.spectral import follow_cells, mark_samples, measurement, tracking
from refsep.methods.separate.estimators.spectral.mark_samples import View
from refsep.methods.separate.estimators.spectral.reference import Reference
from refsep.methods.separate.estimators.spectral.render import SLACK, CascadeFit, SteeredCascadeFit
from refsep.methods.separate.transforms.domain import Domain

MARGIN = 88
"""How far the cascade looks around a box, in decimated pixels."""


@dataclass(frozen=True)
class Cascade(Candidate):
    """It takes what has the mark's spectrum, in the mark's own direction."""

    reference: Reference
    fallback = True

    @classmethod
    def propose(cls, search: Search, standby: bool = False) -> Iterator[Proposal]:
        """Always one candidate.

        If it is only to be on `standby`, for planes where another fails, it is measured quickly and never steered.
        """
        reference, warnings = measurement.measure(search, refine=not standby)
        if standby or not search.settings.follow:
            yield Proposal(Cascade(reference), warnings=warnings)
            return
        piece = mark_samples.pieces(search.marks.pattern, search.stride)[0]
        view = _view(replace(search.canvas, plane=piece.plane), search.plane.domain, reference)
        yield Proposal(SteeredCascade(reference, *tracking.template(view, piece)), warnings=warnings)

    def fit(self, plane: Plane) -> tuple[Component, ...]:
        return (CascadeFit(self.reference, started=bool(plane.removed)),)

    def check(self, channels: int) -> None:
        self.reference.check(channels)

    @classmethod
    def restore(cls, flat: Flat) -> "Cascade":
        """Every model holds one."""
        return rebuilt(SteeredCascade | Cascade, flat)

    @property
    def margin(self) -> int:
        return MARGIN * self.reference.stride


@dataclass(frozen=True)
class SteeredCascade(Cascade):
    """Under `--follow`: it also takes the pattern where that has turned or changed its spacing."""

    template: np.ndarray
    """The mark's log-polar spectrum, which `tracking` looks for."""
    template_contrast: float | None = None
    """That of the windows that the template was measured on."""

    def fit(self, plane: Plane) -> tuple[Component, ...]:
        view = _view(plane.canvas, plane.domain, self.reference)
        track = tracking.track(view, self.template, self.template_contrast or np.inf)
        return (SteeredCascadeFit(self.reference, track),)

    def check(self, channels: int) -> None:
        super().check(channels)
        soundness.sized("template", self.template, tracking.TURNS, tracking.RADII, most=1e15)
        soundness.any_within(0, template_contrast=self.template_contrast)

    @property
    def margin(self) -> int:
        return (follow_cells.MARGIN + SLACK) * self.reference.stride


def _view(canvas: Canvas, domain: Domain, reference: Reference) -> View:
    """Tracking normalises the local contrast, and so needs no outliers suppressed."""
    return View(canvas, reference.stride, domain, colour_space=reference.colour_space)
