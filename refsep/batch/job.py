"""One image from its file to its outputs and run log."""

import hashlib
import os
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from refsep import threads
from refsep.batch.inputs import for_image
from refsep.batch.outcome import Outcome, Stopwatch, guarded
from refsep.batch.results import Results
from refsep.engine.model import Model
from refsep.engine.tiles import Canvas, Mapper, Scale
from refsep.errors import RefsepError
from refsep.files import atomic, images, limits, logs, models, outputs
from refsep.files import mask_file as marks
from refsep.files.picture import Picture
from refsep.marks import assembly as marking
from refsep.marks.pieces import Mark, area, by_label
from refsep.pipeline import learning as pipeline
from refsep.request import Request, replayed

Progress = Callable[[float], None]
"""Told each further share of an image that is done. It may raise to stop the job."""


def run(request: Request, path: Path, mapper: Mapper = threads.overlapped, progress: Progress | None = None) -> Outcome:
    with threads.limited(request.threads):
        return guarded(str(path), lambda: _run(request, path, mapper, progress or (lambda share: None)))


@lru_cache(maxsize=2)
def _model(path: Path, digest: str) -> Model:
    return models.load(path)


def record(role: str, path: Path) -> dict[str, Any]:
    """A file that is read, for the log."""
    with images.reading("it" if role == "image" else f"{role} {path}"):
        return {"role": role, "path": str(path), "sha256": atomic.sha256(*images.files_of(path))}


def fingerprint(request: Request, inputs: list[dict[str, Any]]) -> str:
    """It is the same for two jobs that would write the same files."""
    deciding = {*replayed(request.command), "format", "float", "save", "save_model", "column"} - {
        "mask",
        "model",
        "reference",
    }
    options = sorted((name, value) for name, value in request.given.items() if name in deciding and value is not False)
    return hashlib.sha256(repr((request.command, options, [item["sha256"] for item in inputs])).encode()).hexdigest()


def _mark(request: Request, picture: Picture) -> tuple[Mark, list[str]]:
    pieces, mask = [], request.mask and for_image(request.mask, picture.path)
    if mask:
        try:
            pieces = marks.read(
                mask, picture, min(request.plane, picture.shape[0] - 1), bool(request.label or request.each_label)
            )
        except RefsepError as error:
            raise RefsepError(f"mask {mask}: {error}") from error
    return marking.assembled(pieces, request, picture.shape, str(mask))


def _require_room(canvas: Canvas, margin: tuple[int, int], patterns: int) -> None:
    """Every method holds at least eight float32 copies of a tile, and two more for each further pattern."""
    box = canvas.boxes(margin)[0]
    values = (box.rows + 2 * margin[0]) * (box.cols + 2 * margin[1]) * canvas.channels
    limits.require_memory(4 * values * (6 + 2 * patterns), "one tile of it", "give a smaller --tile")


def _run(request: Request, path: Path, mapper: Mapper, progress: Progress) -> Outcome:
    watch, log = Stopwatch(), Path(request.output, f"{images.stem(path)}.run.json")
    model_file = request.save_model and for_image(request.save_model, path)
    with watch("read"):
        named = {"mask": request.mask, "model": request.model}
        inputs = [record("image", path), *(record(role, for_image(name, path)) for role, name in named.items() if name)]
        job = fingerprint(request, inputs)
        if request.skip_existing and logs.finished(log, job) and (not model_file or model_file.exists()):
            return Outcome(str(path), "skipped")
        picture = images.open_image(path, request.axes)
        outputs.chosen_format(picture, request.format, request.float)
        inputs[0] |= {"shape": picture.axes.array_shape, "axes": picture.axes.letters, "dtype": picture.dtype.name}
        mark, doubts = _mark(request, picture)
        saved = _model(Path(inputs[-1]["path"]), inputs[-1]["sha256"]) if request.model else None
    with watch("learn"):
        canvas = Canvas(picture, request.plane, Scale(0, 1), request.tile, mapper)
        _require_room(canvas, (0, 0), 1)
        model, canvas, warnings = pipeline.prepared(
            request.command, canvas, mark, request.options, saved, picture.full_scale
        )
    _require_room(canvas, pipeline.margin(model), len(model.patterns))
    results, tiles = Results(request, picture, mark, model, canvas.scale), pipeline.tile_count(model, canvas)
    try:
        with watch("apply"):
            for block in pipeline.blocks(model, canvas, results.maps):
                results.add(block)
                progress(1 / tiles)
        with watch("write"):
            written = results.finish()
            if model_file:
                models.save(model, model_file)
            # An old log must not vouch for a mixture of old and new outputs.
            log.unlink(missing_ok=True)
            written += results.publish()
    finally:
        results.discard()
    warnings = [*picture.warnings, *doubts, *warnings, *results.warnings]
    patterns: list[dict[str, Any]] = [
        {"label": learnt.label, "parameters": pipeline.used(model, canvas.scale, index)} | learnt.facts
        for index, learnt in enumerate(model.patterns)
    ]
    body = {"requested": request.given, "parameters": patterns[0]["parameters"], "mark": _described(mark)}
    body |= {"reference_size": sum(pattern.get("reference_size", 0) for pattern in patterns), "patterns": patterns}
    body |= {"tiles": tiles, "inputs": inputs, "outputs": written, "seconds": watch.seconds(), "warnings": warnings}
    logs.write(log, request.command, body | {"threads": threads.count(), "directory": os.getcwd(), "fingerprint": job})
    return Outcome(str(path), warnings=tuple(warnings))


def _described(mark: Mark) -> list[dict[str, Any]]:
    described = []
    for label, pieces in by_label(mark).items():
        left, top = min(p.left for p in pieces), min(p.top for p in pieces)
        right, bottom = (max(p.left + p.inside.shape[1] for p in pieces), max(p.top + len(p.inside) for p in pieces))
        planes = sorted({piece.plane for piece in pieces})
        described.append(
            {"label": label, "pixels": area(pieces), "box": [left, top, right - left, bottom - top], "planes": planes}
        )
    return described
