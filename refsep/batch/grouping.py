"""Jobs that are not one to a file: a file's several datasets, and the slices of one volume."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from refsep.batch.inputs import Input, for_image, natural, safe_names
from refsep.batch.outcome import UNDONE, Outcome
from refsep.errors import RefsepError, UsageError
from refsep.files import images
from refsep.request import Request


def _parted(each: Input, request: Request) -> Iterator[Input]:
    try:
        names, format = images.datasets(each.path), images.format_of(each.path)
    except (RefsepError, OSError):
        # Its job will say what is wrong.
        names, format = [], ""
    paged = format == "pdf" or (format == "tif" and all(name.startswith("page ") for name in names))
    if names and paged and request.format in (None, "tif"):
        yield each._replace(pages=tuple(names))
    elif len(names) > 1:
        words = safe_names(name.removeprefix("page ").strip("/") for name in names)
        yield from (
            each._replace(dataset=name, title=f"{each.stem}-{word}") for name, word in zip(names, words, strict=True)
        )
    else:
        yield each._replace(dataset=names[0] if names else None)


def datasets(inputs: list[Input], request: Request) -> list[Input]:
    return [part for each in inputs for part in _parted(each, request)] if request.all_datasets else inputs


def _title(members: list[Input]) -> str:
    """A folder's own name. Files that were named have what their names share, so that two sets in one folder differ."""
    shared = re.sub(r"[\W_]*\d*$", "", os.path.commonprefix([each.stem for each in members]))  # noqa: RUF071
    folder = Path(os.path.abspath(members[0].path)).parent.name
    return (folder if members[0].listed else shared or folder) or "stack"


def stacks(inputs: list[Input], request: Request) -> tuple[list[Input], list[Outcome]]:
    """A volume of each folder's images, and one of the files that were named; and the files that are left out."""
    if not request.stack:
        return inputs, []
    said, groups, volumes = f"{UNDONE}the volume is its folder's other images", dict[Path | None, list[Input]](), []
    for each in (each for each in inputs if not each.optional):
        groups.setdefault(each.path.parent if each.listed else None, []).append(each)
    for folder, members in groups.items():
        paths, title = [each.path for each in members], _title(members)
        # A shell gives z10 before z2. Any other order was chosen.
        if [*map(str, paths)] == sorted(map(str, paths)) and len({path.parent for path in paths}) == 1:
            paths.sort(key=natural)
        volumes.append(Input(folder or paths[0].with_name(title), members[0].within, slices=tuple(paths), title=title))
    if len({(each.within, each.title) for each in volumes}) < len(volumes):
        raise UsageError("two of these volumes would write the same log: run them apart, each with its own -o")
    if request.save_model and len({for_image(request.save_model, each.path) for each in volumes}) < len(volumes):
        raise UsageError("--save-model learns from one volume: give one, or put {stem} in the model's name")
    return volumes, [Outcome(each.name, "left", warnings=(said,)) for each in inputs if each.optional]
