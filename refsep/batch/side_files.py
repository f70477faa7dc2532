"""The files that a batch reads beside its images: a mask, a model, a list. Each is hashed and loaded once."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from refsep.batch.inputs import for_image, varies
from refsep.engine.model import Model
from refsep.files import atomic, images, models
from refsep.files.failures import reading
from refsep.files.picture import Picture
from refsep.request import listed

Read = TypeVar("Read")


@dataclass(frozen=True)
class InputFile:
    """A file that is read, as the log describes it."""

    role: str
    path: str
    sha256: str
    shape: tuple[int, ...] | None = None
    axes: str | None = None
    dtype: str | None = None
    dataset: str | None = None
    unit: str | None = None

    @classmethod
    def of(cls, role: str, path: Path) -> "InputFile":
        with reading("it" if role == "image" else f"{role} {path}"):
            return cls(role, str(path), atomic.sha256(*images.files_of(path)))

    def holding(self, picture: Picture) -> "InputFile":
        shape, letters = picture.axes.array_shape, picture.axes.letters
        return replace(
            self, shape=shape, axes=letters, dtype=picture.dtype.name, dataset=picture.dataset, unit=picture.unit
        )


class SideFiles:
    """A name with {stem} in it is another file for each `image`, so that one is not kept."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: dict[tuple[str, str], Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Each worker of a cluster reads for itself."""
        return SideFiles, ()

    def described(self, named: dict[str, Any], image: Path | None = None) -> list[InputFile]:
        """Those of the files that are named, by their roles."""
        return [
            self._read(role, name, image, partial(InputFile.of, role))
            for role, names in named.items()
            for name in listed(names)
        ]

    def model(self, name: str | None, image: Path | None = None) -> Model | None:
        return self._read("loaded", name, image, models.load) if name else None

    def _read(self, purpose: str, name: str, image: Path | None, read: Callable[[Path], Read]) -> Read:
        if image and varies(name):
            return read(for_image(name, image))
        with self._lock:
            if (purpose, name) not in self._kept:
                self._kept[purpose, name] = read(Path(name))
            return self._kept[purpose, name]
