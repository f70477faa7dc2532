"""The images that one job writes: its parts, and any maps."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from refsep.batch.inputs import safe_names
from refsep.files import targets
from refsep.files.outputs import Output
from refsep.files.picture import Picture, Target
from refsep.methods import method
from refsep.pipeline.applying import Block
from refsep.pipeline.run import Run
from refsep.request import Request
from refsep.threads import parallel

PARTS = ("pattern", "residual")
MAPS = frozenset(("score", "support", "eigenfunctions"))
Records = list[dict[str, Any]]


@dataclass(frozen=True)
class Names:
    request: Request
    stem: str

    @property
    def cleaned(self) -> str | None:
        """The part that is the image without the pattern, or without the noise."""
        command = self.request.command
        return None if command == "embed" else "pattern" if method(command).denoises else "residual"

    def path(self, role: str, suffix: str) -> Path:
        if self.request.cleaned_only and role == self.cleaned:
            return self.request.folder / f"{self.stem}{suffix}"
        return self.request.log_folder / f"{self.stem}.{role}{suffix}"


def tags(run: Run) -> list[str]:
    """What each label adds to its files' names."""
    named = run.request.each_label or len(run.model.labels) > 1
    return [f"-{name}" if named else "" for name in safe_names(run.model.labels)]


def saved(request: Request) -> set[str]:
    return set(request.save) | ({"eigenfunctions"} if request.command == "embed" else set())


def parts(run: Run, block: Block) -> list[tuple[str, str, np.ndarray]]:
    """A block's arrays, each with its name and its label's tag."""
    own: list[tuple[str, str, np.ndarray]] = []
    if run.request.command != "embed":
        own += [("pattern", tag, values) for tag, values in zip(tags(run), block.patterns, strict=True)]
        own.append(("residual", "", block.residual))
    return own + [
        (name, tag, maps[name]) for tag, maps in zip(tags(run), block.maps, strict=True) for name in sorted(maps)
    ]


class Results:
    """They are like one `picture`. Its parts are opened by `opening`, in the `format` given or else as was asked."""

    def __init__(
        self,
        run: Run,
        picture: Picture,
        names: Names,
        opening: Callable[[str, Target, tuple[float, ...]], Output] | None = None,
        format: str | None = None,
    ) -> None:
        request = run.request
        self.run, self.picture, self.names, self._opening = run, picture, names, opening
        self.format, self.suffix = targets.chosen_format(picture, format or request.format, request.float)
        self.wanted = saved(request) | ({names.cleaned} if request.cleaned_only else set(PARTS))
        self.files: dict[str, Output] = {}

    def _output(self, part: str, tag: str, layers: int) -> Output:
        picture, run, path = self.picture, self.run, self.names.path
        if part in PARTS:
            signed = (part == "pattern") == run.model.patterns[0].oscillates
            target = targets.for_part(
                path(part + tag, self.suffix), self.format, picture, run.request.float, signed, run.scale
            )
            fills = run.request.settings.nodata
            return self._opening(part + tag, target, fills) if self._opening else Output(target, fills)
        if part == "support":
            return Output(
                targets.for_map(path(part + tag, ".png" if picture.shape[0] == 1 else ".tif"), picture, None, "u1")
            )
        suffix = ".npy" if (part, self.format) == ("score", "npy") else ".tif"
        return Output(targets.for_map(path(part + tag, suffix), picture, None if part == "score" else layers))

    def add(self, block: Block) -> None:
        own = [part for part in parts(self.run, block) if part[0] in self.wanted]
        for part, tag, values in own:
            if part + tag not in self.files:
                self.files[part + tag] = self._output(part, tag, values.shape[2])
                self.files[part + tag].open()
        parallel(lambda p: self.files[p[0] + p[1]].write(block.plane, block.box.top, block.box.left, p[2]), own)

    def finish(self) -> Records:
        """Complete every draft, and give their records for the log."""
        records = parallel(lambda output: output.finish(), self.files.values())
        return [{"role": role} | record for role, record in zip(self.files, records, strict=True)]

    def publish(self) -> None:
        for output in self.files.values():
            output.publish()

    @property
    def warnings(self) -> list[str]:
        return [warning for output in self.files.values() for warning in output.warnings]

    def discard(self) -> None:
        for output in self.files.values():
            output.discard()
