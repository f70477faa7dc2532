"""A model on one tile: each of the method's passes is run, and the results go back to the image's own units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from refsep.engine.method import Adapted, Pass, Role
from refsep.engine.model import Estimate, Group, Learnt, Model
from refsep.engine.tiles import FILL_REACH, Box, Canvas, Scale
from refsep.marks.pieces import Mark, covered
from refsep.methods import method
from refsep.methods.shared.channel_groups import of_group
from refsep.pipeline import constant_regions, double_counting, quality_estimate
from refsep.pipeline.findings import Tally
from refsep.pipeline.nodata_screen import Examined, Screen, union
from refsep.pipeline.plane_report import PlaneSums


@dataclass(frozen=True)
class Block:
    """One tile's results in the image's own units, each (rows, cols, layers), NaN where the image has NaN."""

    plane: int
    box: Box
    patterns: tuple[np.ndarray, ...]
    """For each label."""
    residual: np.ndarray
    maps: tuple[dict[str, np.ndarray], ...]
    """For each label. `support` runs from 0 to 1."""
    tally: Tally


@dataclass(frozen=True)
class Part:
    """The estimate of one `Learnt`."""

    learnt: Learnt[Any]
    pattern: np.ndarray
    """(rows, cols, its own channels)"""
    maps: dict[str, np.ndarray]


def role(model: Model) -> Role:
    return method(model.command).role(model.patterns[0].settings, model.channels)


def passes(model: Model) -> list[Pass]:
    """Those of every group of channels. Their members are indices among all the model's patterns."""
    planned = []
    for group in dict.fromkeys(learnt.group for learnt in model.patterns):
        indices = [k for k, learnt in enumerate(model.patterns) if learnt.group == group]
        for each in method(model.command).plan([model.patterns[k] for k in indices]):
            planned.append(each._replace(members=[indices[k] for k in each.members]))
    return planned


def period(model: Model) -> float:
    """The longest of any pattern's, or a guess for a model that does not say."""
    return max(p.summary.wavelength if p.summary else p.settings.period or 8 for p in model.patterns)


def _overlapping(model: Model, planned: list[Pass]) -> bool:
    """Whether two passes could both take the same thing."""
    groups = [model.patterns[each.members[0]].group for each in planned]
    channels = [channel for group in groups for channel in (group.channels if group else range(model.channels))]
    return model.patterns[0].oscillates and len(channels) > len(set(channels))


def margin(model: Model, planned: list[Pass]) -> tuple[int, int]:
    rows, cols = zip(*(each.margin for each in planned), strict=True)
    more = double_counting.margin(period(model)) if _overlapping(model, planned) else 0
    return max(rows) + more, max(cols) + more


