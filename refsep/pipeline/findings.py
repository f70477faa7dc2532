"""What a run found in the image as its tiles passed, for the log and for the warnings."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from refsep.engine.method import Judgement
from refsep.pipeline.nodata_screen import Examined
from refsep.pipeline.plane_report import PlaneSums
from refsep.pipeline.quality_estimate import WindowSums


@dataclass
class Tally:
    """Of one tile, or of all so far."""

    outliers: int = 0
    blank: int = 0
    stuck: dict[tuple[str, int], set[int]] = field(default_factory=dict)
    """The planes on which each column or row was repaired."""
    window_sums: dict[str, WindowSums] = field(default_factory=dict)
    """By label."""
    planes: dict[int, dict[str, Any]] = field(default_factory=dict)
    """What a method measured on each."""
    plane_sums: dict[int, PlaneSums] = field(default_factory=dict)
    """For a method that judges each plane."""

    @classmethod
    def of(cls, plane: int, seen: Examined, repaired: list[np.ndarray | None]) -> "Tally":
        tally, left = cls(), np.ones(seen.values.shape, bool)
        for axis, (name, start) in enumerate((("column", seen.box.left), ("row", seen.box.top))):
            if (lines := repaired[axis]) is not None:
                tally.stuck |= {(name, start + k): {plane} for k in np.flatnonzero(lines.any((axis, 2))).tolist()}
                left = left & ~lines
        if seen.outliers is not None:
            tally.outliers, left = int(np.count_nonzero(seen.outliers & left)), left & ~seen.outliers
        tally.blank = 0 if seen.blank is None else int(np.count_nonzero(seen.blank & left))
        return tally

    def add(self, other: "Tally") -> None:
        self.outliers, self.blank = self.outliers + other.outliers, self.blank + other.blank
        self.planes.update(other.planes)
        for plane, own in other.plane_sums.items():
            self.plane_sums.setdefault(plane, PlaneSums()).add(own)
        for line, planes in other.stuck.items():
            self.stuck.setdefault(line, set()).update(planes)
        for label, sums in other.window_sums.items():
            self.window_sums[label] = self.window_sums[label] + sums if label in self.window_sums else sums

    def stored(self) -> dict[str, Any]:
        """As JSON can hold it."""
        sums = {
            label: {k: np.asarray(v).tolist() for k, v in vars(own).items()} for label, own in self.window_sums.items()
        }
        judged = [
            (plane, vars(own) | {"judgements": [*own.judgements.items()]}) for plane, own in self.plane_sums.items()
        ]
        stuck = [(*line, sorted(planes)) for line, planes in self.stuck.items()]
        return vars(self) | {
            "stuck": stuck,
            "window_sums": sums,
            "planes": [*self.planes.items()],
            "plane_sums": judged,
        }

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "Tally":
        tally = cls(stored["outliers"], stored["blank"], planes=dict(stored["planes"]))
        tally.stuck = {(name, index): set(planes) for name, index, planes in stored["stuck"]}
        for label, own in stored["window_sums"].items():
            tally.window_sums[label] = WindowSums(
                **own | {name: np.array(own[name]) for name in ("spectra", "moments")}
            )
        for plane, own in stored["plane_sums"]:
            judgements = {index: Judgement(*map(float, each)) for index, each in own["judgements"]}
            tally.plane_sums[plane] = PlaneSums(**own | {"judgements": judgements})
        return tally

    def described(self) -> dict[str, Any]:
        lines = [{name: index, "planes": sorted(planes)} for (name, index), planes in sorted(self.stuck.items())]
        return {"wild_values": self.outliers, "blank_values": self.blank, "repaired_lines": lines}
