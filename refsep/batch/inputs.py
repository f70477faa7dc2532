"""Which files a call processes, and the promise that none of them is overwritten."""

import logging
import os
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from refsep.batch.outcome import UNDONE, Outcome
from refsep.errors import RefsepError, UsageError
from refsep.files import atomic, images, models, regions
from refsep.request import FILES, Request, listed, run_options

_OWN = re.compile(r"(.+?)\.(pattern|residual|score|support|textons|eigenfunctions|preview)(-[\w-]*)?")
_TEXT_IMAGES = (".svg", ".asc", ".eps", ".ps", ".vrt", ".xpm", ".xbm", ".pam", ".nrrd", ".mha", ".mhd")
_NO_IMAGES = (
    *regions.SUFFIXES,
    ".toml",
    ".ovr",
    ".msk",
    ".aux",
    ".shp",
    ".shx",
    ".dbf",
    ".db",
    ".xlsx",
    ".docx",
    ".pyc",
)
_NAMED = 8


class Input(NamedTuple):
    path: Path
    within: Path = Path()
    """Under `--recursive`, its folder from the one that was named."""
    listed: bool = False
    """It was found in a folder. If it holds no image, it is named and skipped."""
    optional: bool = False
    """Its folder ran without it before its format was read. Whatever stops it, it is named and skipped."""

    dataset: str | None = None
    """Under `--all-datasets`, the one that is this job's."""
    pages: tuple[str, ...] = ()
    """Or else all of them, if they go into one document."""
    slices: tuple[Path, ...] = ()
    """Under `--stack`. Then `path` only stands for them."""
    title: str = ""
    """In place of its stem."""

    @property
    def stem(self) -> str:
        return self.title or images.stem(self.path)

    @property
    def name(self) -> str:
        """As messages give it."""
        return f"{self.path} ({self.dataset})" if self.dataset else str(self.path)

    def anchored(self) -> "Input":
        return self._replace(path=self.path.absolute(), slices=tuple(path.absolute() for path in self.slices))

    def excused(self, outcome: Outcome) -> Outcome:
        if outcome.status == "failed" and (
            self.optional or (self.listed and outcome.empty and images.since(self.path))
        ):
            return Outcome(outcome.name, "left", warnings=(UNDONE + outcome.error,))
        return outcome

    def asked(self, request: Request) -> Request:
        """With the folder that its own outputs go to, and its own dataset."""
        return replace(request, subfolder=str(self.within), dataset=self.dataset or request.dataset)


def varies(name: str) -> bool:
    """Whether it names another file for each image."""
    return "{stem}" in name or "{folder}" in name


def for_image(name: str, image: Path) -> Path:
    parts = {"stem": images.stem(image), "folder": str(image.parent)}
    # A name that was made absolute for a cluster still starts at the image's folder.
    name = name[name.index("{folder}") :] if "{folder}" in name else name
    return Path(re.sub(r"\{(stem|folder)\}", lambda match: parts[match[1]], name))


