"""The one way through for any method: survey, screen, learn, apply by tiles, and judge."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from refsep import progress
from refsep.engine.method import Adapted, Role
from refsep.engine.model import Group, Model, Reading
from refsep.engine.tiles import Box, Canvas, Scale, mapped
from refsep.errors import RefsepError
from refsep.marks.pieces import Marks
from refsep.methods import method
from refsep.options import flag
from refsep.pipeline import applying, flat_field, learning, plane_report, preparing, quality_estimate
from refsep.pipeline.applying import Block
from refsep.pipeline.findings import Tally
from refsep.pipeline.flat_field import Corrected, Fields
from refsep.pipeline.range_survey import Surveyor
from refsep.pipeline.tasks import ADAPTING, Task, adapted_to, is_small
from refsep.request import Request


class Run:
    """One image under one request. Making it learns the model, unless one is `saved`; `blocks` then does the work."""

    def __init__(
        self,
        request: Request,
        image: Canvas,
        white: float | None,
        marks: Marks,
        saved: Model | None = None,
        fields: Fields | None = None,
        surveyor: Surveyor | None = None,
    ) -> None:
        """`white` is the largest value of the image's integer type. Runs on one image can share its `surveyor`."""
        self.request, self.tally, saved = request, Tally(), saved and learning.adjusted(saved, request)
        self.fields, self._within = fields, marks.within
        doubts = flat_field.doubts(saved, fields) if saved else []
        if fields:
            image, white = corrected(image, request, fields), white if fields.flat is None else None
            ends = request.settings.range and (
                fields.corrected(request.settings.range[0]),
                fields.corrected(request.settings.range[1]),
            )
            request = replace(request, settings=replace(request.settings, nodata=(), range=ends))
        if saved and image.channels != saved.channels:
            raise RefsepError(
                f"it has {image.channels} channel(s), and the model was learnt on {saved.channels}: "
                "learn one from an image of this kind"
            )
        prepared = preparing.prepare(request, image, white, marks, saved, surveyor)
        self.canvas, marks, self._survey, side, self._remarks = prepared
        self.mark, self._remarks = marks.pattern, doubts or self._remarks
        if not saved:
            patterns = learning.learn(request, self.canvas, marks)
            read = Reading(request.axes and request.axes.upper(), request.gather, fields.kind if fields else None)
            saved = Model(request.command, self.canvas.scale, image.channels, white, patterns, side, read)
            self.mark = () if request.finds_mark and not saved.present else self.mark
        elif not saved.present:
            self._remarks.append("the model was learnt with no pattern: what follows was said then; learn it again")
        if saved.patterns[0].settings.depth > 1 and len(image.near(3)) == 1:
            self._remarks.append(
                "it has one plane, so --depth has no effect: give the stack as one file, or add --stack"
            )
        self.model, self._ready = saved, _made_ready(saved, self.canvas)
        self._plane: tuple[int, list[Adapted]] | None = None
        self.margin = applying.margin(self._ready, applying.passes(self._ready))
        self.boxes = self.canvas.boxes(self.margin)
        self.tiles = image.source.shape[0] * len(self.boxes)

    @property
    def scale(self) -> Scale:
        """The grey scale, in the image's own units."""
        return self.fields.scale_in_units(self.canvas.scale) if self.fields else self.canvas.scale

    def blocks(self, maps: Collection[str] = (), done: Collection[int] = ()) -> Iterator[Block]:
        """The results on every tile of every plane that is not `done`, in order."""
        planes = [k for k in range(self.canvas.source.shape[0]) if k not in done]
        task = Task(self._ready, self.canvas.alone(), frozenset(maps), self._within)
        for block in self._in_order(task, planes):
            self.tally.add(block.tally)
            yield block

    def _in_order(self, task: Task, planes: list[int]) -> Iterator[Block]:
        """Much of adapting to a plane runs on one thread, so whole planes are spread wherever they are small enough."""
        canvas, flat = self.canvas, self._ready.patterns[0].settings.depth == 1
        if not method(self.model.command).adapt:
            places = [(plane, box) for plane in planes for box in self.boxes]
            yield from mapped(canvas.mapper, partial(task.on_tile, adapted_to(task.model, canvas)), places, 1)
        elif len(self.boxes) == 1 or (flat and len(planes) > 1 and is_small(canvas)):
            yield from itertools.chain.from_iterable(
                mapped(canvas.mapper, partial(task.on_plane, self.boxes), planes, 1)
            )
        else:
            for plane in planes:
                with progress.part(ADAPTING / len(planes)):
                    work = partial(task.on_tile, self._adapted(plane))
                yield from mapped(
                    canvas.mapper, work, [(plane, box) for box in self.boxes], (1 - ADAPTING) / len(planes)
                )

    def block(self, plane: int, box: Box, maps: Collection[str] = ()) -> Block:
        """The results on any one box, as `blocks` would give them if that were a tile."""
        with progress.part(0 if self._plane and self._plane[0] == plane else 0.5):
            adapted = self._adapted(plane)
        block = Task(self._ready, self.canvas, frozenset(maps), self._within).on_tile(adapted, (plane, box))
        self.tally.add(block.tally)
        return block

    def adjust(self, request: Request) -> None:
        """Go on under other values of the options that a model leaves free. The findings start afresh."""
        self.request, self.tally = request, Tally()
        self.model = learning.adjusted(self.model, request)
        self._ready = _made_ready(self.model, self.canvas)

    def _adapted(self, plane: int) -> list[Adapted]:
        if not self._plane or self._plane[0] != plane:
            self._plane = plane, adapted_to(self._ready, replace(self.canvas, plane=plane))
        return self._plane[1]

    def textons(self) -> list[np.ndarray]:
        """Pictures of each label's pattern as it was learnt, (count, channels, rows, cols)."""
        pictures = method(self.model.command).textons
        assert pictures
        return [pictures(parts[0]) for parts in self.model.labels.values()]

    def findings(self) -> dict[str, Any]:
        """What the blocks held. Each measure of quality is that of the worst label."""
        findings: dict[str, Any] = self.tally.described()
        if self.request.finds_mark:
            boxes = (Box.of_piece(piece) for piece in self.mark)
            findings["mark"] = next(([box.left, box.top, box.cols, box.rows] for box in boxes), None)
        if own := method(self.model.command).findings:
            findings |= own(self.model.patterns, self.tally.planes)
        if method(self.model.command).judges:
            return findings | self._report().findings()
        return findings | quality_estimate.worst(self._qualities().values())

    def warnings(self) -> list[str]:
        warnings, qualities, scale = list(self._remarks), self._qualities(), self._survey.scale()
        in_units = self.fields.in_units if self.fields else float
        if self.tally.outliers and not (self.fields and self.fields.flat is not None):
            ends = f"{in_units(scale.low):g} to {in_units(scale.high):g}"
            warnings += [
                f"{count} values are {value}, far outside the picture's {ends}, "
                f"and are left as they are: if that is a fill, say so with --nodata {value}"
                for value, count in ((_typed(in_units(value)), count) for value, count in self._survey.fills.items())
            ]
        for label, parts in self.model.labels.items():
            own = [*dict.fromkeys(warning for part in parts for warning in part.warnings)]
            own += qualities[label].warnings() if label in qualities else []
            warnings += [f"{label}: " * (len(self.model.labels) > 1) + warning for warning in own]
        return warnings + self._idle_options() + self._report().warnings()

    def _idle_options(self) -> list[str]:
        if not (own := method(self.model.command).idle_options):
            return []
        idle = own(self.model.patterns, self.tally.planes)
        if self.request.settings.stuck_lines == "repair" and not self.tally.stuck:
            idle["stuck_lines"] = "no line is stuck"
        return [f"{flag(name)} had no effect, as {why}" for name, why in idle.items() if name in self.request.given]

    def _report(self) -> plane_report.Report:
        return plane_report.Report(self.model, self.tally.plane_sums, stacked=self.canvas.source.shape[0] > 1)

    def _qualities(self) -> dict[str, quality_estimate.Quality]:
        if applying.role(self.model) is not Role.SUBTRACTS or method(self.model.command).judges:
            return {}
        return {
            label: quality_estimate.estimate(parts, self.tally.window_sums.get(label))
            for label, parts in self.model.labels.items()
        }


def corrected(image: Canvas, request: Request, fields: Fields) -> Canvas:
    return replace(image, source=Corrected(image.source, fields, request.settings.nodata))


def _typed(value: float) -> str:
    """So that `--nodata` reads the same value back."""
    if value.is_integer() and abs(value) <= 2**64:
        return str(int(value))
    return (
        str(np.float32(value))
        if abs(value) <= float(np.finfo("f4").max) and float(np.float32(value)) == value
        else repr(value)
    )


def _made_ready(model: Model, canvas: Canvas) -> Model:
    """The model as it applies to this image: each group's scale is converted as its own was, and depth needs planes."""
    scale, stacked = canvas.scale, len(canvas.near(3)) > 1

    def converted(group: Group | None) -> Group | None:
        if group is None or scale == model.scale:
            return group
        low, high = (
            scale.low + (end - model.scale.low) * scale.span / model.scale.span for end in (group.low, group.high)
        )
        return Group(group.channels, low, high)

    patterns = (
        replace(p, group=converted(p.group), settings=p.settings if stacked else replace(p.settings, depth=1))
        for p in model.patterns
    )
    return replace(model, patterns=tuple(patterns))
