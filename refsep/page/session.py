"""All that the page can have done to the images that it was given. One piece of work runs at a time."""

import hashlib
import itertools
import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from refsep import progress, threads
from refsep.batch import grouping, inputs, job, opening
from refsep.batch.inputs import Input
from refsep.batch.outcome import Outcome, explained
from refsep.batch.side_files import SideFiles
from refsep.errors import RefsepError, UsageError
from refsep.files import atomic, models
from refsep.files.failures import reading
from refsep.files.picture import Picture
from refsep.options import KINDS, flag
from refsep.page import bench, choice, drawing
from refsep.page.bench import Bench
from refsep.page.choice import METHODS, Choice
from refsep.page.drawing import ROLES
from refsep.page.memory import Memory
from refsep.page.saving import Saving, Writer
from refsep.page.wording import reworded
from refsep.request import request

Sent = dict[str, Any]
_READING = ("dataset", "axes", "stack", "gather")
_FILES = {"pattern": "mark", "keep": "keep", "within": "within"}


class Superseded(BaseException):
    """A newer request has come, or the work was stopped. It is no error, so nothing on the way may catch it as one."""


class Changed(RefsepError):
    """The image on the disk is no longer the one on the page."""


class Session:
    """Each request says which `image` it is of, how that is read, and the `stamp` that it had."""

    def __init__(self, names: tuple[str, ...], fixed: dict[str, Any]) -> None:
        """`fixed` are options for every try and every run, but for the files of shapes, which the page starts with."""
        self.names, self.starts = names, {role: tuple(fixed.get(option, ())) for role, option in ROLES.items()}
        self.fixed = {name: value for name, value in fixed.items() if name not in ROLES.values()}
        self.asked = request("separate", self.fixed | {"auto": True})
        inputs.require_destinations(self.asked, None)
        found, errors = inputs.expanded(names, request("separate", fixed | {"auto": "mask" not in fixed}))
        if errors:
            raise RefsepError(errors[0])
        self.inputs = grouping.stacks(inputs.planned(found, self.asked)[0], self.asked)[0]
        self.memory, self.saving = Memory(names, {name: fixed[name] for name in _READING if name in fixed}), Saving()
        self.status: dict[str, Any] = {"trying": 0.0, "run": None}
        self._tickets, self._latest, self._stopping, self._closed = itertools.count(1), 0, False, False
        self._busy, self._starting, self._opening = threading.Lock(), threading.Lock(), threading.Lock()
        self._bench: tuple[Any, Bench] | None = None
        self.shapes, self._fresh = list[drawing.Shape](), True
        if len(self.inputs) == 1 or any(self.starts.values()):
            first = self.bench({})
            for role in ROLES:
                for name in self.starts[role]:
                    self.shapes += drawing.loaded(Path(name), role, first.picture)
                    self.saving.claim(Path(name), first.each.path)

    def _input(self, sent: Sent) -> Input:
        if type(index := sent.get("image", 0)) is not int or not 0 <= index < len(self.inputs):
            raise UsageError("there is no such image")
        return self.inputs[index]

    def is_changed(self, sent: Sent) -> bool:
        try:
            return "stamp" in sent and sent["stamp"] != bench.stamp(self._input(sent))
        except OSError:
            return True

    def bench(self, sent: Sent, afresh: bool = True) -> Bench:
        """`afresh`, it is of the files as they are now, and that must be as the page has them."""
        each, options = self._input(sent), choice.combined("separate", sent.get("reading", {}), self.fixed)
        key = each, options.get("no_flat"), options.get("dark")
        with self._opening:
            with reading():
                stale = (
                    not self._bench or self._bench[0] != key or (afresh and self._bench[1].stamp != bench.stamp(each))
                )
            if stale:
                self._bench = key, Bench(each, request("separate", options | {"auto": True}))
            assert self._bench
            if sent.get("stamp", self._bench[1].stamp) != self._bench[1].stamp:
                raise Changed("the image has changed on the disk")
            return self._bench[1]

    def described(self, sent: Sent) -> dict[str, Any]:
        """An image is `fielded` if it has a flat field, whether or not that is used."""
        own = self.bench(sent)
        fielded = own.flat or "flat" in self.fixed or ("no_flat" not in self.fixed and opening.has_fields(own.picture))
        return own.described() | {"fielded": bool(fielded)}

    def setting(self) -> dict[str, Any]:
        """What holds for every image. The shapes of any files are given only until the page has work of its own."""
        given = {name: name in self.fixed for name in ("flat", "dark", "no_flat")}
        memory = {"key": self.memory.key, "work": self.memory.work, "lasts": self.memory.lasts}
        names = [each.path.name for each in self.inputs]
        return {
            "methods": METHODS,
            "kinds": KINDS,
            "images": names,
            "given": given,
            "shapes": self.shapes * self._fresh,
        } | memory

    def remember(self, work: Any) -> None:
        with self._starting:
            self._fresh = False
            self.memory.keep(work)

    def choice(self, sent: Sent) -> Choice:
        """A command has one `--plane`, so shapes that lie on several go into files, which stay for that command."""
        each, files = self._input(sent), {}
        if "apart" in sent:
            picture = self.bench(sent).picture
            shapes = drawing.checked(sent["apart"], picture.shape[0])
            for role in {each["role"] for each in shapes}:
                own = [shape for shape in shapes if shape["role"] == role]
                digest = hashlib.sha256(json.dumps([own, picture.shape]).encode()).hexdigest()[:16]
                if own == [shape for shape in self.shapes if shape["role"] == role] and self._starts_stand(
                    role, picture
                ):
                    files[ROLES[role]] = self.starts[role]
                else:
                    drawing.write(path := self.memory.folder / f"{digest}.{_FILES[role]}.json", own, picture)
                    files[ROLES[role]] = (str(path),)
        whole = sent.get("all") is True or (len(self.inputs) == 1 and bool(each.slices))
        return Choice.of(
            sent, self.names if whole else (str(each.path),), dict(sorted(files.items(), reverse=True)) | self.fixed
        )

    def _starts_stand(self, role: str, picture: Picture) -> bool:
        """Their files still hold what they were loaded with."""
        own = [shape for shape in self.shapes if shape["role"] == role]
        try:
            return own == [shape for name in self.starts[role] for shape in drawing.loaded(Path(name), role, picture)]
        except RefsepError:
            return False

    def suggestion(self, sent: Sent, plane: int) -> list[int] | None:
        with self._trying(sent) as own:
            return own.suggestion(plane)

    def learn(self, sent: Sent) -> dict[str, Any]:
        """What was learnt, and where the image is cut into parts."""
        chosen = self.choice(sent)
        with self._trying(sent) as own:
            ys, xs = own.edges(own.run(chosen))
            return own.report() | {"ys": ys, "xs": xs}

    def part(
        self, sent: Sent, plane: int, channel: int, row: int, col: int, level: int
    ) -> tuple[dict[str, Any], list[np.ndarray]]:
        chosen = self.choice(sent)
        with self._trying(sent) as own:
            return own.part(chosen, plane, channel, (row, col), level)

    def save_mark(self, sent: Sent) -> dict[str, Any]:
        own = self.bench(sent)
        shapes, files = (
            drawing.checked(sent.get("shapes"), own.picture.shape[0]),
            dict[str, tuple[Path, Writer | None]](),
        )
        for role, part in _FILES.items():
            drawn = [shape for shape in shapes if shape["role"] == role]
            write = partial(drawing.write, shapes=drawn, image=own.picture) if drawn else None
            files[flag(ROLES[role])] = self._output(own, f"{part}.json"), write
        return self.saving.save(files, own.each.path, sent.get("confirmed") is True)

    def save_model(self, sent: Sent) -> dict[str, Any]:
        own, chosen = self.bench(sent), self.choice(sent)
        with self._turn():
            if not (model := own.run(chosen).model).present:
                raise RefsepError("the mark holds no pattern, so its model would remove nothing: move the mark")
            files = {"--model": (self._output(own, "model.npz"), partial(models.save, model))}
            return self.saving.save({**files}, own.each.path, sent.get("confirmed") is True)

    def start(self, sent: Sent) -> None:
        """Run the command itself, in the background. `status` follows it. A request that comes twice has one `id`."""
        chosen, own = self.choice(sent), self.bench(sent)
        with self._starting:
            if (run := self.status["run"]) and run["id"] == sent.get("id", object()):
                return
            if run and run["status"] == "running":
                raise RefsepError("a run is going on: stop it first")
            self.status["run"] = {"status": "running", "share": 0.0, "id": sent.get("id"), "command": chosen.command()}
            self._stopping = False
        self._latest, chosen_inputs = next(self._tickets), self.inputs if sent.get("all") is True else [own.each]
        threading.Thread(target=self._run_whole, args=(chosen, chosen_inputs), name="refsep-run").start()

    def stop(self) -> None:
        self._stopping = True

    def close(self) -> None:
        """Any work ends at its next step, and leaves no draft."""
        self._closed = True

    def _run_whole(self, chosen: Choice, each: list[Input]) -> None:
        state, outcomes, beside = self.status["run"], list[Outcome](), SideFiles()

        def listener(share: float) -> None:
            state["share"] += share / len(each)

        try:
            with self._turn(lambda: self._stopping):
                atomic.sweep(Path(chosen.request.output))
                for one in each:
                    outcomes.append(
                        one.excused(
                            job.run(
                                chosen.request, beside, one, listener=self._watched(listener, lambda: self._stopping)
                            )
                        )
                    )
            ending = _summary(outcomes, chosen.request.output)
        except Superseded:
            ending = {"status": "stopped"}
        except Exception as error:
            ending = {"status": "failed", "error": reworded(explained(error))}
        self.status["run"] = state | ending

    def _output(self, own: Bench, ending: str) -> Path:
        return Path(self.asked.output, f"{own.each.stem}.{ending}")

    def _watched(self, listener: progress.Listener, cancelled: Callable[[], bool]) -> progress.Listener:
        def watching(share: float) -> None:
            if self._closed or cancelled():
                raise Superseded
            listener(share)

        return watching

    @contextmanager
    def _turn(self, cancelled: Callable[[], bool] = lambda: False) -> Iterator[None]:
        while not self._busy.acquire(timeout=0.02):
            if self._closed or cancelled():
                raise Superseded
        try:
            with threads.limited(self.asked.threads):
                yield
        finally:
            self._busy.release()

    @contextmanager
    def _trying(self, sent: Sent) -> Iterator[Bench]:
        """A turn that cancels the try before it. Every try needs the survey, so none cancels that."""
        self._latest = ticket = next(self._tickets)
        own = self.bench(sent)

        def outdated() -> bool:
            return self._latest != ticket

        def listener(share: float) -> None:
            self.status["trying"] += share

        with self._turn(outdated):
            with progress.Meter(self._watched(lambda share: None, lambda: False)).running():
                own.survey()
            with progress.Meter(self._watched(listener, outdated)).running():
                self.status["trying"] = 0.0
                yield own


def _summary(outcomes: list[Outcome], folder: str) -> dict[str, Any]:
    """Of several images, each line names its own."""
    done, several = [each for each in outcomes if each.status == "done"], len(outcomes) > 1

    def lines(part: Callable[[Outcome], tuple[str, ...]]) -> list[str]:
        return [f"{each.name}: " * several + reworded(line) for each in outcomes for line in part(each)]

    errors = lines(lambda each: (each.error,) * bool(each.error))
    summary: dict[str, Any] = {
        "status": "failed" if errors else "done",
        "error": "\n".join(errors),
        "changed": sum(each.changed for each in done),
    }
    summary |= {
        "count": len(done),
        "warnings": lines(lambda each: each.warnings),
        "notes": lines(lambda each: each.notes),
    }
    return summary | (
        {"cleaned": done[0].cleaned} if len(outcomes) == len(done) == 1 and not done[0].slices else {"folder": folder}
    )