def natural(path: Path) -> list[tuple[str, int]]:
    return [(text.casefold(), int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", path.name)]


def _made_from(path: Path) -> str | None:
    """The stem of the image whose output this would be."""
    match = _OWN.fullmatch(images.stem(path))
    return match[1] if match else None


def _is_zarr(path: Path) -> bool:
    return path.suffix.lower() == ".zarr" or any(os.path.exists(path / name) for name in ("zarr.json", ".zarray"))


def _is_model(path: Path) -> bool:
    return images.head(path).startswith(b"PK") and models.is_model(path)


def _may_be_image(path: Path) -> bool:
    """It is not text, nor one of the files that go with an image."""
    suffix = path.suffix.lower()
    return suffix in _TEXT_IMAGES or (suffix not in _NO_IMAGES and bool(re.search(rb"[\0-\x08]", images.head(path))))


def _contents(folder: Path, request: Request) -> tuple[list[Path], list[Path], list[Path]]:
    """Its images less refsep's own, its folders less the output folder, and what else may be an image."""
    try:
        entries = sorted((p for p in folder.iterdir() if not p.name.startswith(".")), key=lambda p: (natural(p), p))
        entries = [path for path in entries if not _is_model(path)]
        paths = [path for path in entries if images.is_image(path)]
        known = {part for path in paths for part in images.files_of(path)}
        unread = [path for path in entries if path not in known and _may_be_image(path)]
        folders = [path for path in entries if path.is_dir() and not _is_zarr(path)]
    except OSError as error:
        raise RefsepError(f"{folder}: it cannot be listed: {(error.strerror or '').lower()}") from error
    stems, output = {images.stem(path) for path in paths if not images.since(path)}, Path(request.output).resolve()

    def ours(path: Path) -> bool:
        stem = "embedding" if path.name == "embedding.png" else _made_from(path)
        if stem is None:
            return False
        return (stem in stems and stem != images.stem(path)) or os.path.exists(folder / f"{stem}.run.json")

    return [path for path in paths if not ours(path)], [path for path in folders if path.resolve() != output], unread


def _read_beside(request: Request, inputs: list[Input]) -> list[Path]:
    names = [name for option in FILES for name in listed(getattr(request, option))]
    return [for_image(name, each.path) for name in names for each in (inputs if varies(name) else inputs[:1])]


def _searched(root: Path, request: Request, errors: list[str]) -> list[Input]:
    """A link to a folder is followed once. A folder that cannot be listed adds to the `errors`."""
    inputs, waiting, seen, known = [], [root], set(), len(errors)
    unread: list[Path] = []
    can_descend, left = "recursive" in run_options(request.command), list[Path]()
    while waiting:
        if (place := (folder := waiting.pop()).resolve()) in seen:
            continue
        seen.add(place)
        try:
            own, left, others = _contents(folder, request)
        except RefsepError as error:
            errors.append(str(error))
            continue
        inputs += [Input(path, folder.relative_to(root), listed=True) for path in own]
        unread += others
        waiting += left[::-1] if request.recursive else []
    masks = {path.resolve() for path in _read_beside(request, inputs)}
    inputs = [each for each in inputs if not masks & {each.path.resolve(), each.path.parent.resolve()}]
    releases = [images.since(each.path) for each in inputs]
    oldest = min(releases, default=0)
    inputs = [each._replace(optional=own > oldest) for each, own in zip(inputs, releases, strict=True)]
    if unread := [path for path in unread if path.resolve() not in masks]:
        named = ", ".join(str(path.relative_to(root)) for path in unread[:_NAMED])
        more = f" and {len(unread) - _NAMED} more" if len(unread) > _NAMED else ""
        logging.getLogger("refsep").warning(f"warning: {root}: left, as in no format that refsep knows: {named}{more}")
    skipped = left and not request.recursive
    remark = f"the {len(left)} folder(s) within it were left" + (": -r takes those too" if can_descend else "")
    if not inputs and len(errors) == known:
        errors.append(f"{root}: it holds no images" + (f", and {remark}" if skipped else ""))
    elif skipped:
        logging.getLogger("refsep").info(f"{root}: {remark}")
    return inputs


def expanded(names: Iterable[str], request: Request) -> tuple[list[Input], list[str]]:
    """Each file, and each folder's images; and the errors of folders that gave none."""
    inputs, errors = [], list[str]()
    for path in map(Path, names):
        inputs += _searched(path, request, errors) if os.path.isdir(path) and not _is_zarr(path) else [Input(path)]
    return inputs, errors


def _without_rivals(inputs: list[Input], request: Request) -> tuple[list[Input], list[Outcome]]:
    """An optional input gives way to any other that would write the same file, and first to one of an older format."""

    def claims(each: Input) -> list[Any]:
        model = [for_image(request.save_model, each.path)] if request.save_model else []
        return [(each.within, each.stem), *model]

    owners, kept, left = dict[Any, Path](), [], []
    for each in sorted(inputs, key=lambda each: each.optional and images.since(each.path)):
        for claim in () if each.optional and owners.keys() & claims(each) else claims(each):
            owners.setdefault(claim, each.path)
    for each in inputs:
        rivals = [owners.get(claim, each.path) for claim in claims(each)] if each.optional else []
        if rival := next((path for path in rivals if path != each.path), None):
            said = f"{UNDONE}it would write the same file as {rival}: run it apart"
            left.append(Outcome(str(each.path), "left", warnings=(said,)))
        else:
            kept.append(each)
    return kept, left


def planned(inputs: list[Input], request: Request) -> tuple[list[Input], list[Outcome]]:
    """The inputs, each once, and those left out. Refuses a call whose outputs would meet, or replace what is read."""
    inputs, left = _without_rivals(inputs, request)
    folders = {within: (request.output / within).resolve() for within in {each.within for each in inputs}}
    by_place: dict[tuple[Path, str | None], Input] = {}
    for each in inputs:
        other = by_place.setdefault((folders[each.within], each.stem), each).path
        if other != each.path and other.resolve() != each.path.resolve():
            raise UsageError(f"{other} and {each.path} would write the same outputs: rename one, or run them apart")
    paths = [each.path for each in by_place.values()]
    saved = {for_image(request.save_model, path).resolve() for path in paths} if request.save_model else set()
    if request.save_model and len(saved) < len(paths) and not request.stack:
        needed = "{folder}/{stem}" if "{stem}" in request.save_model else "{stem}"
        raise UsageError(f"--save-model learns from one image: give one, or put {needed} in the model's name")

    def is_output(place: Path) -> bool:
        logged = place.name.removesuffix(".run.json") if place.name.endswith(".run.json") else None
        return (place.parent, logged or (None if place.suffix == ".npz" else _made_from(place))) in by_place

    for path in filter(is_output, saved):
        raise UsageError(f"--save-model {path.name} is the name of an output: name a file such as pattern.npz")
    beside = _read_beside(request, [*by_place.values()])
    beside += [inner for path in beside if path.is_dir() for inner in path.iterdir()]
    for path in dict.fromkeys([*paths, *beside]):
        places = path.resolve(), path.parent.resolve() / path.name
        cleaned = request.cleaned_only and any((place.parent, images.stem(place)) in by_place for place in places)
        if cleaned or any(place in saved or is_output(place) for place in places):
            raise UsageError(f"{path} is read by this run, and an output would replace it: choose another -o or name")
    return list(by_place.values()), left


def require_destinations(request: Request, model_file: Path | None) -> None:
    """So that no work is done whose results could not be kept."""
    atomic.require_writable(request.folder)
    atomic.require_writable(request.log_folder)
    if model_file:
        try:
            atomic.require_writable(model_file.parent)
            models.require_replaceable(model_file)
        except OSError as error:
            cause = (error.strerror or str(error)).lower()
            raise RefsepError(f"{model_file} cannot be written ({cause}): choose another --save-model") from error


def safe_names(labels: Iterable[str]) -> list[str]:
    """Labels as distinct parts of file names. No dot or separator is left to lead anywhere."""
    names: list[str] = []
    for label in labels:
        try:
            os.fsencode(label)
        except UnicodeEncodeError:
            # Under this locale no file can have such a name.
            label = (
                re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label)).encode("ascii", "replace").decode()
            )
        base = re.sub(r"[^\w-]+", "_", label).encode()[:60].decode(errors="ignore") or "_"
        tries = (base if count == 1 else f"{base}-{count}" for count in range(1, len(names) + 2))
        names.append(next(name for name in tries if name.casefold() not in map(str.casefold, names)))
    return names