def block(
    model: Model, adapted: Sequence[Adapted], canvas: Canvas, box: Box, maps: frozenset[str], within: Mark | None = None
) -> Block:
    """`adapted` has what belongs to the canvas's plane, for each of the model's patterns."""
    screen, overlapping = canvas.source, _overlapping(model, planned := passes(model))
    assert isinstance(screen, Screen)
    # One reading serves every pass, and the work is done a little beyond the box where it looks to its neighbours.
    rows, cols = margin(model, planned)
    around = screen.examined(canvas.plane, box.grown((rows + FILL_REACH, cols + FILL_REACH), canvas.shape))
    more = double_counting.margin(period(model)) if overlapping else 0
    more += screen.line_width + 4 if _repairs(model, adapted, around) else 0
    seen = screen.examined(canvas.plane, box.grown((more, more), canvas.shape))
    rivals = len(model.labels) > 1 and not model.patterns[0].oscillates
    on_plane = [learnt.holding(own.state) for learnt, own in zip(model.patterns, adapted, strict=True)]
    outside = None if within is None else ~covered(within, canvas.plane, *seen.box.slices)[..., None]
    if outside is not None and outside.all():
        on_plane = [replace(learnt, present=False) for learnt in on_plane]
    by_pass = [_run(each, on_plane, canvas, seen, maps | {"score"} if rivals else maps) for each in planned]
    if overlapping:
        _share(by_pass, seen, period(model), _precisions(model, adapted, planned))
    parts = {label: [part for own in by_pass for part in own if part.learnt.label == label] for label in model.labels}
    patterns = [_all_channels(own, seen.values) for own in parts.values()]
    layers = [_merged([part.maps for part in own]) for own in parts.values()]
    if rivals:
        # Each of these holds the brightness too, so a pixel can go to only one.
        winner = np.argmax([named["score"] for named in layers], 0)
        patterns = [pattern * (winner == index) for index, pattern in enumerate(patterns)]
    residual, repaired = _restored(model, adapted, seen, patterns, outside)
    for named in layers:
        if outside is not None and "support" in named:
            named["support"] = np.where(outside, np.float32(0), named["support"])
    inner, seen = box.within(seen.box), seen.cut(box)
    patterns, residual = [pattern[inner] for pattern in patterns], residual[inner]
    layers = [_masked({name: a[inner] for name, a in named.items() if name in maps}, seen) for named in layers]
    mended = [None if lines is None else lines[inner] for lines in repaired]
    tally = Tally.of(canvas.plane, seen, mended)
    if method(model.command).judges:
        tally.plane_sums[canvas.plane] = _plane_sums(adapted, seen, residual, mended)
    elif role(model) is Role.SUBTRACTS:
        tally.window_sums = _window_sums(model, canvas.scale, seen, patterns, residual)
    return Block(canvas.plane, box, tuple(patterns), residual, tuple(layers), tally)


def _run(chosen: Pass, patterns: list[Learnt[Any]], canvas: Canvas, seen: Examined, maps: frozenset[str]) -> list[Part]:
    members = [patterns[k] for k in chosen.members]
    own, values = of_group(canvas, members[0].group), seen.values[_channels(members[0])]
    if not maps and not any(learnt.present for learnt in members):
        return [Part(learnt, np.zeros_like(values), {}) for learnt in members]
    estimates = chosen.apply(members, own.deep_tile(seen.box, chosen.margin, chosen.depth), maps)
    return [
        Part(
            learnt,
            _in_units(learnt, e, own.scale, values),
            {name: _layers(e.maps[name]) for name in maps if name in e.maps},
        )
        for learnt, e in zip(members, estimates, strict=True)
    ]


def _channels(learnt: Learnt[Any]) -> tuple[Any, ...]:
    return np.s_[..., list(learnt.group.channels) if learnt.group else slice(None)]


def _in_units(learnt: Learnt[Any], estimate: Estimate, scale: Scale, values: np.ndarray) -> np.ndarray:
    if not learnt.present:
        return np.zeros_like(values)
    unit = np.moveaxis(estimate.pattern, 0, -1)
    if estimate.relative:
        with np.errstate(over="ignore", invalid="ignore"):
            pattern = unit * values
        return pattern if np.isfinite(pattern).all() else np.nan_to_num(pattern, copy=False)
    pattern = np.multiply(unit, scale.high - scale.low, dtype="f8" if scale.span > 1e37 else values.dtype)
    if not learnt.oscillates:
        pattern += scale.low
    if estimate.kept is not None:
        pattern *= estimate.kept[..., None]
    return pattern.astype(values.dtype, copy=False)


def _layers(values: np.ndarray) -> np.ndarray:
    return np.moveaxis(values.reshape(-1, *values.shape[-2:]), 0, -1).astype("f4")


def _all_channels(parts: list[Part], like: np.ndarray) -> np.ndarray:
    if len(parts) == 1 and parts[0].learnt.group is None:
        return parts[0].pattern
    total = np.zeros_like(like)
    for part in parts:
        total[_channels(part.learnt)] += part.pattern
    return total


