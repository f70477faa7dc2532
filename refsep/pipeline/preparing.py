"""An image as its method is shown it: surveyed, on its grey scale, marked, and without what is not the picture."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from refsep.engine.method import Role
from refsep.engine.model import Model
from refsep.engine.tiles import Canvas, Scale
from refsep.marks.pieces import Mark, Marks, Piece, by_label
from refsep.methods import find_marks, method
from refsep.methods.shared import mark_summary, period
from refsep.pipeline import applying, nodata_screen, range_transfer
from refsep.pipeline.nodata_screen import Confined, Screen
from refsep.pipeline.range_survey import Survey, Surveyor
from refsep.request import Request

DENOISERS_SIDE = 8
"""The least side of a blank square."""
DEEP = 0.5
"""A pattern that spans this share of the image's range can saturate between its stripes."""


class Prepared(NamedTuple):
    canvas: Canvas
    marks: Marks
    survey: Survey
    flat_side: int | None
    remarks: list[str]


def prepare(
    request: Request, image: Canvas, white: float | None, marks: Marks, saved: Model | None, surveyor: Surveyor | None
) -> Prepared:
    settings, remarks = request.settings, list[str]()
    role = applying.role(saved) if saved else method(request.command).role(settings, image.channels)
    surveyor = surveyor or surveying(image, settings.nodata)
    if request.finds_mark:
        unmarked = _screened(image, surveyor, surveyor.survey(()))
        if marks.within:
            assert isinstance(unmarked.source, Screen)
            unmarked = replace(unmarked, source=replace(unmarked.source, source=Confined(image.source, marks.within)))
        marks = find_marks(request.command, unmarked, marks.keep, "plane" not in request.given, settings)
    survey = surveyor.survey(marks.pattern, role is not Role.LITERAL)
    scale = Scale(*settings.range) if settings.range else survey.scale()
    if saved and not settings.range:
        scale, remarks = range_transfer.transferred(saved, scale, white)
    canvas = replace(_screened(image, surveyor, survey), scale=scale)
    side = saved.flat_side if saved else _flat_side(role, canvas, survey, marks.pattern)
    stuck_lines = (saved.patterns[0].settings if saved else settings).stuck_lines
    return Prepared(_without_constant_regions(canvas, role, side, stuck_lines), marks, survey, side, remarks)


def surveying(image: Canvas, nodata: tuple[float, ...]) -> Surveyor:
    return Surveyor(replace(image, source=Screen(image.source, nodata)))


def _screened(image: Canvas, surveyor: Surveyor, survey: Survey) -> Canvas:
    """On its own grey scale, and without its fills and outliers."""
    assert isinstance(surveyor.source, Screen)
    source = replace(surveyor.source, fences=survey.fences)
    return replace(image, source=source, scale=survey.scale(), usual=survey.usual, ranges=survey.ends)


def _flat_side(role: Role, canvas: Canvas, survey: Survey, mark: Mark) -> int | None:
    if role in (Role.SUBTRACTS, Role.GATES):
        # A pattern that spans the image's range, as a halftone does, can leave its ends flat between two stripes.
        low, _, high = mark_summary.spread(canvas.source, mark)
        deep = (high - low > DEEP * (survey.ends[1] - survey.ends[0])).any()
        side = nodata_screen.flat_side(
            canvas.source, mark, round(1.2 * period.measure(canvas, mark).main) if deep else 0
        )
        # A mark on a blank area is learnt as it is, and is then found to hold no pattern.
        shown = _without_constant_regions(canvas, role, side, "auto").source
        return side if all(nodata_screen.shows(shown, pieces) for pieces in by_label(mark).values()) else None
    if role is not Role.DENOISES:
        return None
    boxes = replace(canvas, tile_side=384).boxes()
    spread = (Piece(*box[:2], np.ones(box[2:], bool), plane=canvas.plane) for box in boxes[:: -(-len(boxes) // 4)])
    return nodata_screen.flat_side(canvas.source, tuple(spread), DENOISERS_SIDE)


def _without_constant_regions(canvas: Canvas, role: Role, side: int | None, stuck_lines: str) -> Canvas:
    assert isinstance(canvas.source, Screen)
    if role not in (Role.SUBTRACTS, Role.GATES, Role.DENOISES):
        return canvas
    width = nodata_screen.WIDEST if stuck_lines == "repair" else nodata_screen.THIN
    screen = replace(canvas.source, flat_side=side, line_width=width, hides_blanks=role is not Role.DENOISES)
    return replace(canvas, source=screen)
