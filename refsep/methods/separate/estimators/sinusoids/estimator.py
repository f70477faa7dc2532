"""The sinusoids as a candidate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from refsep.engine import soundness
from refsep.methods.separate.estimators.interface import Candidate, Component, Proposal, Search
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.sinusoids import demodulation, peak_search

DRIFT, ANYWHERE = 0.25, 1000.0
SEARCHED = 640
"""The side of the middle of a plane, in which a sinusoid that has moved is looked for."""


@dataclass(frozen=True)
class Sinusoids(Candidate):
    frequencies: np.ndarray
    """(sinusoids, 2), in cycles a pixel down and across."""
    drift: float = DRIFT
    """On another plane a frequency may have moved by this share of itself."""

    @classmethod
    def propose(cls, search: Search, peaks: peak_search.Peaks | None = None) -> Iterator[Proposal]:
        """One candidate with all the sharp peaks of the spectrum around the mark. The strong ones may be known."""
        frequencies = peak_search.find_frequencies(search.plane, peaks or peak_search.strong_peaks(search.plane))
        if len(frequencies):
            yield Proposal(cls(frequencies, ANYWHERE if search.settings.kind == "waves" else DRIFT))

    def fit(self, plane: Plane) -> tuple[Component, ...]:
        """A sinusoid that is not where it was is looked for nearby."""
        if not len(self.frequencies):
            return ()
        fitted = demodulation.fit(plane := plane.cached(), self.frequencies)
        if plane.is_crop:
            return (fitted,)
        moved = self._moved(plane, fitted)
        return (demodulation.fit(plane, moved) if len(moved) else fitted,)

    def _moved(self, plane: Plane, fitted: demodulation.SinusoidFit) -> np.ndarray:
        """The frequencies that hold, and the plane's other peaks near the model's; or none, if it has no such.

        One that seems to hold may be the leakage of a strong one that has moved, so strong peaks are always looked for.
        """
        middle = plane.box.widened((SEARCHED, SEARCHED), plane.canvas.shape)
        rest = (plane if middle == plane.box else Plane.crop(plane.canvas, plane.domain, middle)).without(fitted)
        rest = rest if middle == plane.box else rest.without(*plane.removed)
        strong, held = peak_search.strong_peaks(rest), fitted.frequencies[fitted.credible > 0.5]
        was, complete = self.frequencies, len(held) == len(self.frequencies)
        peaks = strong.credible().frequencies if complete else peak_search.find_frequencies(rest, strong)
        apart = np.min([np.linalg.norm(peaks[:, None] + sign * was, axis=2) for sign in (1, -1)], 0)
        joined = peak_search.joined(held, peaks[(apart < self.drift * np.hypot(*was.T)).any(1)], middle)
        return joined if len(joined) > len(held) else joined[:0]

    def absent_from(self, sample: Plane, plane: Plane) -> "Sinusoids":
        """Those that have less than half of their amplitude in a sample of a plane."""
        there, usual = (abs(demodulation.fit(each, self.frequencies).amplitudes).sum(0) for each in (sample, plane))
        return replace(self, frequencies=self.frequencies[there < usual / 2])

    def check(self, channels: int) -> None:
        soundness.sized("frequencies", self.frequencies, None, 2, most=1)
        soundness.within(0, peak_search.MOST, frequencies=len(self.frequencies))
        soundness.within(0, ANYWHERE, drift=self.drift)
        soundness.within(1e-7, 1, frequency=float(abs(self.frequencies).max(1).min(initial=1)))

    @property
    def provisional(self) -> bool:
        return bool(len(self.frequencies))

    def findings(self) -> dict[str, list[dict[str, Any]]]:
        """Each one's period, and the angle of its crests as `Geometry.describe` gives that of stripes."""
        periods, angles = 1 / np.hypot(*self.frequencies.T), (np.degrees(np.arctan2(*self.frequencies.T)) + 90) % 180
        pairs = zip(periods.tolist(), angles.tolist(), strict=True)
        return {"waves": [{"period": round(period, 3), "angle": round(angle, 2)} for period, angle in pairs]}
