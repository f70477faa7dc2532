"""A volume's results, written slice by slice. A journal of the finished ones lets a run that was killed go on."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from refsep.batch.results import MAPS, Names, Records, Results
from refsep.batch.run_log import RunLog
from refsep.engine.axes import Axes
from refsep.engine.tiles import Box
from refsep.errors import UsageError
from refsep.files import atomic, images, logs, text
from refsep.files.picture import Picture
from refsep.files.raw import RawArray
from refsep.pipeline.applying import Block
from refsep.pipeline.findings import Tally
from refsep.pipeline.run import Run


class Journal:
    """Its first line is the job's fingerprint. Each other has a finished slice's outputs, and what was found on it."""

    def __init__(self, log: RunLog) -> None:
        self.log, self.path = log, log.path.with_name(log.path.name.removesuffix("run.json") + "journal.jsonl")
        self.entries: dict[int, dict[str, Any]] = {}

    def resume(self) -> dict[int, Tally]:
        """A last line may be torn, and an output may have been changed since."""
        tallies = {}
        with suppress(OSError), open(self.path, "rb") as file:
            for line in file if file.readline().strip() == f'"{self.log.fingerprint}"'.encode() else ():
                with suppress(ValueError, LookupError, TypeError):
                    entry = json.loads(line)
                    if all(logs.is_intact(self.log.path, output) for output in entry["outputs"]):
                        tallies[entry["plane"]], self.entries[entry["plane"]] = Tally.restored(entry["found"]), entry
        return tallies

    def begin(self) -> None:
        with atomic.replacing(self.path) as draft:
            draft.write_text("".join(map(_line, [self.log.fingerprint, *self.entries.values()])), "ascii")

    def add(self, entry: dict[str, Any]) -> None:
        with open(self.path, "a", encoding="ascii") as file:
            file.write(_line(entry))
        self.entries[entry["plane"]] = entry | {"found": None}


def _line(value: Any) -> str:
    return json.dumps(text.json_ready(value)) + "\n"


class Slices:
    """It stands in for `Results`. A slice is published as soon as it is whole."""

    def __init__(self, run: Run, volume: Picture, log: RunLog, again: int | None) -> None:
        """The plane to be done `again` is that of the preview."""
        self.run, self.volume, self.log, self.journal = run, volume, log, Journal(log)
        self.files, self._open = volume.metadata["slices"], dict[int, tuple[Results, Tally, int]]()
        self._spares: list[RawArray] = []
        if volume.axes.across_frames and MAPS & set(run.request.save):
            raise UsageError("--save cannot map sinograms of separate files: make one file of them, or leave it out")
        tallies = self.journal.resume() if run.request.skip_existing and not volume.axes.across_frames else {}
        self.done = tallies.keys() - {again}
        for plane in self.done:
            run.tally.add(tallies[plane])
        log.withdraw()
        self.journal.begin()

    def add(self, block: Block) -> None:
        if self.volume.axes.across_frames:
            self._gather(block)
        else:
            self._write(block)

    def _write(self, block: Block) -> None:
        if block.plane not in self._open:
            picture = self.files.opened(block.plane)
            results = Results(self.run, picture, Names(self.run.request, images.stem(picture.path)))
            self._open[block.plane] = results, Tally(), picture.shape[1] * picture.shape[2]
        results, tally, left = self._open[block.plane]
        results.add(replace(block, plane=0))
        tally.add(block.tally)
        self._open[block.plane] = results, tally, (left := left - block.box.rows * block.box.cols)
        if not left:
            records = [self.log.located(record) | {"slice": block.plane} for record in results.finish()]
            results.publish()
            self.journal.add(
                {"plane": block.plane, "outputs": records, "warnings": results.warnings, "found": tally.stored()}
            )
            del self._open[block.plane]

    def _gather(self, block: Block) -> None:
        """Sinograms wait on the disk, until the projections can be cut from them."""
        arrays, shape = (block.residual, *block.patterns), self.volume.axes.array_shape
        while len(self._spares) < len(arrays):
            self._spares.append(RawArray(atomic.temporary(self.log.path), 0, shape, block.residual.dtype))
            self._spares[-1].reserved()
        for spare, values in zip(self._spares, arrays, strict=True):
            self.volume.axes.write(spare, block.plane, *block.box[:2], values)

    def _projections(self) -> Iterator[Block]:
        shape = self.volume.axes.array_shape
        stored = Axes("ZYXC"[: len(shape)], shape)
        for k in range(shape[0] if self._spares else 0):
            residual, *patterns = (stored.read(spare, k, slice(None), slice(None)) for spare in self._spares)
            yield Block(k, Box(0, 0, *shape[1:3]), tuple(patterns), residual, ({},) * len(patterns), Tally())

    def finish(self) -> Records:
        for block in self._projections():
            self._write(block)
        return [record for _, entry in sorted(self.journal.entries.items()) for record in entry["outputs"]]

    def publish(self) -> None:
        """Nothing is left to be."""

    @property
    def warnings(self) -> list[str]:
        said = [each for _, entry in sorted(self.journal.entries.items()) for each in entry["warnings"]]
        return said[:3] + [f"and {len(said) - 3} more such, which {self.journal.path.name} has"] * (len(said) > 3)

    def discard(self) -> None:
        for results, *_ in self._open.values():
            results.discard()
        for spare in self._spares:
            atomic.remove(spare.path)
