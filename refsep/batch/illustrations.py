"""The pictures that a job draws to be looked at: its preview, and its textons."""

from pathlib import Path

from refsep.batch import results
from refsep.batch.results import Names, Records
from refsep.files import atomic, outputs
from refsep.files.preview import Preview, contact_sheet
from refsep.pipeline.applying import Block
from refsep.pipeline.run import Run


class Illustrations:
    def __init__(self, run: Run, names: Names) -> None:
        self.run, self.names, self.saved, self.tags = run, names, results.saved(run.request), results.tags(run)
        self.preview = Preview(run.canvas.shape, run.mark, run.scale) if "preview" in self.saved else None

    @property
    def maps(self) -> set[str]:
        """Those that the method must make, for these and for the outputs."""
        return self.saved & results.MAPS | ({"score"} if self.preview else set())

    def add(self, block: Block) -> None:
        if not self.preview or block.plane != self.preview.plane:
            return
        panels = {"input": block.residual + sum(block.patterns)}
        for part, tag, values in results.parts(self.run, block):
            if part in results.PARTS or (part == "score" and len(self.tags) == 1):
                panels[part + tag] = values
            elif part == "eigenfunctions" and self.run.request.command == "embed":
                panels |= {f"psi{k + 1}": values[..., k : k + 1] for k in range(min(values.shape[2], 4))}
        for title, values in panels.items():
            self.preview.add(title, block.plane, block.box, values)

    def publish(self) -> Records:
        pictures = {}
        if self.preview:
            signed = {f"pattern{tag}" for tag in self.tags} if self.run.model.patterns[0].oscillates else {"residual"}
            pictures["preview"] = self.preview.drawn(signed)
        if "textons" in self.saved:
            for tag, textons in zip(self.tags, self.run.textons(), strict=True):
                pictures[f"textons{tag}"] = contact_sheet(textons)
        return [
            {"role": role} | outputs.write_png(self.names.path(role, ".png"), each) for role, each in pictures.items()
        ]


def tidied(names: Names, earlier: dict[str, Path], written: Records) -> tuple[str, ...]:
    """An earlier run's preview would pass for this one's, so it goes. Its other files are only spoken of."""
    new, preview = {Path(record["path"]).name for record in written}, names.path("preview", ".png")
    old = {role: path for role, path in earlier.items() if path.name not in new and path.exists()}
    if preview == old.get("preview"):
        atomic.remove(old.pop("preview"))
    elif preview.name not in new and preview.exists():
        old["preview"] = preview
    listed = ", ".join(path.name for path in old.values())
    return (f"left from an earlier run, and not of this result: {listed}",) if old else ()
