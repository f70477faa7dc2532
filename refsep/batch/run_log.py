"""What a job's run log says, and whether an earlier one shows that the job is done."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from refsep import threads
from refsep.batch.opening import Subject
from refsep.batch.outcome import Stopwatch
from refsep.batch.side_files import InputFile
from refsep.engine.model import Learnt, Model
from refsep.engine.tiles import Scale
from refsep.files import logs, models
from refsep.marks.pieces import Mark, area, by_label
from refsep.methods import weights_sha256
from refsep.pipeline import learning
from refsep.pipeline.run import Run
from refsep.request import FILES, Request, listed, replayed

_BY_CONTENT = {*FILES, "reference"}
"""These files count by their hashes, and not by their names."""


class RunLog:
    def __init__(self, request: Request, stem: str, inputs: list[InputFile], watch: Stopwatch) -> None:
        self.request, self.inputs, self.watch = request, inputs, watch
        self.path = request.log_folder / f"{stem}.run.json"
        self.weights = weights_sha256(request.command)
        self.fingerprint = self._fingerprint()

    def _fingerprint(self) -> str:
        """It is the same for two jobs that would write the same files, wherever they run."""
        request = self.request
        deciding = {*replayed(request.command), "format", "float", "save", "save_model", "column", "cleaned_only"}
        deciding -= {name for name in _BY_CONTENT if listed(getattr(request, name))}
        options = sorted(item for item in request.given.items() if item[0] in deciding and item[1] is not False)
        hashes = [item.sha256 for item in self.inputs] + ([self.weights] if self.weights else [])
        # The outputs of a volume are named after its slices, and one file's datasets are each a job.
        hashes += [Path(item.path).name for item in self.inputs if request.stack and item.role == "image"]
        hashes += [request.dataset] if request.all_datasets and request.dataset else []
        return hashlib.sha256(repr((request.command, options, hashes)).encode()).hexdigest()

    def spares_the_work(self, model_file: Path | None) -> bool:
        """Under `--skip-existing`: the same job was done, and its outputs and any saved model are still there."""
        done = self.request.skip_existing and logs.finished(self.path, self.fingerprint)
        return done and (model_file is None or models.is_whole(model_file))

    def earlier(self) -> tuple[dict[str, Path], str | None]:
        """The outputs of the log that is there now, by their roles, and the dataset that they are of."""
        return logs.outputs(self.path)

    def describe(self, subject: Subject, whole: bool = False) -> None:
        """Add what the image has turned out to be. A `whole` document is no one dataset."""
        if not (slices := subject.file.metadata.get("slices")):
            own = self.inputs[0].holding(subject.file)
            self.inputs[0] = replace(own, dataset=None) if whole else own
            return
        by_path = {item.path: item for item in self.inputs[: len(slices.paths)]}
        self.inputs[: len(by_path)] = [by_path[str(path)].holding(slices.first) for path in slices.paths]

    def located(self, output: dict[str, Any]) -> dict[str, Any]:
        """An output's record, with the way from the log to its folder if that is another."""
        way = os.path.relpath(Path(output["path"]).parent, self.path.parent)
        return output if way == os.curdir or "from_log" in output else output | {"from_log": way}

    def withdraw(self) -> None:
        """An old log must not vouch for a mixture of old and new outputs."""
        self.path.unlink(missing_ok=True)

    def write(self, body: dict[str, Any], outputs: list[dict[str, Any]], warnings: Sequence[str]) -> None:
        whole = {"requested": self.request.given} | body
        whole |= {
            "weights_sha256": self.weights,
            "inputs": [_stated(vars(item)) for item in self.inputs],
            "outputs": [*map(self.located, outputs)],
            "seconds": self.watch.seconds(),
            "warnings": warnings,
            "threads": threads.count(),
            "directory": self.request.directory or os.getcwd(),
            "fingerprint": self.fingerprint,
        }
        logs.write(self.path, self.request.command, _stated(whole))


def of_model(request: Request, model: Model, scale: Scale) -> dict[str, Any]:
    def entry(learnt: Learnt[Any]) -> dict[str, Any]:
        return {"parameters": learning.used(request, learnt, scale)} | learnt.facts

    patterns = [
        {"label": label} | entry(parts[0]) | ({"groups": [*map(entry, parts)]} if len(parts) > 1 else {})
        for label, parts in model.labels.items()
    ]
    leading = [parts[0] for parts in model.labels.values()]
    size = sum(learnt.coverage.reference_size for learnt in leading if learnt.coverage)
    return {"parameters": learning.used(request, leading[0], scale), "reference_size": size, "patterns": patterns}


def section(run: Run, subject: Subject) -> dict[str, Any]:
    """What a log says of the work on one image."""
    request = subject.request
    read = {"axes": request.axes, "gather": request.gather, "corrected": subject.fields and subject.fields.kind}
    read["gathers"] = subject.picture.metadata["values"] if request.gather else None
    done = {"mark": _described(run.mark), "findings": run.findings(), "tiles": run.tiles, "reading": _stated(read)}
    return of_model(run.request, run.model, run.scale) | done


def _stated(entries: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value is not None}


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
