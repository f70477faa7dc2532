"""The sinusoids as a candidate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from refsep.engine import soundness
from refsep.methods.separate.estimators.interface import Candidate, Component, Proposal, Search
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.sinusoids import carriers, demodulation, peak_search

SAME, DRIFT, ANYWHERE = 0.03, 0.25, 1000.0
MARKED = 0.25
"""A carrier with less than this share of its usual energy in the mark is another pattern, which lies elsewhere."""
SEARCHED = 640
"""The side of the middle of a plane, in which a sinusoid that has moved is looked for."""


@dataclass(frozen=True)
class Sinusoids(Candidate):
    frequencies: np.ndarray
    """(sinusoids, 2), in cycles a pixel down and across."""
    drift: float = DRIFT
    """On another plane a frequency may have moved by this share of itself."""
    carriers: np.ndarray | None = None
    """Likewise, of the tones whose phase is each line's own, if there are any."""

    @classmethod
    def propose(cls, search: Search, peaks: peak_search.Peaks | None = None) -> Iterator[Proposal]:
        """One candidate with all the ridges and sharp peaks of the spectrum. The strong peaks may be known."""
        plane, drift = search.plane, ANYWHERE if search.settings.kind == "waves" else DRIFT
        frequencies = peak_search.find_frequencies(plane, peaks or peak_search.strong_peaks(plane))
        if len(tones := carriers.find(plane)) and len(frequencies):
            # The skirts of a strong peak look like a ridge, but they go with it.
            tones = _near(tones, carriers.find(plane.without(demodulation.fit(plane, frequencies))), SAME)
        if len(tones):
            fitted = carriers.fit(plane, tones)
            tones = tones[marked := carriers.shown_in(fitted, plane.box, search.inside) > MARKED]
        if len(tones):
            plane = plane.without(fitted if marked.all() else carriers.fit(plane, tones))
            frequencies = peak_search.find_frequencies(plane, peak_search.strong_peaks(plane))
        if len(frequencies) or len(tones):
            yield Proposal(cls(frequencies, drift, tones if len(tones) else None))

    def fit(self, plane: Plane) -> tuple[Component, ...]:
        """The carriers, and then the exact sinusoids on what they leave."""
        plane, fitted = plane.cached() if self.provisional else plane, list[Component]()
        if self.carriers is not None:
            found = self.carriers if plane.is_crop else _near(carriers.find(_middle(plane)), self.carriers, self.drift)
            fitted.append(carriers.fit(plane, found if len(found) else self.carriers))
        return (*fitted, self._exact(plane.without(*fitted))) if len(self.frequencies) else tuple(fitted)

    def _exact(self, plane: Plane) -> Component:
        """A sinusoid that is not where it was is looked for nearby."""
        fitted = demodulation.fit(plane, self.frequencies)
        if plane.is_crop:
            return fitted
        moved = self._moved(plane, fitted)
        return demodulation.fit(plane, moved) if len(moved) else fitted

    def _moved(self, plane: Plane, fitted: demodulation.SinusoidFit) -> np.ndarray:
        """The frequencies that hold, and the plane's other peaks near the model's; or none, if it has no such.

        One that seems to hold may be the leakage of a strong one that has moved, so strong peaks are always looked for.
        """
        rest = _middle(plane.without(fitted))
        strong, held = peak_search.strong_peaks(rest), fitted.frequencies[fitted.credible > 0.5]
        complete = len(held) == len(self.frequencies)
        peaks = strong.credible().frequencies if complete else peak_search.find_frequencies(rest, strong)
        joined = peak_search.joined(held, _near(peaks, self.frequencies, self.drift), rest.box)
        return joined if len(joined) > len(held) else joined[:0]

    def absent_from(self, sample: Plane, plane: Plane) -> "Sinusoids":
        """Those that have less than half of their amplitude in a sample of a plane."""
        if not len(self.frequencies):
            return self
        there, usual = (abs(demodulation.fit(each, self.frequencies).amplitudes).sum(0) for each in (sample, plane))
        return replace(self, frequencies=self.frequencies[there < usual / 2])

    def check(self, channels: int) -> None:
        soundness.sized("frequencies", self.frequencies, None, 2, most=1)
        soundness.within(0, peak_search.MOST, frequencies=len(self.frequencies))
        soundness.within(0, ANYWHERE, drift=self.drift)
        soundness.within(1e-7, 1, frequency=float(abs(self.frequencies).max(1).min(initial=1)))
        if self.carriers is not None:
            soundness.sized("carriers", self.carriers, None, 2, most=0.51)
            soundness.within(1, carriers.MOST, carriers=len(self.carriers))
            soundness.within(1e-7, 1, carrier=float(self.carriers.sum(1).min()))

    @property
    def provisional(self) -> bool:
        """Unless it is empty, as a model of stripes alone stores it."""
        return bool(len(self.frequencies)) or self.carriers is not None

    def findings(self) -> dict[str, list[dict[str, Any]]]:
        """Each one's period, and the angle of its crests as `Geometry.describe` gives that of stripes."""
        periods, angles = 1 / np.hypot(*self.frequencies.T), (np.degrees(np.arctan2(*self.frequencies.T)) + 90) % 180
        pairs = zip(periods.tolist(), angles.tolist(), strict=True)
        waves: list[dict[str, Any]] = [{"period": round(each, 3), "angle": round(angle, 2)} for each, angle in pairs]
        tones = [] if self.carriers is None else self.carriers.tolist()
        along = [{"period": round(1 / (y + x), 3), "along": "rows" if x else "columns"} for y, x in tones]
        return {"waves": waves} | ({"tones": along} if along else {})


def _middle(plane: Plane) -> Plane:
    """The part in which a frequency that has moved is looked for."""
    box = plane.box.widened((SEARCHED, SEARCHED), plane.canvas.shape)
    return plane if box == plane.box else Plane.crop(plane.canvas, plane.domain, box).without(*plane.removed)


def _near(found: np.ndarray, were: np.ndarray, share: float) -> np.ndarray:
    """Those frequencies that differ from one of some others by less than this share of it."""
    apart = np.min([np.linalg.norm(found[:, None] + sign * were, axis=2) for sign in (1, -1)], 0)
    return found[(apart < share * np.hypot(*were.T)).any(1)]
