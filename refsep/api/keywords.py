"""The types of the functions' keywords, and the refusal of any other."""

import inspect
import os
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Literal, ParamSpec, TypeAlias, TypeVar

from numpy.typing import NDArray

from refsep.api.results import Model
from refsep.errors import UsageError

FileName: TypeAlias = str | os.PathLike[str]
Saved: TypeAlias = Model | FileName
Boxes: TypeAlias = Sequence[float] | Sequence[Sequence[float]] | NDArray | str | Sequence[str]
"""(x, y, width, height) or a list of them, as numbers or as the flag's text."""
Polygons: TypeAlias = Sequence[Sequence[float]] | Sequence[Sequence[Sequence[float]]] | NDArray | str | Sequence[str]
"""A list of (x, y) corners or a list of such lists, likewise."""
Patch: TypeAlias = int | Sequence[int] | str
"""An odd side, (rows, cols), or "ROWSxCOLS"."""
Range: TypeAlias = Sequence[float] | NDArray | str
Values: TypeAlias = float | Sequence[float] | NDArray
StuckLines: TypeAlias = Literal["auto", "repair", "keep"]
Names: TypeAlias = str | Sequence[str]
Features: TypeAlias = Literal["patches", "covariance"]

_ONLY_FOR_FILES: tuple[str, ...] = (
    "output",
    "recursive",
    "format",
    "float",
    "skip_existing",
    "scheduler",
    "color_by",
    "column",
    "cleaned_only",
    "all_datasets",
    "stack",
    "gather",
    "no_flat",
)

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def strict(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """An unknown keyword is wrong usage, as an unknown flag is, and not Python's TypeError."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        for name in keywords:
            if name in _ONLY_FOR_FILES:
                raise UsageError(f"{name} belongs to the command: the functions return arrays")
            if name not in known:
                raise UsageError(f"{function.__name__} has no option {name!r}; it takes {', '.join([*known][1:])}")
        return function(*arguments, **keywords)

    return checked
