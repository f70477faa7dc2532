"""What a run says on standard error: its progress bar, notes, warnings and errors."""

import logging
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from refsep.batch.outcome import Outcome


class Messages(logging.Handler):
    def __init__(self, quiet: bool, verbose: bool) -> None:
        super().__init__()
        self.quiet, self.verbose, self.start = quiet, verbose, time.perf_counter()
        self.counts: Counter[str] = Counter()
        self.shares: dict[str, float] = {}
        self.bar: Any = None
        self.cleaned: list[str] = []

    def __enter__(self) -> "Messages":
        logger = logging.getLogger("refsep")
        logger.setLevel(logging.WARNING if self.quiet else logging.INFO)
        logger.addHandler(self)
        return self

    def __exit__(self, *error: object) -> None:
        logging.getLogger("refsep").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self.say(record.getMessage())

    def say(self, *parts: str) -> None:
        # A file's name or a label may hold line breaks or a terminal's control codes.
        line = ": ".join(filter(None, ("refsep", *parts)))
        print("".join(c if c.isprintable() else repr(c)[1:-1] for c in line), file=sys.stderr, flush=True)

    @contextmanager
    def progress(self, images: int) -> Iterator[None]:
        if self.quiet or not sys.stderr.isatty():
            yield
            return
        from rich import console, progress

        columns = (progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn(), "left")
        with progress.Progress(
            *columns, console=console.Console(stderr=True, soft_wrap=True), transient=True
        ) as self.bar:
            self.bar.add_task("", total=images)
            yield

    def advance(self, name: str, share: float) -> None:
        self.shares[name] = self.shares.get(name, 0) + share
        if self.bar:
            self.bar.advance(self.bar.task_ids[0], share)

    def add(self, outcome: Outcome) -> None:
        self.counts[outcome.status] += 1
        self.advance(outcome.name, 1 - self.shares.get(outcome.name, 0))
        self.cleaned += [outcome.cleaned] * (bool(outcome.cleaned) + (outcome.slices > 1))
        for note in () if self.quiet else outcome.notes:
            self.say(outcome.name, note)
        for warning in outcome.warnings:
            self.say("warning", outcome.name, warning)
        if outcome.error:
            self.say("error", outcome.name, outcome.error)
        elif self.verbose:
            self.say(outcome.name, outcome.status)
        if self.verbose:
            sys.stderr.write(outcome.trace)

    def summarise(self, folder: str) -> None:
        if not self.quiet and (self.counts.total() > 1 or not self.counts["failed"]):
            counts = ", ".join(f"{self.counts[s]} {s}" for s in ("done", "skipped", "left", "failed") if self.counts[s])
            self.say(f"{counts} in {time.perf_counter() - self.start:.1f} s; {self._results(folder)}")

    def _results(self, folder: str) -> str:
        if len(self.cleaned) == 1:
            return f"the cleaned image is {self.cleaned[0]}"
        return f"results are in {folder}" + (f", with cleaned images such as {self.cleaned[0]}" if self.cleaned else "")
