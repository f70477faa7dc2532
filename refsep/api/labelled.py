"""xarray's labelled arrays, whose dimensions' names stand for `axes`. xarray is imported only to make one."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from refsep.engine.axes import Axes
from refsep.errors import RefsepError

_NAMES = {
    "Y": "y|rows?|lat|latitude|northing|height|lines?",
    "X": "x|cols?|columns?|lon|longitude|easting|width",
    "C": "c|ch|channels?|bands?|wavelengths?|lambda|colou?rs?|rgba?",
    "T": "t|time|frames?",
    "Z": "z|depth|planes?|slices?|levels?",
}
_DEFAULTS = {"Y": "y", "X": "x", "C": "channel", "T": "time", "Z": "z"}


def is_labelled(array: Any) -> bool:
    return all(hasattr(array, name) for name in ("dims", "coords", "attrs", "transpose"))


def letters(dimensions: tuple[Any, ...]) -> str | None:
    """Rows and columns that are not named as such are the last dimensions of no known name. None if none are left."""
    known = [
        next((c for c, names in _NAMES.items() if re.fullmatch(names, str(name).lower())), "?") for name in dimensions
    ]
    known = ["Z" if c in "YXC" and c in known[:k] else c for k, c in enumerate(known)]
    lacking, unknown = [c for c in "YX" if c not in known], [k for k, c in enumerate(known) if c == "?"]
    if len(unknown) < len(lacking) or len(unknown) == len(known):
        return None
    for k, letter in zip(unknown[len(unknown) - len(lacking) :], lacking, strict=True):
        known[k] = letter
    return "".join(known).replace("?", "Z")


def aligned(mask: Any, image: Any, axes: Axes) -> Any:
    """A labelled mask of a labelled image, with its planes first, then its rows and columns."""
    if not (is_labelled(mask) and is_labelled(image) and {*mask.dims} <= {*image.dims}):
        return mask
    order = sorted(image.dims, key=lambda name: " YX".find(axes.letters[image.dims.index(name)]))
    return mask.transpose(*(name for name in order if name in mask.dims))


def laid_as(field: Any, image: Any) -> Any:
    """A labelled flat or dark field, in the order of the image's dimensions. Any of its own count its frames."""
    if not (is_labelled(field) and is_labelled(image)):
        return field
    own = [name for name in field.dims if name not in image.dims]
    return field.transpose(*own, *(name for name in image.dims if name in field.dims))


@dataclass(frozen=True)
class Labels:
    dims: tuple[Any, ...]
    coords: Any = None
    attrs: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, image: Any, axes: Axes) -> "Labels":
        if is_labelled(image):
            return cls(tuple(image.dims), image.coords.copy(), dict(image.attrs))
        names = [_DEFAULTS.get(letter, letter.lower()) for letter in axes.letters]
        return cls(tuple(f"{name}{k}" if names.count(name) > 1 else name for k, name in enumerate(names)))

    def dataset(self, parts: dict[str, np.ndarray]) -> Any:
        try:
            import xarray
        except ImportError:
            raise RefsepError("to_xarray needs xarray: pip install xarray") from None
        variables = {name: (self.dims, values, dict(self.attrs)) for name, values in parts.items()}
        return xarray.Dataset(variables, self.coords, dict(self.attrs))
