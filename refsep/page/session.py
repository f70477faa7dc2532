"""All that the page can have done to its one image. One piece of work runs at a time, on every allowed thread."""

import itertools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from refsep import progress, threads
from refsep.batch import job, opening
from refsep.batch.inputs import Input, require_destinations
from refsep.batch.outcome import Outcome
from refsep.batch.side_files import SideFiles
from refsep.engine.tiles import Box, Canvas, Scale
from refsep.errors import RefsepError, UsageError
from refsep.files import atomic, images, models, regions
from refsep.marks import shapes
from refsep.marks.pieces import Marks
from refsep.page import drawing
from refsep.page.choice import METHODS, Choice
from refsep.page.pyramid import SIDE, Pyramid
from refsep.pipeline import learning
from refsep.pipeline.nodata_screen import Screen, named
from refsep.pipeline.preparing import surveying
from refsep.pipeline.range_survey import Surveyor
from refsep.pipeline.run import Run
from refsep.request import Request, request

WHOLE, PART = 768, 512
"""An image up to the first side is tried in one piece, and a larger one in parts of about the second."""


class Superseded(BaseException):
    """A newer request has come, or the work was stopped. It is no error, so nothing on the way may catch it as one."""


class Session:
    def __init__(self, path: Path, fixed: dict[str, Any]) -> None:
        """`fixed` are options for every try and every run, but for `mask` and `keep`, which the page starts with."""
        starts = {role: fixed.get(name, ()) for role, name in (("pattern", "mask"), ("keep", "keep"))}
        fixed = {name: value for name, value in fixed.items() if name not in ("mask", "keep")}
        self.path, self.fixed, self.asked = path, fixed, request("separate", fixed | {"auto": True})
        require_destinations(self.asked, None)
        self.picture = images.open_image(path, self.asked.axes, self.asked.dataset)
        self.shapes = [
            shape
            for role in starts
            for name in starts[role]
            for shape in drawing.loaded(Path(name), role, self.picture)
        ]
        self.pyramid = Pyramid(Screen(self.picture, self.asked.settings.nodata))
        self.status: dict[str, Any] = {"trying": 0.0, "run": None}
        self._tickets, self._latest, self._stopping, self._closed = itertools.count(1), 0, False, False
        self._busy, self._starting = threading.Lock(), threading.Lock()
        self._surveyor: Surveyor | None = None
        self._learnt: tuple[Choice, Run, list[str]] | None = None

    def described(self) -> dict[str, Any]:
        planes, rows, cols, channels = self.picture.shape
        colour = channels >= 3 and (self.picture.colours == "rgb" or (channels == 3 and not self.picture.colours))
        image = {"name": self.path.name, "rows": rows, "cols": cols, "planes": planes, "channels": channels}
        image |= {"colour": colour, "dtype": self.picture.dtype.name, "warnings": self.picture.warnings}
        pyramid = {"side": SIDE, "top": self.pyramid.top, "origin": self.pyramid.origin, "unit": self.pyramid.unit}
        return image | pyramid | {"methods": METHODS, "shapes": self.shapes}

    def choice(self, sent: Any) -> Choice:
        return Choice.of(sent, self.path, self.fixed)

    def suggestion(self, plane: int) -> list[int] | None:
        """The box that `--auto` would mark."""
        asked = request("separate", self.asked.given | {"plane": plane})
        with self._trying():
            run = Run(asked, self._canvas(plane), self.picture.full_scale, Marks(()), surveyor=self._surveyed())
        return run.findings()["mark"]

    def learn(self, choice: Choice) -> dict[str, Any]:
        """What was learnt, and where the image is cut into parts."""
        with self._trying():
            run, remarks = self._run(choice)
            return self._report(run, remarks) | dict(zip(("ys", "xs"), self._edges(run), strict=True))

    def part(
        self, choice: Choice, plane: int, channel: int, row: int, col: int
    ) -> tuple[dict[str, Any], list[np.ndarray]]:
        """A report on all the parts so far; and this one's residual, pattern and score."""
        shown = self.pyramid.channels(channel)
        with self._trying():
            run, remarks = self._run(choice)
            ys, xs = self._edges(run)
            if not (0 <= plane < self.picture.shape[0] and 0 <= row < len(ys) - 1 and 0 <= col < len(xs) - 1):
                raise UsageError("the image has no such part")
            block = run.block(plane, Box.of(slice(*ys[row : row + 2]), slice(*xs[col : col + 2])), ["score"])
            report, residual = self._report(run, remarks), block.residual[..., shown]
        if (fills := named(residual, self.asked.settings.nodata)) is not None:
            residual = np.where(fills, np.nan, residual)
        pattern = self.pyramid.scaled(block.patterns[0][..., shown], centred=False)
        return report, [self.pyramid.scaled(residual), pattern, block.maps[0]["score"]]

    def save_mark(self, choice: Choice) -> dict[str, str]:
        """The files, by the flags that read them."""
        asked, written = choice.request, {}
        for option, part, label, boxes, polygons in (
            ("--mask", "mark", "pattern", asked.box, asked.polygon),
            ("--keep", "keep", "keep", asked.keep_box, asked.keep_polygon),
        ):
            path = self._output(f"{part}.json")
            if rings := shapes.rings(boxes, polygons):
                regions.write_labelme(path, rings, label, self.path, self.picture.shape[1:3], asked.plane)
                written[option] = str(path)
            elif asked.command == "separate":
                path.unlink(missing_ok=True)
        return written

    def save_model(self, choice: Choice) -> dict[str, str]:
        with self._turn():
            if not (model := self._run(choice)[0].model).present:
                raise RefsepError("the mark holds no pattern, so its model would remove nothing: move the mark")
            models.save(model, path := self._output("model.npz"))
        return {"--model": str(path)}

    def start(self, choice: Choice) -> None:
        """Run the command itself, in the background. `status` follows it."""
        with self._starting:
            if self.status["run"] and self.status["run"]["status"] == "running":
                raise RefsepError("a run is going on: stop it first")
            self.status["run"], self._stopping = {"status": "running", "share": 0.0}, False
        self._latest = next(self._tickets)
        threading.Thread(target=self._run_whole, args=(choice,), name="refsep-run").start()

    def stop(self) -> None:
        self._stopping = True

    def close(self) -> None:
        """Any work ends at its next step, and leaves no draft."""
        self._closed = True

    def _run_whole(self, choice: Choice) -> None:
        state = self.status["run"]

        def listener(share: float) -> None:
            state["share"] += share

        try:
            with self._turn(lambda: self._stopping):
                atomic.sweep(Path(choice.request.output))
                outcome = job.run(
                    choice.request,
                    SideFiles(),
                    Input(self.path),
                    listener=self._watched(listener, lambda: self._stopping),
                )
        except Superseded:
            outcome = Outcome(str(self.path), "stopped")
        except RefsepError as error:
            outcome = Outcome(str(self.path), "failed", error=str(error))
        self.status["run"] = state | asdict(outcome) | {"trace": ""}

    def _output(self, ending: str) -> Path:
        return Path(self.asked.output, f"{images.stem(self.path)}.{ending}")

    def _canvas(self, plane: int) -> Canvas:
        if not 0 <= plane < self.picture.shape[0]:
            raise UsageError(f"the image has no plane {plane}")
        return Canvas(self.picture, plane, Scale(0, 1))

    def _surveyed(self) -> Surveyor:
        """Every try needs it, so no newer one cancels it."""
        if not self._surveyor:
            with progress.Meter(self._watched(lambda share: None, lambda: False)).running():
                self._surveyor = surveying(self._canvas(0), self.asked.settings.nodata)
        return self._surveyor

    def _run(self, choice: Choice) -> tuple[Run, list[str]]:
        """The last one again, if only the strength has changed."""
        asked = choice.request
        if self._learnt and self._learnt[0].lesson == choice.lesson:
            before, run, remarks = self._learnt
            if before != choice:
                run.adjust(_stating_strength(asked))
        else:
            marks, remarks = opening.marks(asked, self.picture)
            with progress.part(0.9):
                run = Run(asked, self._canvas(asked.plane), self.picture.full_scale, marks, surveyor=self._surveyed())
        self._learnt = choice, run, remarks
        return run, remarks

    def _edges(self, run: Run) -> list[list[int]]:
        shape = run.canvas.shape
        side = WHOLE if max(shape) <= WHOLE else max(PART, 2 * max(run.margin))
        return [[0, *(span.stop for span in threads.even_spans(length, side))] for length in shape]

    def _report(self, run: Run, remarks: list[str]) -> dict[str, Any]:
        used = learning.used(run.request, run.model.patterns[0], run.canvas.scale)
        return {"parameters": used, "findings": run.findings(), "warnings": [*remarks, *run.warnings()]}

    def _watched(self, listener: progress.Listener, cancelled: Callable[[], bool]) -> progress.Listener:
        def watching(share: float) -> None:
            if self._closed or cancelled():
                raise Superseded
            listener(share)

        return watching

    @contextmanager
    def _turn(self, cancelled: Callable[[], bool] = lambda: False) -> Iterator[None]:
        while not self._busy.acquire(timeout=0.02):
            if self._closed or cancelled():
                raise Superseded
        try:
            with threads.limited(self.asked.threads):
                yield
        finally:
            self._busy.release()

    @contextmanager
    def _trying(self) -> Iterator[None]:
        """A turn that cancels the try before it."""
        self._latest = ticket = next(self._tickets)

        def outdated() -> bool:
            return self._latest != ticket

        def listener(share: float) -> None:
            self.status["trying"] += share

        with self._turn(outdated), progress.Meter(self._watched(listener, outdated)).running():
            self.status["trying"] = 0.0
            yield


def _stating_strength(asked: Request) -> Request:
    """Also where it is back at its default."""
    return request(asked.command, asked.given | {"strength": asked.settings.strength})
