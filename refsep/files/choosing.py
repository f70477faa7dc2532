"""Which of the arrays in a container is the image: what `--dataset` means in every format."""

from collections import Counter
from dataclasses import dataclass

from refsep.errors import NoImage, RefsepError

LEAST_SIDE = 8
"""An array without two axes as long as this is a table, a matrix or a scalar, unless it is asked for."""
_LISTED = 12
EVERY = "//every//"
"""As a `dataset`, it makes a reader raise its `Listing`."""


class Unclear(RefsepError):
    """It holds several images."""


@dataclass(frozen=True)
class Entry:
    name: str
    shape: tuple[int, ...]
    number: int | None = None
    """It can be chosen by this too."""
    aside: str = ""
    """Why it is taken only if it is asked for."""
    unlisted: bool = False
    serves: bool = False
    """It describes another image, as a flat field or a map of errors does."""

    @property
    def is_image(self) -> bool:
        return not self.aside and is_image(self.shape)

    def __str__(self) -> str:
        return f"{self.name} ({', '.join(filter(None, ('x'.join(map(str, self.shape)), self.aside))) or 'a scalar'})"


class Listing(RefsepError):
    """What `--dataset` would take for each of a file's images."""

    def __init__(self, entries: list[Entry]) -> None:
        images = [entry for entry in entries if entry.is_image and not entry.serves]
        names = Counter(entry.name for entry in entries)
        self.names = [entry.name if names[entry.name] == 1 else str(entry.number) for entry in images]


def is_image(shape: tuple[int, ...]) -> bool:
    return sum(length >= LEAST_SIDE for length in shape) >= 2


def _listed(entries: list[Entry]) -> str:
    entries = [entry for entry in entries if entry.is_image or (entry.aside and not entry.unlisted)] or entries
    more = f" and {len(entries) - _LISTED} more" if len(entries) > _LISTED else ""
    return ", ".join(map(str, entries[:_LISTED])) + more or "nothing"


def _named(entries: list[Entry], dataset: str) -> Entry:
    """By the strictest spelling that fits any."""
    if dataset == EVERY:
        raise Listing(entries)
    bare = dataset.strip("/").casefold()
    for fitting in (
        [entry for entry in entries if entry.name.strip("/") == dataset.strip("/")],
        [entry for entry in entries if entry.number is not None and str(entry.number) == dataset],
        [entry for entry in entries if f"/{entry.name.casefold()}".endswith(f"/{bare}")],
        [entry for entry in entries if entry.name.casefold().startswith(f"{bare},")],
    ):
        if len(fitting) > 1:
            ways = ", ".join(entry.name if entry.number is None else str(entry.number) for entry in fitting[:_LISTED])
            raise Unclear(f"--dataset {dataset} fits {len(fitting)} of its arrays: give one of {ways}")
        if fitting:
            return fitting[0]
    raise RefsepError(f"--dataset {dataset} is not in it: it holds {_listed(entries)}")


def unclear(entries: list[Entry]) -> Unclear:
    count = sum(entry.is_image for entry in entries)
    return Unclear(
        f"it holds {count if count > 1 else 'several'} images: choose with --dataset from {_listed(entries)}"
    )


def chosen(entries: list[Entry], dataset: str | None) -> Entry:
    """The one that is asked for, or else the only image."""
    if dataset is not None:
        return _named(entries, dataset)
    images = [entry for entry in entries if entry.is_image]
    if len(images) > 1:
        raise unclear(entries)
    if not images:
        raise NoImage("it holds no image" + (f", only {_listed(entries)}: --dataset takes one" if entries else ""))
    return images[0]


def first(entries: list[Entry], dataset: str | None) -> tuple[Entry, list[str]]:
    """The one that is asked for, or else the first, with a warning if there are more."""
    if dataset is not None:
        return _named(entries, dataset), []
    said = f"it holds {len(entries)} separate images, and only {entries[0].name} is processed: --dataset chooses"
    return entries[0], [f"{said} from {_listed(entries)}"] * (len(entries) > 1)
