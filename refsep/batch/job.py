"""One image from its file to its outputs and run log."""

from collections.abc import Callable
from pathlib import Path

from refsep import threads
from refsep.batch.inputs import for_image
from refsep.batch.outcome import Outcome, Stopwatch, guarded
from refsep.batch.results import Results
from refsep.batch.run_log import RunLog
from refsep.batch.side_files import InputFile, SideFiles
from refsep.engine.tiles import Canvas, Mapper, Scale
from refsep.errors import RefsepError
from refsep.files import images, limits, mask_file, models, outputs
from refsep.files.picture import Picture
from refsep.marks.assembly import assembled
from refsep.marks.pieces import Mark
from refsep.pipeline import applying, learning
from refsep.request import Request

Progress = Callable[[float], None]
"""Told each further share of an image that is done. It may raise to stop the job."""


def run(
    request: Request,
    beside: SideFiles,
    path: Path,
    mapper: Mapper = threads.overlapped,
    progress: Progress | None = None,
) -> Outcome:
    with threads.limited(request.threads):
        return guarded(str(path), lambda: _run(request, beside, path, mapper, progress or (lambda share: None)))


def _mark(request: Request, picture: Picture) -> tuple[Mark, list[str]]:
    pieces, mask = [], request.mask and for_image(request.mask, picture.path)
    if mask:
        try:
            pieces = mask_file.read(
                mask, picture, min(request.plane, picture.shape[0] - 1), bool(request.label or request.each_label)
            )
        except RefsepError as error:
            raise RefsepError(f"mask {mask}: {error}") from error
    return assembled(pieces, request, picture.shape, str(mask))


def _require_room(canvas: Canvas, margin: tuple[int, int], patterns: int) -> None:
    """Every method holds at least eight float32 copies of a tile, and two more for each further pattern."""
    box = canvas.boxes(margin)[0]
    values = (box.rows + 2 * margin[0]) * (box.cols + 2 * margin[1]) * canvas.channels
    limits.require_memory(4 * values * (6 + 2 * patterns), "one tile of it", "give a smaller --tile")


def _run(request: Request, beside: SideFiles, path: Path, mapper: Mapper, progress: Progress) -> Outcome:
    watch, model_file = Stopwatch(), for_image(request.save_model, path) if request.save_model else None
    with watch("read"):
        source = InputFile.of("image", path)
        others = beside.described({"mask": request.mask, "model": request.model}, path)
        log = RunLog(request, images.stem(path), [source, *others], watch)
        if log.spares_the_work(model_file):
            return Outcome(str(path), "skipped")
        picture = images.open_image(path, request.axes)
        outputs.chosen_format(picture, request.format, request.float)
        log.inputs[0] = source.holding(picture)
        mark, doubts = _mark(request, picture)
        saved = beside.model(request.model, path)
    with watch("learn"):
        canvas = Canvas(picture, request.plane, Scale(0, 1), request.tile, mapper)
        _require_room(canvas, (0, 0), 1)
        model, canvas, warnings = learning.prepared(request, canvas, mark, saved, picture.full_scale)
    _require_room(canvas, applying.margin(model), len(model.patterns))
    results, tiles = Results(request, picture, mark, model, canvas.scale), applying.tile_count(model, canvas)
    try:
        with watch("apply"):
            for block in applying.blocks(model, canvas, results.maps):
                results.add(block)
                progress(1 / tiles)
        with watch("write"):
            written = results.finish()
            if model_file:
                models.save(model, model_file)
            log.withdraw()
            written += results.publish()
    finally:
        results.discard()
    warnings = [*picture.warnings, *doubts, *warnings, *results.warnings]
    log.write(model, canvas.scale, written, warnings, mark=mark, tiles=tiles)
    return Outcome(str(path), warnings=tuple(warnings))
