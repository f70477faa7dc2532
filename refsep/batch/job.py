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
from refsep.marks.assembly import assembled, to_keep
from refsep.marks.pieces import Mark, Piece
from refsep.pipeline.run import Run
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


def _pieces(option: str, name: str | None, labels: bool, request: Request, picture: Picture) -> tuple[list[Piece], str]:
    """Those of the file that an option names, if it names one; and that file."""
    if not name:
        return [], ""
    path = for_image(name, picture.path)
    try:
        return mask_file.read(path, picture, min(request.plane, picture.shape[0] - 1), labels), str(path)
    except RefsepError as error:
        raise RefsepError(f"{option} {path}: {error}") from error


def _marks(request: Request, picture: Picture) -> tuple[Mark, Mark, list[str]]:
    """The pattern's, that of what must stay, and any warnings."""
    pieces, name = _pieces("mask", request.mask, bool(request.label or request.each_label), request, picture)
    mark, doubts = assembled(pieces, request, picture.shape, name)
    pieces, name = _pieces("--keep", request.keep, False, request, picture)
    return mark, to_keep(pieces, request, picture.shape, name), doubts


def _require_room(canvas: Canvas, margin: tuple[int, int], patterns: int) -> None:
    """Every method holds at least eight float32 copies of a tile, and two more for each further pattern."""
    box = canvas.boxes(margin)[0]
    values = (box.rows + 2 * margin[0]) * (box.cols + 2 * margin[1]) * canvas.channels
    limits.require_memory(4 * values * (6 + 2 * patterns), "one tile of it", "give a smaller --tile")


def _run(request: Request, beside: SideFiles, path: Path, mapper: Mapper, progress: Progress) -> Outcome:
    watch, model_file = Stopwatch(), for_image(request.save_model, path) if request.save_model else None
    with watch("read"):
        source = InputFile.of("image", path)
        others = beside.described({"mask": request.mask, "keep": request.keep, "model": request.model}, path)
        log = RunLog(request, images.stem(path), [source, *others], watch)
        if log.spares_the_work(model_file):
            return Outcome(str(path), "skipped")
        picture = images.open_image(path, request.axes)
        outputs.chosen_format(picture, request.format, request.float)
        log.inputs[0] = source.holding(picture)
        mark, keep, doubts = _marks(request, picture)
        saved = beside.model(request.model, path)
    with watch("learn"):
        canvas = Canvas(picture, request.plane, Scale(0, 1), request.tile, mapper)
        _require_room(canvas, (0, 0), 1)
        work = Run(request, canvas, picture.full_scale, mark, keep, saved)
    _require_room(canvas, work.margin, len(work.model.labels))
    results = Results(work, picture, mark)
    try:
        with watch("apply"):
            for block in work.blocks(results.maps):
                results.add(block)
                progress(1 / work.tiles)
        with watch("write"):
            written = results.finish()
            if model_file:
                models.save(work.model, model_file)
            log.withdraw()
            written += results.publish()
    finally:
        results.discard()
    warnings = [*picture.warnings, *doubts, *work.warnings(), *results.warnings]
    log.write(work.model, work.canvas.scale, written, warnings, mark=mark, tiles=work.tiles, findings=work.findings())
    return Outcome(str(path), warnings=tuple(warnings))