def _precisions(model: Model, adapted: Sequence[Adapted], planned: list[Pass]) -> list[float] | None:
    """Of the passes of one label, beside the best one's, if the method judges them. Labels count alike."""
    if len(model.labels) > 1 or not method(model.command).judges:
        return None
    judged = ([adapted[k].judgement for k in each.members] for each in planned)
    gains = [max(each.gain if each else 0 for each in own) for own in judged]
    return [max(10 ** ((gain - max(gains)) / 5), 1e-3) for gain in gains]


def _share(by_pass: list[list[Part]], seen: Examined, period: float, precisions: list[float] | None) -> None:
    hidden = union(seen.declared, seen.outliers, seen.blank)
    totals = (_all_channels(parts, seen.values) for parts in by_pass)
    shown = [np.moveaxis(total if hidden is None else total * ~hidden, -1, 0) for total in totals]
    for parts, factor in zip(by_pass, double_counting.shares(shown, period, precisions), strict=True):
        for part in parts:
            part.pattern[...] *= np.moveaxis(factor, 0, -1)[_channels(part.learnt)]


def _merged(maps: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Of a label's groups of channels: the highest score and support, and the first one's eigenfunctions."""
    return {
        name: first if name == "eigenfunctions" else np.maximum.reduce([named[name] for named in maps])
        for name, first in maps[0].items()
    }


def _repairs(model: Model, adapted: Sequence[Adapted], seen: Examined) -> list[tuple[int, int, np.ndarray, bool]]:
    """The lines to be repaired: their label's index, the axis that they run along, a mask, and whether all is bad."""
    repairs = []
    for axis, stuck in enumerate((seen.stuck_columns, seen.stuck_rows)):
        owners = [index for index, own in enumerate(model.labels.values()) if any(_owns(p, axis) for p in own)]
        if stuck is not None and owners and stuck.any():
            repairs.append((owners[0], axis, stuck, True))
        for index, label in enumerate(model.labels):
            own = [(learnt, on) for learnt, on in zip(model.patterns, adapted, strict=True) if learnt.label == label]
            if (defective := _defective(own, seen, axis)) is not None:
                repairs.append((index, axis, defective, False))
    return repairs


def _defective(parts: list[tuple[Learnt[Any], Adapted]], seen: Examined, axis: int) -> np.ndarray | None:
    """The lines that the method called defective, where they have data."""
    span, chosen = seen.box.slices[1 - axis], np.zeros((seen.values.shape[1 - axis], seen.values.shape[2]), bool)
    for learnt, adapted in parts:
        for line in adapted.defective if learnt.settings.stuck_lines != "keep" else ():
            if line.axis == axis and span.start <= line.place < span.stop:
                channel = learnt.group.channels[line.channel] if learnt.group else line.channel
                chosen[line.place - span.start, channel] = True
    if not chosen.any():
        return None
    absent = ~np.isfinite(seen.values) | (False if seen.declared is None else seen.declared)
    return np.expand_dims(chosen, axis) & ~absent


def _owns(learnt: Learnt[Any], axis: int) -> bool:
    summary = learnt.summary
    along = summary is not None and (summary.along_columns, summary.along_rows)[axis]
    return learnt.settings.stuck_lines == "repair" or (learnt.settings.stuck_lines == "auto" and along)


def _restored(
    model: Model, adapted: Sequence[Adapted], seen: Examined, patterns: list[np.ndarray], outside: np.ndarray | None
) -> tuple[np.ndarray, list[np.ndarray | None]]:
    """What is not the picture keeps its value, and stuck lines are repaired. The patterns change in place.

    Gives the residual, and the repaired columns and rows.
    """
    values, hidden = seen.values, union(seen.declared, seen.outliers, seen.blank)
    for left in (each for each in (hidden, outside) if each is not None):
        for pattern in patterns:
            np.copyto(pattern, values if method(model.command).denoises else 0, where=left)
    if not np.isfinite(values).all():
        for pattern in patterns:
            pattern[~np.isfinite(values)] = np.nan
    residual, repaired = values - sum(patterns[1:], patterns[0]), list[np.ndarray | None]([None, None])
    for label, axis, lines, all_bad in _repairs(model, adapted, seen):
        stuck = lines if all_bad else lines & constant_regions.stands_out(residual, axis)
        if not (stuck := stuck if outside is None else stuck & ~outside).any() and outside is not None:
            continue
        unfit = union(seen.declared, seen.outliers)
        beside = residual if unfit is None else np.where(unfit, np.nan, residual)
        mended = constant_regions.interpolate(beside, stuck, axis, places := _places(stuck))
        mended = np.where(np.isnan(mended), residual[places], mended)
        patterns[label][places] += residual[places] - mended
        residual[places], repaired[axis] = mended, union(repaired[axis], stuck)
    return residual, repaired


def _plane_sums(
    adapted: Sequence[Adapted], seen: Examined, residual: np.ndarray, repaired: list[np.ndarray | None]
) -> PlaneSums:
    """A repair is expected to be as wrong as it would be on the good lines of its tile."""
    hidden = union(~np.isfinite(seen.values), seen.declared, seen.outliers)
    assert hidden is not None
    values, rest = (np.where(hidden, 0, each) if hidden.any() else each for each in (seen.values, residual))
    judgements = {index: each.judgement for index, each in enumerate(adapted) if each.judgement}
    sums = PlaneSums(judgements, _total(abs(values)), _total(values) - _total(rest), values.size)
    for axis, lines in enumerate(repaired):
        if lines is not None and lines.any() and lines.shape[1 - axis] > 2:
            bends = np.diff(np.moveaxis(rest, axis, 0)[::16].astype("f8"), 2, 1).clip(-2e100, 2e100).ravel()
            error = bends @ bends / (4 * bends.size)
            places = _places(lines)
            removed = ((values[places].astype("f8") - rest[places]).clip(-1e100, 1e100) ** 2).sum()
            sums.add(PlaneSums(repaired=(float(removed), float(error * len(places[0])))))
    return sums


def _total(values: np.ndarray) -> float:
    """By the rows' means, which cannot overflow, and take no pass in float64."""
    rows = values.reshape(len(values), -1)
    return float((rows @ np.full(rows.shape[1], 1 / rows.shape[1], rows.dtype)).sum(dtype="f8")) * rows.shape[1]


def _places(mask: np.ndarray) -> tuple[np.ndarray, ...]:
    """As `np.nonzero`, which is far slower on a sparse mask of several axes."""
    return np.unravel_index(np.flatnonzero(mask), mask.shape)


def _window_sums(
    model: Model, scale: Scale, seen: Examined, patterns: list[np.ndarray], residual: np.ndarray
) -> dict[str, quality_estimate.WindowSums]:
    """Each label is judged on the first three channels of its first group."""
    sums, hidden = {}, union(~np.isfinite(seen.values), seen.declared, seen.outliers, seen.blank)
    assert hidden is not None
    for (label, (learnt, *_)), pattern in zip(model.labels.items(), patterns, strict=True):
        group = learnt.group or Group(tuple(range(model.channels)), scale.low, scale.high)
        chosen = np.s_[...] if learnt.group is None and model.channels <= 3 else np.s_[..., group.channels[:3]]
        span = group.high - group.low or 1
        # A strength below 1 is meant to leave some, so it is the whole estimate that is judged.
        taken, rest, share = pattern[chosen], residual[chosen], learnt.settings.strength
        taken, rest = (taken / share, rest - taken * (1 / share - 1)) if share < 1 else (taken, rest)
        if learnt.present and (own := quality_estimate.sum_windows(taken, rest, hidden[chosen], span, period(model))):
            sums[label] = own
    return sums


def _masked(maps: dict[str, np.ndarray], seen: Examined) -> dict[str, np.ndarray]:
    """No-data has no map, and nothing that is not the picture has any support."""
    if maps:
        absent = ~np.isfinite(seen.values) | (False if seen.declared is None else seen.declared)
        hidden = union(absent, seen.outliers, seen.blank)
        assert hidden is not None
        for name, layer in maps.items():
            layer[(hidden if name == "support" else absent).all(2)] = 0 if name == "support" else np.nan
    return maps
