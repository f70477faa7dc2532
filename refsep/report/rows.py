"""What the run logs say of each plane."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from refsep.batch.inputs import natural
from refsep.errors import RefsepError
from refsep.files import logs, text
from refsep.files.failures import reading

BRIGHTNESS = 100.0
"""In the ranking, a change of brightness by 1% counts as a gain that is 1 dB lower."""
ENOUGH = 15.0
"""Gains beyond so many dB count alike."""


@dataclass(frozen=True)
class Run:
    log: Path
    name: str
    """The log's, within the report's folder."""
    command: str
    directory: str
    requested: dict[str, Any]
    warnings: tuple[str, ...]
    """Those of a stack that are no plane's own."""
    slices: tuple[str, ...]
    """Under `--stack`."""


@dataclass(frozen=True)
class Row:
    run: Run
    input: str
    plane: int
    gain: float | None
    brightness: float | None
    warnings: tuple[str, ...]
    dataset: str
    cleaned: dict[str, Any]
    """The log's record of that output."""
    section: dict[str, Any]
    """The log's `mark` and `reading` for its image."""
    page: bool = False
    """It is a page of a document."""

    @property
    def rank(self) -> tuple[bool, float]:
        """The lowest is the most doubtful."""
        gain = ENOUGH if self.gain is None else min(self.gain, ENOUGH + self.gain / 1e3)
        return not self.warnings, gain - BRIGHTNESS * abs(self.brightness or 0)


def _number(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(float(value)) else None


def _count(log: dict[str, Any], image: dict[str, Any], slices: int) -> int:
    """Of the planes, for a command that does not judge each."""
    read = log.get("reading", {})
    shape = [*[slices] * bool(slices), *image.get("shape", ())]
    letters = read.get("axes") or "Z" * bool(slices) + image.get("axes", "")
    return len(read.get("gathers", ())) or math.prod(
        n for c, n in zip(letters.upper(), shape, strict=False) if c not in "YXC"
    )


def _of_log(path: Path, name: str) -> Iterator[Row]:
    log = text.parse_json(text.read_text(path))
    if log["schema"] > logs.SCHEMA:
        raise RefsepError("it was written by a newer refsep")
    images, asked = [each for each in log["inputs"] if each["role"] == "image"], dict(log["requested"])
    if log["command"] == "embed":
        return
    role = "pattern" if log["command"] in ("nlmeans", "smooth") else "residual"
    cleaned = [each | {"path": str(each["path"])} for each in log["outputs"] if each["role"] == role] or [{}]
    slices = tuple(str(each["path"]) for each in images) if asked.get("stack") else ()
    paged = "datasets" in log
    alone = paged or _count(log, images[0], len(slices)) == 1
    general = tuple(str(each) for each in log["warnings"] if not (alone or re.match(r"planes? \d", each)))
    run = Run(path, name, str(log["command"]), str(log.get("directory", "")), asked, general, slices)
    for page, section in enumerate(log["datasets"] if paged else [log]):
        count = 1 if paged else _count(log, images[0], len(slices))
        planes = section.get("findings", {}).get("planes") or [{"plane": k} for k in range(min(count, 10**6))]
        kept, dataset = (
            {key: section.get(key) for key in ("mark", "reading")},
            section.get("dataset") or images[0].get("dataset"),
        )
        by_file = (
            bool(slices)
            and len(planes) == len(slices)
            and (kept["reading"] or {}).get("axes", "Z")[0].upper() not in "YX"
        )
        for own in planes:
            plane, measures = (
                int(own["plane"]),
                (_number(own.get(key)) for key in ("expected_gain", "brightness_change")),
            )
            source = (
                slices[plane] if by_file else os.path.dirname(slices[0]) or "." if slices else str(images[0]["path"])
            )
            said = tuple(map(str, section["warnings"] if alone else own.get("warnings", ())))
            record = cleaned[plane if by_file and len(cleaned) > plane else 0]
            record = (
                record | record["pages"][page]
                if paged and record
                else record
                if by_file or not slices
                else record | {"all": cleaned}
            )
            yield Row(
                run,
                source,
                page if paged else plane,
                next(measures),
                next(measures),
                said,
                str(dataset or ""),
                record,
                kept,
                paged,
            )


def under(folder: Path) -> tuple[list[Row], list[str]]:
    """The rows in the order of their files and planes, and a warning for each log that cannot be read."""
    found, warnings = list[Row](), []
    paths = [Path(root, name) for root, _, names in os.walk(folder) for name in names if name.endswith(".run.json")]
    for path in sorted(paths, key=lambda path: [natural(Path(part)) for part in path.parts]):
        try:
            with reading(ours=True):
                found += [*_of_log(path, path.relative_to(folder).as_posix())]
        except RefsepError as error:
            warnings.append(f"{path} is left out: {str(error).partition(' (')[0]}")
    return found, warnings
