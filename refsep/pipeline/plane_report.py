"""What a run says of each plane that its method has judged: its expected gain, change of brightness and warnings."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from refsep.engine.method import Judgement
from refsep.engine.model import Model

POOR = 2.5
"""A result that is expected to gain fewer dB is warned of."""
DARKER = 0.05
"""So is one that loses this share of its light."""
MOST_NAMED = 12
"""A warning names at most so many runs of planes."""
NOT_FOUND = "the pattern is not found, so nothing is removed: if it is there but has changed, mark it anew"
KIND = " or give --kind"
STAYED = "little is gained, as much of the pattern seems to have stayed: mark where it is clearest and the picture calm"
PICTURE = "little is gained, as what was taken looks like the picture: mark a calmer place, or give that to --keep-box"
DEPTH = "; if the picture goes on through the planes, try --depth 5"
DARKENED = f"it has lost over {DARKER:.0%} of its light: look for picture in the pattern, and give that to --keep-box"


@dataclass
class PlaneSums:
    """Of one tile of a plane, or of all so far, in the image's units."""

    judgements: dict[int, Judgement] = field(default_factory=dict)
    """By the index of their pattern in the model."""
    light: float = 0.0
    """The sum of the absolute values."""
    taken: float = 0.0
    """The sum of the patterns."""
    values: int = 0
    repaired: tuple[float, float] = (0.0, 0.0)
    """The energy that repairs removed, and that of the error which they are expected to leave."""

    def add(self, other: "PlaneSums") -> None:
        self.judgements |= other.judgements
        self.light, self.taken, self.values = (
            self.light + other.light,
            self.taken + other.taken,
            self.values + other.values,
        )
        self.repaired = self.repaired[0] + other.repaired[0], self.repaired[1] + other.repaired[1]

    @property
    def brightness_change(self) -> float:
        change = -self.taken / self.light if self.light else 0.0
        return (round(change, 5) or 0.0) if math.isfinite(change) else 0.0

    def energies(self, chosen: Iterable[int], channels: int) -> list[tuple[float, float]]:
        """The error before and after, for each of some patterns and for the repairs."""
        pixels, (removed, error) = self.values / channels, self.repaired
        judged = (self.judgements[index] for index in chosen if index in self.judgements)
        return [*(_errors(each.removed * pixels, each.gain) for each in judged), (max(removed, error), error)]


def _errors(removed: float, gain: float) -> tuple[float, float]:
    """What an estimate removes is about what it lowers the error by."""
    ratio = 10 ** (gain / 10)
    after = removed / max(abs(ratio - 1), 0.1)
    return ratio * after, after


def _gain(energies: Iterable[tuple[float, float]]) -> float:
    before, after = (sum(each) for each in zip((0.0, 0.0), *energies, strict=True))
    return round(10 * math.log10(before / max(after, 1e-4 * before)), 2) if 0 < before < math.inf else 0.0


@dataclass(frozen=True)
class Report:
    model: Model
    planes: Mapping[int, PlaneSums]
    stacked: bool

    def findings(self) -> dict[str, Any]:
        """Each measure of quality is that of the worst pattern on the worst plane."""
        every, sums = range(len(self.model.patterns)), PlaneSums()
        energies = {plane: own.energies(every, self.model.channels) for plane, own in sorted(self.planes.items())}
        for own in self.planes.values():
            sums.add(own)
        judged = [each for own in self.planes.values() for each in own.judgements.values() if each.removed]
        planes = [
            {"plane": plane, "expected_gain": _gain(pairs)}
            | {"brightness_change": self.planes[plane].brightness_change, "warnings": self._of_plane(plane)}
            for plane, pairs in energies.items()
        ]
        worst = {
            "evidence": min((max(p.summary.evidence for p in own) for own in self._summarised()), default=None),
            "pattern_left": max((each.pattern_left for each in judged), default=None),
            "picture_taken": max((each.picture_taken for each in judged), default=None),
        }
        whole = {"expected_gain": _gain(pair for pairs in energies.values() for pair in pairs)}
        whole["brightness_change"] = sums.brightness_change
        return whole | {name: value and round(value, 3) for name, value in worst.items()} | {"planes": planes}

    def _summarised(self) -> list[list[Any]]:
        return [own for parts in self.model.labels.values() if (own := [p for p in parts if p.summary])]

    def warnings(self) -> list[str]:
        """Each is given once, with the planes that it holds for."""
        said: dict[str, list[int]] = {}
        for plane in sorted(self.planes):
            for warning in self._of_plane(plane):
                said.setdefault(warning, []).append(plane)
        return [f"{named(planes)}: {warning}" if self.stacked else warning for warning, planes in said.items()]

    def _of_plane(self, plane: int) -> list[str]:
        sums, warnings = self.planes[plane], []
        for label in self.model.labels:
            own = [k for k, p in enumerate(self.model.patterns) if p.label == label and k in sums.judgements]
            if own and (warning := self._of_label(sums, own)):
                warnings.append(f"{label}: " * (len(self.model.labels) > 1) + warning)
        return warnings + [DARKENED] * (sums.brightness_change < -DARKER)

    def _of_label(self, sums: PlaneSums, own: list[int]) -> str | None:
        if _gain(sums.energies(own, self.model.channels)) >= POOR:
            return None
        largest = max((sums.judgements[k] for k in own), key=lambda each: each.removed)
        settings = self.model.patterns[own[0]].settings
        if not largest.removed:
            return None if sums.repaired[0] or not largest.pattern_left else NOT_FOUND + KIND * (not settings.kind)
        deeper = self.stacked and settings.depth == 1 and not settings.fixed
        return (PICTURE if largest.picture_taken > largest.pattern_left else STAYED) + DEPTH * deeper


def named(planes: list[int], word: str = "plane") -> str:
    """As in "planes 0, 3-7". They are in order."""
    runs = [[plane for _, plane in run] for _, run in groupby(enumerate(planes), lambda pair: pair[1] - pair[0])]
    words = [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs[:MOST_NAMED]]
    more = sum(map(len, runs[MOST_NAMED:]))
    return f"{word}{'s' * (len(planes) > 1)} {', '.join(words)}" + f" and {more} more" * bool(more)
