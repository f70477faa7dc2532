"""One opened image, and the tries on it."""

from functools import lru_cache
from typing import Any

import numpy as np

from refsep import progress, threads
from refsep.batch import opening
from refsep.batch.inputs import Input
from refsep.engine.tiles import Box, Canvas
from refsep.errors import UsageError
from refsep.files import images
from refsep.marks.pieces import Marks
from refsep.page.choice import Choice
from refsep.page.pyramid import SIDE, Pyramid, ends, halved
from refsep.page.wording import reworded
from refsep.pipeline import learning
from refsep.pipeline.applying import Block
from refsep.pipeline.flat_field import Corrected
from refsep.pipeline.nodata_screen import Screen, named
from refsep.pipeline.preparing import surveying
from refsep.pipeline.range_survey import Surveyor
from refsep.pipeline.run import Run, corrected
from refsep.request import Request, request

WHOLE, PART = 768, 512
"""An image up to the first side is tried in one piece, and a larger one in parts of about the second."""
KEPT = 48
"""So many parts stay at full size, for a closer look."""


def stamp(each: Input) -> str:
    """It changes when any of its files does."""
    states = [file.stat() for path in each.slices or (each.path,) for file in images.files_of(path)]
    return str(sum(state.st_mtime_ns + state.st_ctime_ns + state.st_size for state in states))


class Bench:
    """Under a flat field it shows the corrected values, as a reconstruction would see them."""

    def __init__(self, each: Input, asked: Request) -> None:
        self.each, self.stamp, self.asked = each, stamp(each), asked
        self.subject = opening.opened(asked, each)
        self.picture, fields, nodata = self.subject.picture, self.subject.fields, asked.settings.nodata
        self.flat = fields if fields and fields.flat is not None else None
        self.pyramid = Pyramid(
            Corrected(self.picture, self.flat, nodata) if self.flat else Screen(self.picture, nodata)
        )
        self._surveyor: Surveyor | None = None
        self._learnt: tuple[Choice, Run, list[str]] | None = None
        self._block = lru_cache(KEPT)(self._worked_out)

    def described(self) -> dict[str, Any]:
        planes, rows, cols, channels = self.picture.shape
        colour = channels >= 3 and (self.picture.colours == "rgb" or (channels == 3 and not self.picture.colours))
        return {
            "name": self.each.path.name or self.each.stem,
            "rows": rows,
            "cols": cols,
            "planes": planes,
            "channels": channels,
            "colour": colour,
            "dtype": "float32" if self.flat else self.picture.dtype.name,
            "flat": bool(self.flat),
            "warnings": [*map(reworded, self.subject.warnings)],
            "stamp": self.stamp,
            "plane": self.subject.request.plane,
            "side": SIDE,
            "top": self.pyramid.top,
            "origin": self.pyramid.origin,
            "unit": self.pyramid.unit,
        }

    def canvas(self, plane: int) -> Canvas:
        if not 0 <= plane < self.picture.shape[0]:
            raise UsageError(f"the image has no plane {plane}")
        return self.subject.canvas(plane)

    def survey(self) -> None:
        if not self._surveyor:
            fields, canvas = self.subject.fields, self.canvas(0)
            self._surveyor = (
                surveying(corrected(canvas, self.asked, fields), ())
                if fields
                else surveying(canvas, self.asked.settings.nodata)
            )

    def _started(self, asked: Request, marks: Marks) -> Run:
        canvas = self.canvas(asked.plane if "plane" in asked.given else self.subject.request.plane)
        return Run(asked, canvas, self.picture.full_scale, marks, None, self.subject.fields, self._surveyor)

    def suggestion(self, plane: int) -> list[int] | None:
        """The box that `--auto` would mark."""
        return self._started(request("separate", self.asked.given | {"plane": plane}), Marks(())).findings()["mark"]

    def run(self, choice: Choice) -> Run:
        """The last one again, if only the strength has changed."""
        asked, before = choice.request, self._learnt
        if before and before[0].request == asked:
            return before[1]
        if before and before[0].lesson == choice.lesson:
            _, run, remarks = before
            # It is stated also where it is back at its default.
            run.adjust(request(asked.command, asked.given | {"strength": asked.settings.strength}))
        else:
            marks, remarks = opening.marks(asked, self.picture)
            with progress.part(0.9):
                run = self._started(asked, marks)
        self._learnt = choice, run, remarks
        self._block.cache_clear()
        return run

    def edges(self, run: Run) -> list[list[int]]:
        shape = run.canvas.shape
        side = WHOLE if max(shape) <= WHOLE else max(PART, 2 * max(run.margin))
        return [[0, *(span.stop for span in threads.even_spans(length, side))] for length in shape]

    def report(self) -> dict[str, Any]:
        """On all the parts so far."""
        assert self._learnt
        _, run, remarks = self._learnt
        used, box = learning.used(run.request, run.model.patterns[0], run.scale), run.mark and Box.of_piece(run.mark[0])
        centre = [box.left + box.cols / 2, box.top + box.rows / 2] if box else None
        warnings = [reworded(each) for each in (*remarks, *run.warnings())]
        return {"parameters": used, "findings": run.findings(), "warnings": warnings, "centre": centre}

    def _worked_out(self, plane: int, box: Box) -> Block:
        assert self._learnt
        return self._learnt[1].block(plane, box, ["score"])

    def part(
        self, choice: Choice, plane: int, channel: int, place: tuple[int, int], level: int
    ) -> tuple[dict[str, Any], list[np.ndarray]]:
        """Its residual, pattern and score at a level of the pyramid; with the last two's ends before binning."""
        shown, (ys, xs), (row, col) = self.pyramid.channels(channel), self.edges(self.run(choice)), place
        if not (
            0 <= plane < self.picture.shape[0] and 0 <= row < len(ys) - 1 and 0 <= col < len(xs) - 1 and 0 <= level < 40
        ):
            raise UsageError("the image has no such part")
        block = self._block(plane, box := Box.of(slice(*ys[row : row + 2]), slice(*xs[col : col + 2])))
        residual, pattern = block.residual, block.patterns[0]
        if (fills := named(residual, self.asked.settings.nodata)) is not None:
            residual = np.where(fills, np.nan, residual)
        if self.flat:
            dark, gain = (
                self.flat.at(each, plane, *box.slices)[..., : pattern.shape[2]]
                for each in (self.flat.dark, self.flat.gain)
            )
            residual, pattern = (residual - dark) / gain, pattern / gain
        arrays = [
            self.pyramid.scaled(residual[..., shown]),
            self.pyramid.scaled(pattern[..., shown], centred=False),
            block.maps[0]["score"],
        ]
        report = self.report() | {"ends": {"pattern": ends(arrays[1], 0.002), "score": ends(arrays[2])}}
        for _ in range(level):
            arrays = [*map(halved, arrays)]
        return report, arrays
