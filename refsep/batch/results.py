"""All the files that one image's job writes, but for its log."""

from pathlib import Path
from typing import Any

import numpy as np

from refsep.batch.inputs import safe_names
from refsep.files import atomic, images, outputs, targets
from refsep.files.outputs import Output
from refsep.files.picture import Picture
from refsep.files.preview import Preview, contact_sheet
from refsep.marks.pieces import Mark
from refsep.pipeline import applying
from refsep.pipeline.run import Run
from refsep.threads import parallel


class Results:
    def __init__(self, run: Run, picture: Picture, mark: Mark) -> None:
        request, model = run.request, run.model
        self.run, self.request, self.picture, self.model, self.scale = run, request, picture, model, run.canvas.scale
        self.format, self.suffix = targets.chosen_format(picture, request.format, request.float)
        named = request.each_label or len(model.labels) > 1
        self.tags = [f"-{name}" if named else "" for name in safe_names(model.labels)]
        self.saved = set(request.save) | ({"eigenfunctions"} if request.command == "embed" else set())
        self.preview = Preview(picture.shape[1:3], mark, self.scale) if "preview" in self.saved else None
        self.files: dict[str, Output] = {}

    @property
    def maps(self) -> set[str]:
        """Those that the method must make."""
        return self.saved & {"score", "support", "eigenfunctions"} | ({"score"} if self.preview else set())

    def path(self, part: str, suffix: str) -> Path:
        return Path(self.request.output, f"{images.stem(self.picture.path)}.{part}{suffix}")

    def _output(self, part: str, tag: str, layers: int) -> Output:
        picture = self.picture
        if part in ("pattern", "residual"):
            signed = (part == "pattern") == self.model.patterns[0].oscillates
            path = self.path(part + tag, self.suffix)
            target = targets.for_part(path, self.format, picture, self.request.float, signed, self.scale)
            return Output(target, self.request.settings.nodata)
        if part == "support":
            path = self.path(part + tag, ".png" if picture.shape[0] == 1 else ".tif")
            return Output(targets.for_map(path, picture, None, "u1"))
        path = self.path(part + tag, ".npy" if (part, self.format) == ("score", "npy") else ".tif")
        return Output(targets.for_map(path, picture, None if part == "score" else layers))

    def add(self, block: applying.Block) -> None:
        parts: list[tuple[str, str, np.ndarray]] = []
        if self.request.command != "embed":
            parts += [("pattern", tag, values) for tag, values in zip(self.tags, block.patterns, strict=True)]
            parts.append(("residual", "", block.residual))
        for tag, maps in zip(self.tags, block.maps, strict=True):
            parts += [(name, tag, maps[name]) for name in sorted(maps)]
        if self.preview:
            self._show(self.preview, block, parts)
        parts = [part for part in parts if part[0] in ("pattern", "residual", *self.saved)]
        for part, tag, values in parts:
            if part + tag not in self.files:
                self.files[part + tag] = self._output(part, tag, values.shape[2])
                self.files[part + tag].open()
        parallel(lambda p: self.files[p[0] + p[1]].write(block.plane, block.box.top, block.box.left, p[2]), parts)

    def _show(self, preview: Preview, block: applying.Block, parts: list[tuple[str, str, np.ndarray]]) -> None:
        panels = {"input": block.residual + sum(block.patterns)}
        for part, tag, values in parts:
            if part in ("pattern", "residual") or (part == "score" and len(self.tags) == 1):
                panels[part + tag] = values
            elif part == "eigenfunctions" and self.request.command == "embed":
                panels |= {f"psi{k + 1}": values[..., k : k + 1] for k in range(min(values.shape[2], 4))}
        for title, values in panels.items():
            preview.add(title, block.plane, block.box, values)

    def finish(self) -> list[dict[str, Any]]:
        """Complete every draft, and give their records for the log."""
        records = parallel(Output.finish, self.files.values())
        return [{"role": role} | record for role, record in zip(self.files, records, strict=True)]

    def publish(self) -> list[dict[str, Any]]:
        """Put the drafts in place, then draw the pictures, and give the pictures' records."""
        for output in self.files.values():
            output.publish()
        pictures = {}
        if self.preview:
            signed = {f"pattern{tag}" for tag in self.tags} if self.model.patterns[0].oscillates else {"residual"}
            pictures["preview"] = self.preview.drawn(signed)
        if "textons" in self.saved:
            for tag, textons in zip(self.tags, self.run.textons(), strict=True):
                pictures[f"textons{tag}"] = contact_sheet(textons)
        return [
            {"role": role} | outputs.write_png(self.path(role, ".png"), pixels) for role, pixels in pictures.items()
        ]

    def tidied(self, earlier: dict[str | None, str], written: list[dict[str, Any]]) -> tuple[str, ...]:
        """An earlier run's preview would pass for this one's, so it goes. Its other files are only spoken of."""
        new = {Path(record["path"]).name for record in written}
        old = {role: path for role, name in earlier.items() if (path := Path(name)).name not in new and path.exists()}
        if (preview := self.path("preview", ".png")) == old.get("preview"):
            atomic.remove(old.pop("preview"))
        elif not self.preview and preview.exists():
            old["preview"] = preview
        names = ", ".join(path.name for path in old.values())
        return (f"left from an earlier run, and not of this result: {names}",) if old else ()

    @property
    def warnings(self) -> list[str]:
        return [warning for output in self.files.values() for warning in output.warnings]

    def discard(self) -> None:
        for output in self.files.values():
            output.discard()
