"""A set of images, from its files to embedding.csv, its plot and its run log."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from refsep import threads
from refsep.batch.inputs import require_destinations
from refsep.batch.outcome import Outcome, Stopwatch, guarded
from refsep.batch.run_log import RunLog, of_model
from refsep.batch.side_files import InputFile, SideFiles
from refsep.engine.axes import Axes
from refsep.errors import RefsepError, UsageError
from refsep.files import atomic, images, limits, models, scatter, tables
from refsep.files.picture import Picture
from refsep.methods.embed.points import ImageSet, batch_size
from refsep.pipeline import sets
from refsep.request import Request

Read = TypeVar("Read")


@dataclass(frozen=True)
class Member:
    """One file of the set. It is opened again for each pass, unless the set is small enough to keep."""

    path: Path
    count: int
    shape: tuple[int, int, int]
    full_scale: float | None
    record: InputFile
    picture: Picture | None


def is_set(request: Request, beside: SideFiles) -> bool:
    if request.command != "embed" or request.marked:
        return False
    saved = beside.model(request.model)
    return saved is None or sets.is_of_a_set(saved)


def _opened(path: Path, request: Request, alone: bool) -> Picture:
    picture = images.open_image(path, request.axes, request.dataset)
    if (
        alone
        and picture.format in ("npy", "npz", "zarr", "h5", "mat")
        and picture.axes.letters == "YX"
        and not request.axes
    ):
        picture.axes = Axes("ZX", picture.axes.array_shape)
    return picture


def _members(request: Request, paths: list[Path]) -> tuple[list[Member], list[Outcome]]:
    members, room = [], 4 * limits.STREAM_BYTES

    def add(path: Path) -> Outcome:
        nonlocal room
        record, picture = InputFile.of("image", path), _opened(path, request, len(paths) == 1)
        room -= math.prod(picture.shape) * picture.dtype.itemsize + 2048
        record = record.holding(picture)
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


def _as_set(members: list[Member], request: Request) -> ImageSet:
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
        batch, size = [], batch_size(members[0].shape)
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

    return ImageSet(names, members[0].shape, batches)


def outcomes(request: Request, beside: SideFiles, paths: list[Path]) -> Iterator[Outcome]:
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
            yield guarded("embedding", partial(_embed, request, beside, members, watch, left_out))


def _from(path: str, read: Callable[[Path], Read]) -> Read:
    try:
        return read(Path(path))
    except RefsepError as error:
        raise RefsepError(f"{path}: {error}") from error


def _embed(
    request: Request, beside: SideFiles, members: list[Member], watch: Stopwatch, left_out: list[str]
) -> Outcome:
    table, plot = (Path(request.output, f"embedding.{end}") for end in ("csv", "png"))
    others = beside.described({"reference": request.reference, "colours": request.color_by, "model": request.model})
    log = RunLog(request, "embedding", [*(member.record for member in members), *others], watch)
    image_set, model_file = _as_set(members, request), Path(request.save_model) if request.save_model else None
    if log.spares_the_work(model_file):
        return Outcome("embedding", "skipped")
    require_destinations(request, model_file)
    listed = (
        _from(request.reference, partial(tables.read_reference, names=image_set.names)) if request.reference else None
    )
    colours = (
        _from(request.color_by, partial(tables.read_column, column=request.column, names=image_set.names))
        if request.color_by
        else None
    )
    with watch("embed"):
        white = max(member.full_scale or 0 for member in members) or None
        result = sets.placed(request, image_set, listed, beside.model(request.model), white)
    graph = result.learnt.state
    with watch("write"):
        if model_file:
            models.save(result.model, model_file)
        log.withdraw()
        tables.write_table(table, image_set.names, result.psi, result.reference, graph.phi)
        scatter.write_plot(plot, result.psi, result.reference, colours)
    outputs = [
        {"role": role, "path": str(path), "sha256": atomic.sha256(path)}
        for role, path in (("table", table), ("plot", plot))
    ]
    body = of_model(request, result.model, result.scale) | {"eigenvalues": graph.eigenvalues, "tiles": 1}
    log.write(body, outputs, [*left_out, *result.warnings])
    return Outcome("embedding", warnings=result.warnings)
