"""The options that say where a mark comes from, where results go and how the work is run.

Like the method options, each is declared once, and nothing heavy is imported.
"""

import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from typing import Any

from refsep.errors import UsageError
from refsep.options import (
    COMMANDS,
    EXTRAS,
    Choice,
    Option,
    Settings,
    checked,
    declared,
    flag,
    items,
    number,
    switch,
    whole,
)

Points = tuple[tuple[float, float], ...]
FORMATS: tuple[str, ...] = (
    "png",
    "tif",
    "npy",
    "jpg",
    "bmp",
    "webp",
    "zarr",
    "envi",
    "sgy",
    "su",
    "h5",
    "mrc",
    "fits",
    "nii",
    "pnm",
)
FORMATS += ("mkv", "avi", "mov", "mp4", "edf", "cbf")
_SPELLINGS = {"tiff": "tif", "jpeg": "jpg", "segy": "sgy", "hdr": "envi", "hdf5": "h5", "nifti": "nii"}
_SPELLINGS |= {"pgm": "pnm", "ppm": "pnm"}


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | os.PathLike) or value == "" or "\0" in str(value):
        raise ValueError("it must be a name")
    return str(value)


def file_name(value: Any) -> str:
    """Where the locale cannot spell a name, as in a config that was written elsewhere, its UTF-8 bytes are meant."""
    try:
        os.fsencode(name := _text(value))
    except UnicodeEncodeError:
        return os.fsdecode(name.encode(errors="surrogateescape"))
    return name


def _file_or_number(value: Any) -> str | float:
    try:
        return _finite([value])[0]
    except ValueError:
        return file_name(value)


def _names(value: Any) -> str | tuple[str, ...]:
    """One alone stays plain text, as logs have it."""
    names = tuple(dict.fromkeys(map(file_name, value if isinstance(value, list | tuple) and value else [value])))
    return names if len(names) > 1 else names[0]


