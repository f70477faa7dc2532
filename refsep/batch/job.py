"""One image from its file to its outputs and run log."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from refsep import progress, threads
from refsep.batch import illustrations, opening, pages, room
from refsep.batch.illustrations import Illustrations
from refsep.batch.inputs import Input, for_image, require_destinations
from refsep.batch.opening import Subject
from refsep.batch.outcome import Outcome, Stopwatch, guarded
from refsep.batch.results import Names, Records, Results
from refsep.batch.run_log import RunLog, section
from refsep.batch.side_files import InputFile, SideFiles
from refsep.batch.slices import Slices
from refsep.engine.model import Model
from refsep.engine.tiles import Mapper
from refsep.errors import RefsepError, UsageError
from refsep.files import images, limits, models, targets
from refsep.numerics.patches import radii
from refsep.pipeline.run import Run
from refsep.request import FILES, Request


def run(
    request: Request,
    beside: SideFiles,
    each: Input,
    mapper: Mapper = threads.spread,
    listener: progress.Listener | None = None,
) -> Outcome:
    with threads.limited(request.threads), progress.Meter(listener).running():
        return guarded(each.name, lambda: Job(each.asked(request), beside, each, mapper).run())


@dataclass
class Done:
    """What the log is to say."""

    body: dict[str, Any]
    written: Records
    warnings: list[str]
    notes: list[str]


class Job:
    def __init__(self, request: Request, beside: SideFiles, each: Input, mapper: Mapper) -> None:
        self.request, self.beside, self.each, self.mapper, self.watch = request, beside, each, mapper, Stopwatch()
        self.names, self.changed = Names(request, each.stem), False
        self.model_file = for_image(request.save_model, each.path) if request.save_model else None
        with self.watch("read"):
            sources = [InputFile.of("image", path) for path in each.slices or (each.path,)]
            others = beside.described({name: getattr(request, name) for name in FILES}, each.path)
        self.log = RunLog(request, each.stem, [*sources, *others], self.watch)

    def run(self) -> Outcome:
        log, each = self.log, self.each
        earlier, dataset = log.earlier()
        with self.watch("read"):
            if log.spares_the_work(self.model_file):
                return Outcome(each.name, "skipped", cleaned=str(earlier.get(self.names.cleaned or "", "")))
            require_destinations(self.request, self.model_file)
            saved = self.beside.model(self.request.model, each.path)
        done = self._document(saved) if each.pages else self._image(saved)
        if dataset and (now := log.inputs[0].dataset) and dataset != now and any(map(Path.exists, earlier.values())):
            done.warnings.append(
                f"the result of its dataset {dataset} has been replaced by that of {now}: "
                "give each its own -o, or take them all with --all-datasets"
            )
        notes = *done.notes, *illustrations.tidied(self.names, earlier, done.written)
        log.write(done.body, done.written, done.warnings)
        cleaned = next((record["path"] for record in done.written if record["role"] == self.names.cleaned), "")
        return Outcome(
            each.name,
            warnings=tuple(done.warnings),
            cleaned=cleaned,
            notes=notes,
            changed=self.changed,
            slices=len(each.slices),
        )

    def _learnt(self, request: Request, saved: Model | None) -> tuple[Subject, Run]:
        with self.watch("read"), room.lacking(limits.STREAMED):
            subject = opening.opened(request, self.each, saved)
            request, picture = subject.request, subject.picture
            like = picture.metadata["slices"].first if self.each.slices else subject.file
            targets.chosen_format(like, request.format, request.float)
            marks, remarks = opening.marks(request, picture)
        canvas = subject.canvas(request.plane, self.mapper)
        room.require(request, canvas, least := radii(request.settings.patch or (1, 1)))
        with self.watch("learn"), progress.part(0.15), room.lacking(room.way_out(request, canvas, least)):
            work = Run(request, canvas, picture.full_scale, marks, saved, subject.fields)
        room.require(request, canvas, work.margin, len(work.model.labels))
        subject.warnings += remarks
        return subject, work

    def _applied(self, subject: Subject, work: Run, results: Results | Slices, drawn: Illustrations) -> Records:
        """The drafts are complete."""
        advice = room.way_out(work.request, work.canvas, work.margin)
        with self.watch("apply"), progress.part(0.8), room.lacking(advice):
            for block in work.blocks(drawn.maps, results.done if isinstance(results, Slices) else ()):
                self.changed = self.changed or any((abs(each) > 0).any() for each in block.patterns)
                drawn.add(block)
                if placed := subject.in_the_file(block):
                    results.add(placed)
        with self.watch("write"), progress.Meter().running():
            return results.finish()

    def _image(self, saved: Model | None) -> Done:
        subject, work = self._learnt(self.request, saved)
        self.log.describe(subject)
        drawn = Illustrations(work, self.names)
        again = drawn.preview.plane if drawn.preview else None
        results = (
            Slices(work, subject.picture, self.log, again)
            if self.each.slices
            else Results(work, subject.file, self.names)
        )
        try:
            written = self._applied(subject, work, results, drawn)
            with self.watch("write"), progress.Meter().running():
                if self.model_file:
                    models.save(work.model, self.model_file)
                self.log.withdraw()
                results.publish()
                written += drawn.publish()
        finally:
            results.discard()
        warnings = [*subject.warnings, *work.warnings(), *results.warnings]
        if self.model_file and not work.model.present:
            warnings.append(f"so the model {self.model_file} removes nothing")
        return Done(section(work, subject), written, warnings, subject.notes)

    def _page(self, name: str, saved: Model | None, binding: pages.Binding, done: Done) -> dict[str, Any]:
        bare = images.FORMATS["pdf"].code().BARE * binding.as_pdf
        subject, work = self._learnt(replace(self.request, dataset=name + bare), saved)
        if name == self.each.pages[0]:
            self.log.describe(subject, whole=True)
        names = Names(self.request, f"{self.each.stem}-{name.removeprefix('page ')}")
        results, drawn = binding.results(work, subject.file, names), Illustrations(work, names)
        try:
            done.written += self._applied(subject, work, results, drawn)
            results.publish()
            done.written += drawn.publish()
        finally:
            results.discard()
        warnings = [*subject.warnings, *work.warnings(), *results.warnings]
        return {"dataset": name} | section(work, subject) | {"warnings": warnings}

    def _document(self, saved: Model | None) -> Done:
        binding = pages.Binding(self.names, images.format_of(self.each.path), len(self.each.pages))
        done, sections = Done({}, [], [], []), []
        try:
            for name in self.each.pages:
                try:
                    with progress.part(1 / len(self.each.pages)):
                        sections.append(self._page(name, saved, binding, done))
                except UsageError:
                    raise
                except RefsepError as error:
                    raise RefsepError(f"page {name.removeprefix('page ')}: {error}") from error
            with self.watch("write"):
                done.written = binding.finish(done.written)
                self.log.withdraw()
                binding.publish()
        finally:
            binding.discard()
        return replace(done, body=pages.joined(sections), warnings=pages.warnings(sections))
