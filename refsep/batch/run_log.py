"""What a job's run log says, and whether an earlier one shows that the job is done."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from refsep import threads
from refsep.batch.outcome import Stopwatch
from refsep.batch.side_files import InputFile
from refsep.engine.model import Learnt, Model
from refsep.engine.tiles import Scale
from refsep.files import logs, models
from refsep.marks.pieces import Mark, area, by_label
from refsep.methods import weights_sha256
from refsep.pipeline import learning
from refsep.request import Request, replayed

_BY_CONTENT = {"mask", "keep", "model", "reference"}
"""These files count by their hashes, and not by their names."""


class RunLog:
    def __init__(self, request: Request, stem: str, inputs: list[InputFile], watch: Stopwatch) -> None:
        self.request, self.inputs, self.watch = request, inputs, watch
        self.path = Path(request.output, f"{stem}.run.json")
        self.weights = weights_sha256(request.command)

    @property
    def fingerprint(self) -> str:
        """It is the same for two jobs that would write the same files, wherever they run."""
        request = self.request
        deciding = {*replayed(request.command), "format", "float", "save", "save_model", "column"} - _BY_CONTENT
        options = sorted(item for item in request.given.items() if item[0] in deciding and item[1] is not False)
        hashes = [item.sha256 for item in self.inputs] + ([self.weights] if self.weights else [])
        return hashlib.sha256(repr((request.command, options, hashes)).encode()).hexdigest()

    def spares_the_work(self, model_file: Path | None) -> bool:
        """Under `--skip-existing`: the same job was done, and its outputs and any saved model are still there."""
        done = self.request.skip_existing and logs.finished(self.path, self.fingerprint)
        return done and (model_file is None or models.is_whole(model_file))

    def earlier(self) -> dict[str | None, str]:
        """The outputs of the log that is there now, by their roles."""
        return {role: str(path) for role, path in logs.outputs(self.path).items()}

    def withdraw(self) -> None:
        """An old log must not vouch for a mixture of old and new outputs."""
        self.path.unlink(missing_ok=True)

    def write(
        self,
        model: Model,
        scale: Scale,
        outputs: list[dict[str, Any]],
        warnings: Sequence[str],
        *,
        mark: Mark | None = None,
        tiles: int = 1,
        findings: dict[str, Any] | None = None,
        eigenvalues: list[float] | None = None,
    ) -> None:
        """One image has a `mark`, `tiles` and `findings`, and a set of them has `eigenvalues`."""

        def entry(learnt: Learnt[Any]) -> dict[str, Any]:
            return {"parameters": learning.used(self.request, learnt, scale)} | learnt.facts

        patterns = [
            {"label": label} | entry(parts[0]) | ({"groups": [*map(entry, parts)]} if len(parts) > 1 else {})
            for label, parts in model.labels.items()
        ]
        leading = [parts[0] for parts in model.labels.values()]
        body = {
            "requested": self.request.given,
            "parameters": learning.used(self.request, leading[0], scale),
            "weights_sha256": self.weights,
            "mark": None if mark is None else _described(mark),
            "eigenvalues": eigenvalues,
            "reference_size": sum(learnt.coverage.reference_size for learnt in leading if learnt.coverage),
            "patterns": patterns,
            "findings": findings,
            "tiles": tiles,
            "inputs": [_stated(vars(item)) for item in self.inputs],
            "outputs": outputs,
            "seconds": self.watch.seconds(),
            "warnings": warnings,
            "threads": threads.count(),
            "directory": self.request.directory or os.getcwd(),
            "fingerprint": self.fingerprint,
        }
        logs.write(self.path, self.request.command, _stated(body))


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