def listed(names: str | tuple[str, ...] | float | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names if isinstance(names, tuple) else ()


def _finite(values: list[Any]) -> tuple[float, ...]:
    numbers = tuple(map(number, values))
    if not all(math.isfinite(value) and abs(value) < 1e12 for value in numbers):
        raise ValueError("its numbers must be finite")
    return tuple(int(value) if value.is_integer() else value for value in numbers)


def _several(value: Any, depth: int) -> list[Any]:
    """One shape or a list of them, where a shape is text, or numbers nested so deep."""
    inner = value
    for _ in range(depth):
        if isinstance(inner, str) or not items(inner):
            return [value] if inner is value and isinstance(value, str) else items(value)
        inner = items(inner)[0]
    return items(value) if isinstance(inner, str) or hasattr(inner, "__len__") else [value]


def _boxes(value: Any) -> tuple[tuple[float, ...], ...]:
    boxes = [items(box) for box in _several(value, 1)]
    if any(len(box) != 4 or min(_finite(box)[2:]) <= 0 for box in boxes):
        raise ValueError("give X,Y,W,H, with a width and a height above 0")
    return tuple(map(_finite, boxes))


def _polygons(value: Any) -> tuple[Points, ...]:
    polygons = []
    for shape in _several(value, 2):
        corners = re.sub(r"\s*,\s*", ",", shape).replace(";", " ").split() if isinstance(shape, str) else items(shape)
        if len(corners) < 3 or any(len(items(corner)) != 2 for corner in corners):
            raise ValueError('give three or more corners, as in "10,10 60,10 35,50"')
        polygons.append(tuple((x, y) for x, y in (_finite(items(corner)) for corner in corners)))
    return tuple(polygons)


def _format(value: Any) -> str:
    name = str(value).lower().lstrip(".")
    return Choice(*FORMATS)(_SPELLINGS.get(name, name))


def _words(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(word.strip().lower() for item in items(value) for word in items(str(item)) if word))


@dataclass(frozen=True)
class Request:
    command: str
    given: dict[str, Any] = field(default_factory=dict)
    """Every option that was given, in its canonical form, as the log and the fingerprint record it."""
    settings: Settings = field(default_factory=Settings)
    directory: str | None = None
    """Where the paths in `given` start, if that is not the working folder."""
    subfolder: str = ""
    """Under `--recursive`, the image's folder from the one that was named."""

    mask: str | tuple[str, ...] | None = declared(
        _names, "FILE", "A mask image or a region file; repeatable. {stem} is each image's stem."
    )
    box: tuple[tuple[float, ...], ...] = declared(_boxes, "X,Y,W,H", "A rectangle, from the top left; repeatable.", ())
    polygon: tuple[Points, ...] = declared(_polygons, '"X,Y X,Y ..."', "A polygon's corners; repeatable.", ())
    model: str | None = declared(file_name, "FILE", "Apply a saved model, in place of a mark.")
    auto: bool = declared(switch, "", "Find the most evident pattern and mark it, in place of a mark.", False)
    invert_mask: bool = declared(switch, "", "Mark what the mask leaves out.", False)
    label: str | None = declared(_text, "NAME", "Use only this label or named region of the mask.")
    each_label: bool = declared(switch, "", "Treat each label, region, box or polygon as its own pattern.", False)
    plane: int = declared(whole(0, 2**31), "N", "The plane of a stack that a flat mark lies on, from 0.", 0)
    keep: str | tuple[str, ...] | None = declared(
        _names, "FILE", "A sample of what must stay, as a mask image or a region file; repeatable."
    )
    keep_box: tuple[tuple[float, ...], ...] = declared(_boxes, "X,Y,W,H", "The same as a rectangle; repeatable.", ())
    keep_polygon: tuple[Points, ...] = declared(_polygons, '"X,Y X,Y ..."', "The same as a polygon; repeatable.", ())
    within: str | tuple[str, ...] | None = declared(
        _names, "FILE", "Remove the pattern only here: a mask image or a region file; repeatable."
    )
    within_box: tuple[tuple[float, ...], ...] = declared(_boxes, "X,Y,W,H", "The same as a rectangle; repeatable.", ())
    within_polygon: tuple[Points, ...] = declared(_polygons, '"X,Y X,Y ..."', "The same as a polygon; repeatable.", ())
    reference: str | None = declared(file_name, "FILE", "The reference: names or zero-based indices, one a line.")
    dataset: str | None = declared(_text, "NAME", "Which array, extension, scene or page of a file that holds several.")
    axes: str | None = declared(_text, "YXC|ZYX|...", "An array's axes: Y rows, X columns, C channels, Z planes.")

    all_datasets: bool = declared(
        switch, "", "Every page, scene or extension. A PDF gives a PDF, a TIFF a TIFF.", False
    )
    stack: bool = declared(switch, "", "The files, or a folder's, are the planes of one volume.", False)
    gather: str | None = declared(_text, "KEY", "Each run of traces with one value of this header field is a plane.")
    flat: str | None = declared(file_name, "FILE", "Flat-field frames: the work is done on (v - dark) / (flat - dark).")
    dark: str | int | None = declared(_file_or_number, "FILE|NUMBER", "Dark frames, or a constant bias.")
    """A bias may be any real number. The name `float` is taken here."""
    no_flat: bool = declared(switch, "", "Do not use a tomography scan's own flat and dark fields.", False)

    recursive: bool = declared(switch, "", "Also the folders within a folder; the outputs mirror them.", False)
    output: str = declared(file_name, "DIR", "Where results go; refsep-out by default.", "refsep-out")
    cleaned_only: bool = declared(
        switch, "", "Write only the cleaned image, as STEM.EXT, with the logs in logs/.", False
    )
    format: str | None = declared(_format, "png|tif|npy|...", "The outputs' format; by default the input's.")
    float: bool = declared(switch, "", "Write floats, so that pattern + residual = input exactly.", False)
    save: tuple[str, ...] = declared(_words, "A,B", "Also write any of: {extras}.", ())
    save_model: str | None = declared(file_name, "FILE", "Save what was learnt, as .npz, for --model.")
    color_by: str | None = declared(file_name, "CSV", "Colour the plot by a column of this table.")
    column: str | None = declared(_text, "NAME", "That column; by default the first after the names.")
    skip_existing: bool = declared(switch, "", "Skip an image whose outputs are there and up to date.", False)

    threads: int | None = declared(whole(1, 1024), "N", "At most this many threads; by default one for each CPU.")
    tile: int | None = declared(whole(16, 2**20), "N", "The side of a tile; smaller needs less memory.")
    scheduler: str | None = declared(_text, "ADDRESS", "Run on this Dask cluster.")

    @property
    def stated(self) -> tuple[str, ...]:
        """The names of the settings that were given."""
        return tuple(name for name in self.given if name in COMMANDS[self.command])

    @property
    def marked(self) -> bool:
        return bool(self.mask or self.box or self.polygon)

    @property
    def confined(self) -> bool:
        return bool(self.within or self.within_box or self.within_polygon)

    @property
    def folder(self) -> Path:
        """Where the images go."""
        return Path(self.output, self.subfolder)

    @property
    def log_folder(self) -> Path:
        return Path(self.output, "logs", self.subfolder) if self.cleaned_only else self.folder

    @property
    def finds_mark(self) -> bool:
        return self.auto or bool(self.settings.kind and not (self.marked or self.model))

    def anchored(self) -> "Request":
        """The same request for a process in another working folder. What was `given` stays as it was typed."""
        paths: dict[str, Any] = {
            name: os.path.abspath(value) if isinstance(value, str) else tuple(map(os.path.abspath, value))
            for name, option in RUN_OPTIONS.items()
            if option.is_path and (value := getattr(self, name)) and isinstance(value, str | tuple)
        }
        return replace(self, directory=os.getcwd(), **paths)


RUN_OPTIONS: dict[str, Option] = {item.name: item.metadata["option"] for item in fields(Request) if item.metadata}
KEEP = ("keep", "keep_box", "keep_polygon")
MARK = ("mask", "box", "polygon", "model", "auto", "invert_mask", "label", "each_label", "plane", *KEEP)
WITHIN = ("within", "within_box", "within_polygon")
FIELDS = ("flat", "dark", "no_flat")
PLANES = ("all_datasets", "stack", "gather")
"""These say what one image is."""
FILES = ("mask", "keep", "model", "within", "flat", "dark")
"""These name files that a job reads beside its image."""
_ONLY_EMBED = ("reference", "color_by", "column")
_NOT_FOR = {
    "embed": ("each_label", "recursive", "cleaned_only", *PLANES, *WITHIN),
    "nlmeans": ("model", "save_model", "each_label", *WITHIN, *_ONLY_EMBED),
    "smooth": (*MARK, "save_model", *WITHIN, *_ONLY_EMBED),
}


_AT_ODDS = (
    *(("all_datasets", name) for name in ("dataset", "stack", "gather", "save_model")),
    *(("gather", name) for name in ("stack", "axes", "flat")),
    ("flat", "no_flat"),
)


@cache
def run_options(command: str) -> tuple[str, ...]:
    lacking = (*_NOT_FOR.get(command, _ONLY_EMBED), *(() if command == "separate" else ("auto", *KEEP, *FIELDS)))
    return tuple(name for name in RUN_OPTIONS if name not in lacking)


def replayed(command: str) -> tuple[str, ...]:
    """The options that decide a result's values."""
    return (*MARK, *WITHIN, *FIELDS, *PLANES, "reference", "dataset", "axes", "tile", *COMMANDS[command])


def request(command: str, given: Mapping[str, Any]) -> Request:
    """Check and combine options of both kinds. None means not given."""
    run = {n: RUN_OPTIONS[n].value(n, v) for n, v in given.items() if n in run_options(command) and v is not None}
    method = checked(command, {name: value for name, value in given.items() if name not in run_options(command)})
    made = Request(command, run | method, Settings(**method), **run)
    if unknown := [word for word in made.save if word not in EXTRAS[command]]:
        raise UsageError(f"--save {unknown[0]}: {command} can save {', '.join(EXTRAS[command])}")
    if made.model and (made.marked or made.reference):
        raise UsageError("--model stands in place of a mark or a reference: give one or the other")
    if made.settings.depth > 1 and made.settings.fixed:
        raise UsageError("--depth is for a pattern that changes from plane to plane, and --fixed for one that does not")
    if made.auto and (made.marked or made.model):
        raise UsageError("--auto stands in place of a mark or a model: give one or the other")
    if made.model and any(getattr(made, name) for name in KEEP):
        raise UsageError("what must stay is learnt with the mark, and is saved in the model: give it when you mark")
    if made.finds_mark and made.settings.kind == "texture":
        raise UsageError("--kind texture needs a mark, to tell it from the picture's own: add --box X,Y,W,H")
    if not (made.marked or made.model or made.finds_mark) and command not in ("embed", "nlmeans", "smooth"):
        raise UsageError(
            "mark the pattern with --mask FILE, --box X,Y,W,H or --polygon, or give a --model"
            + (", --kind or --auto" if command == "separate" else "")
            + "; `refsep mark IMAGE` lets you draw it"
        )
    for name, needed in (("invert_mask", "mask"), ("label", "mask"), ("column", "color_by")):
        if getattr(made, name) and not getattr(made, needed):
            raise UsageError(f"{flag(name)} goes with {flag(needed)}: give that too")
    for one, other in _AT_ODDS:
        if getattr(made, one) and getattr(made, other):
            raise UsageError(f"{flag(one)} and {flag(other)} do not go together: leave one out")
    if made.reference and made.settings.reference_fraction:
        raise UsageError("--reference and --reference-fraction both choose the reference: give one")
    if made.save_model and os.path.isdir(made.save_model):
        raise UsageError(f"--save-model {made.save_model} is a folder: name a file, such as pattern.npz")
    if made.float and made.format in ("png", "jpg", "bmp", "webp", "pnm", "mkv", "avi", "mov", "mp4", "cbf"):
        raise UsageError(f"--format {made.format} cannot hold --float: use tif or npy")
    return made
