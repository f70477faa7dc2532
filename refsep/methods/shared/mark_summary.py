"""What the pipeline needs to know of a mark, whichever method learns from it: its values, period and direction."""

from dataclasses import replace

import numpy as np

from refsep.engine.model import Learnt, MarkSummary, State
from refsep.engine.tiles import Box, Canvas, Screened, Source
from refsep.marks.pieces import Mark, largest
from refsep.marks.robust_statistics import quantiles
from refsep.methods.shared import mark_evidence, period

STRIPED = 0.12
"""Stripes run along the lines if whole lines explain this share of the curvature across them, beyond chance."""
NO_PATTERN = "the mark holds no pattern, so nothing is removed: mark where it shows best, or add --trust-mark"


def spread(source: Source, mark: Mark) -> np.ndarray:
    """(3, channels): about the least, the median and about the greatest value in the mark's largest piece."""
    (piece,) = largest(mark, 256, 1)
    values = source.read(piece.plane, *Box.of_piece(piece).slices)[piece.inside]
    return np.transpose([quantiles(channel, 0.01, 0.5, 0.99) for channel in values.T])


def summarise(
    canvas: Canvas, mark: Mark, evidence: float, axes: tuple[int, ...] = (), periods: period.Periods | None = None
) -> MarkSummary:
    """A method may know already its `periods`, and the `axes` that stripes run along: 0 for columns, and 1 for rows."""
    values, inside = mark_evidence.crop(canvas, largest(mark, 512, 1)[0])
    marked = np.where(inside, values[:: -(-len(values) // 4)] / np.float64(canvas.scale.span), np.nan)
    rows, columns = (_has_column_stripes(lines) for lines in (marked.swapaxes(1, 2), marked))
    longest = (periods or period.measure(canvas, mark)).longest
    return MarkSummary(evidence, longest, along_rows=rows or 1 in axes, along_columns=columns or 0 in axes)


def _has_column_stripes(values: np.ndarray) -> bool:
    """A sign test on the second differences across the columns of (channels, rows, cols), so that no edge decides."""
    curvature = np.diff(values, 2, axis=2)
    count, signs = np.count_nonzero(~np.isnan(curvature), 1), np.nansum(np.sign(curvature), 1)
    return bool((signs**2 - count).sum() > STRIPED * max(float((count * (count - 1)).sum()), 1))


def without_pattern(learnt: Learnt[State], canvas: Canvas, mark: Mark) -> Learnt[State]:
    """What to keep of a mark that shows no pattern. If it holds stuck lines they were meant, and if not, it warns."""
    assert isinstance(canvas.source, Screened) and learnt.summary
    columns, rows = canvas.source.stuck_in(mark) if learnt.settings.stuck_lines != "keep" else (False, False)
    warnings = learnt.warnings if rows or columns else (*learnt.warnings, NO_PATTERN)
    return replace(learnt, summary=replace(learnt.summary, along_rows=rows, along_columns=columns), warnings=warnings)
