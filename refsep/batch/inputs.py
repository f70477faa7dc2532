"""Which files a call processes, and the promise that none of them is overwritten."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from refsep.errors import RefsepError, UsageError
from refsep.files import images
from refsep.request import Request

_OWN = re.compile(r"(.+?)\.(pattern|residual|score|support|textons|eigenfunctions|preview)(-[\w-]*)?")


def for_image(name: str, image: Path) -> Path:
    return Path(name.replace("{stem}", images.stem(image)))


def _natural(path: Path) -> list[tuple[str, int]]:
    return [(text.casefold(), int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", path.name)]


def _made_from(path: Path) -> str | None:
    """The stem of the image whose output this would be."""
    match = _OWN.fullmatch(images.stem(path))
    return match[1] if match else None


def _listed(folder: Path, request: Request) -> list[Path]:
    try:
        found = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".") and images.is_image(path)]
    except OSError as error:
        raise RefsepError(f"{folder}: it cannot be listed: {(error.strerror or '').lower()}") from error
    stems = {images.stem(path) for path in found}
    masks = {for_image(name, path).resolve() for name in (request.mask, request.keep) if name for path in found}

    def ours(path: Path) -> bool:
        stem = "embedding" if path.name == "embedding.png" else _made_from(path)
        return stem is not None and (stem in stems - {images.stem(path)} or (folder / f"{stem}.run.json").exists())

    kept = [path for path in found if not ours(path) and path.resolve() not in masks]
    if not kept:
        raise RefsepError(f"{folder}: it holds no images (folders within it are not searched)")
    return sorted(kept, key=_natural)


def expanded(names: Iterable[str], request: Request) -> tuple[list[Path], list[str]]:
    """Each file, and each folder's images; and the errors of folders that gave none."""
    paths, errors = [], []
    for path in map(Path, names):
        zarr = path.suffix.lower() == ".zarr" or any(os.path.exists(path / n) for n in ("zarr.json", ".zarray"))
        try:
            paths += _listed(path, request) if os.path.isdir(path) and not zarr else [path]
        except RefsepError as error:
            errors.append(str(error))
    return paths, errors


def planned(paths: list[Path], request: Request) -> list[Path]:
    """The inputs, each once. Refuses a call in which outputs would meet each other, or what is read."""
    by_stem: dict[str, Path] = {}
    for path in paths:
        other = by_stem.setdefault(images.stem(path), path)
        if other.resolve() != path.resolve():
            raise UsageError(f"{other} and {path} would write the same outputs: rename one, or run them apart")
    paths = list(by_stem.values())
    if request.save_model and len(paths) > 1 and "{stem}" not in request.save_model:
        raise UsageError("--save-model learns from one image: give one, or put {stem} in the model's name")
    folder = Path(request.output).resolve()
    beside = (request.mask, request.keep, request.model)
    read = [*paths, *(for_image(name, path) for name in beside if name for path in paths)]
    models = {for_image(request.save_model, path).resolve() for path in paths} if request.save_model else set()
    for path in dict.fromkeys(read):
        for place in (path.resolve(), path.parent.resolve() / path.name):
            logged = place.name.removesuffix(".run.json") if place.name.endswith(".run.json") else None
            if place in models or (place.parent == folder and (logged or _made_from(place)) in by_stem):
                raise UsageError(
                    f"{path} is read by this run, and an output would replace it: choose another -o or name"
                )
    return paths


def safe_names(labels: Iterable[str]) -> list[str]:
    """Labels as distinct parts of file names. No dot or separator is left to lead anywhere."""
    names: list[str] = []
    for label in labels:
        base = re.sub(r"[^\w-]+", "_", label).encode()[:60].decode(errors="ignore") or "_"
        tries = (base if count == 1 else f"{base}-{count}" for count in range(1, len(names) + 2))
        names.append(next(name for name in tries if name.casefold() not in map(str.casefold, names)))
    return names
