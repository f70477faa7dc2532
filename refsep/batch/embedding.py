"""A set of images, from its files to embedding.csv, its plot and its run log."""

import logging
import math
import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from refsep import threads
from refsep.batch import job
from refsep.batch.outcome import Outcome, Stopwatch, guarded
from refsep.engine.axes import Axes
from refsep.errors import RefsepError, UsageError
from refsep.files import atomic, images, limits, logs, models, sets
from refsep.files.picture import Picture
from refsep.methods.embed import coordinates as embed_set
from refsep.request import Request

Read = TypeVar("Read")


@dataclass(frozen=True)
class Member:
    """One file of the set. It is opened again for each pass, unless the set is small enough to keep."""

    path: Path
    count: int
    shape: tuple[int, int, int]
    full_scale: float | None
    record: dict[str, Any]
    picture: Picture | None


def is_set(request: Request) -> bool:
    if request.command != "embed" or request.marked:
        return False
    return not request.model or "shape" in models.load(Path(request.model)).patterns[0].facts


def _opened(path: Path, request: Request, alone: bool) -> Picture:
    picture = images.open_image(path, request.axes)
    if alone and picture.format in ("npy", "zarr") and picture.axes.letters == "YX" and not request.axes:
        picture.axes = Axes("ZX", picture.axes.array_shape)
    return picture


def _members(request: Request, paths: list[Path]) -> tuple[list[Member], list[Outcome]]:
    members, room = [], 4 * limits.STREAM_BYTES

    def add(path: Path) -> Outcome:
        nonlocal room
        record, picture = job.record("image", path), _opened(path, request, len(paths) == 1)
        room -= math.prod(picture.shape) * picture.dtype.itemsize + 2048
        record |= {"shape": picture.axes.array_shape, "dtype": picture.dtype.name}
        kept = picture if room > 0 or len(paths) == 1 else None
        members.append(Member(path, picture.shape[0], picture.shape[1:], picture.full_scale, record, kept))
        return Outcome(str(path))

    failures = [outcome for path in paths if (outcome := guarded(str(path), partial(add, path))).status == "failed"]
    if not members:
        return [], failures
    usual = Counter(member.shape for member in members).most_common(1)[0][0]
    for member in members:
        if member.shape != usual:
            sizes = [f"{cols}x{rows} with {channels} channel(s)" for rows, cols, channels in (member.shape, usual)]
            error = f"its size is {sizes[0]}, and the others' is {sizes[1]}: it is left out; resize it"
            failures.append(Outcome(str(member.path), "failed", error=error))
    return [member for member in members if member.shape == usual], failures


def _as_set(members: list[Member], request: Request) -> embed_set.ImageSet:
    short = len({member.path.name for member in members}) == len({member.path for member in members})
    names = []
    for member in members:
        name = member.path.name if short else str(member.path)
        names += (
            [name]
            if member.count == 1
            else [f"{name}[{k}]" if len(members) > 1 else str(k) for k in range(member.count)]
        )
    # Files of a lower bit depth are brought up to the set's, so that the same picture is the same point.
    white = max(member.full_scale or 0 for member in members)

    def batches() -> Iterator[np.ndarray]:
        batch, size = [], embed_set.batch_size(members[0].shape)
        for member in members:
            picture = member.picture or _opened(member.path, request, False)
            gain = white / (member.full_scale or white) if white else 1
            for planes in threads.spans(member.count, size):
                batch.append(picture.planes(planes) * gain)
                if sum(map(len, batch)) >= size:
                    yield np.concatenate(batch)
                    batch = []
        if batch:
            yield np.concatenate(batch)

    return embed_set.ImageSet(names, members[0].shape, batches)


def outcomes(request: Request, paths: list[Path]) -> Iterator[Outcome]:
    for name in ("format", "float", "save", "tile", "scheduler"):
        if getattr(request, name):
            logging.getLogger("refsep").warning(f"warning: --{name} has no effect on a set of images")
    folder = Path(request.output)
    written = [folder / f"embedding.{end}" for end in ("csv", "png", "run.json")] + [
        *map(Path, filter(None, [request.save_model]))
    ]
    read = [*paths, *map(Path, filter(None, (request.reference, request.color_by, request.model)))]
    if clash := set(map(Path.resolve, written)) & set(map(Path.resolve, read)):
        raise UsageError(f"{clash.pop()} is read by this run, and an output would replace it: choose another -o")
    atomic.sweep(folder)
    watch = Stopwatch()
    with threads.limited(request.threads):
        with watch("read"):
            members, failures = _members(request, paths)
        yield from failures
        if members:
            left_out = [f"{failure.name}: {failure.error}" for failure in failures]
            yield guarded("embedding", partial(_embed, request, members, watch, left_out))


def _from(path: str, read: Callable[[Path], Read]) -> Read:
    try:
        return read(Path(path))
    except RefsepError as error:
        raise RefsepError(f"{path}: {error}") from error


def _embed(request: Request, members: list[Member], watch: Stopwatch, left_out: list[str]) -> Outcome:
    table, plot, log = (Path(request.output, f"embedding.{end}") for end in ("csv", "png", "run.json"))
    named = {"reference": request.reference, "colours": request.color_by, "model": request.model}
    inputs = [member.record for member in members] + [
        job.record(role, Path(name)) for role, name in named.items() if name
    ]
    fingerprint, found = job.fingerprint(request, inputs), _as_set(members, request)
    if request.skip_existing and logs.finished(log, fingerprint) and os.path.exists(request.save_model or log):
        return Outcome("embedding", "skipped")
    listed = _from(request.reference, partial(sets.read_reference, names=found.names)) if request.reference else None
    colours = (
        _from(request.color_by, partial(sets.read_column, column=request.column, names=found.names))
        if request.color_by
        else None
    )
    saved = models.load(Path(request.model)) if request.model else None
    with watch("embed"):
        white = max(member.full_scale or 0 for member in members) or None
        result = embed_set.embedded(found, request.options, listed, saved, white)
    learnt = result.model.patterns[0]
    with watch("write"):
        if request.save_model:
            models.save(result.model, Path(request.save_model))
        log.unlink(missing_ok=True)
        sets.write_table(table, found.names, result.coordinates, result.reference, learnt.arrays["phi"])
        sets.write_plot(plot, result.coordinates, result.reference, colours)
    body = {"requested": request.given, "parameters": result.parameters, "eigenvalues": learnt.facts["eigenvalues"]}
    body |= {"reference_size": learnt.facts["reference_size"], "patterns": [learnt.facts], "tiles": 1, "inputs": inputs}
    body["outputs"] = [job.record("table", table), job.record("plot", plot)]
    body |= {"seconds": watch.seconds(), "warnings": [*left_out, *result.warnings], "threads": threads.count()}
    logs.write(log, "embed", body | {"directory": os.getcwd(), "fingerprint": fingerprint})
    return Outcome("embedding", warnings=result.warnings)
