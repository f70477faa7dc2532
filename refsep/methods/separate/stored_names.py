"""The names that saved models and run logs give to the fields of `separate`. They are a released format."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from refsep.engine.serialisation import Flat

STORED = {
    "active": "patterned",
    "background": "context",
    "colour_moments": "hues",
    "edge_suppressed": "calm",
    "fixed_pattern": "plate",
    "from_chroma": "lift",
    "geometries": "courses",
    "largest_step": "boldest",
    "protected": "kept",
    "stride": "spacing",
    "template_contrast": "marked_contrast",
    "threshold": "bold",
}
"""From the names in the code. Any other field is stored under its own name, so to rename one, add a row."""
NO_STRIPES_OR_SINUSOIDS = Flat({"courses": np.zeros((0, 5)), "frequencies": np.zeros((0, 2))}, {"boldest": 0.0})
"""A model has all of these or none, so one with only stripes or only sinusoids stores the others as empty."""


def to_stored(flat: Flat) -> Flat:
    stored, empty = _renamed(flat, STORED), NO_STRIPES_OR_SINUSOIDS
    if stored.arrays.keys() & empty.arrays.keys():
        return Flat(empty.arrays | stored.arrays, empty.facts | stored.facts)
    return stored


def from_stored(stored: Flat) -> Flat:
    together = NO_STRIPES_OR_SINUSOIDS.arrays.keys() | NO_STRIPES_OR_SINUSOIDS.facts.keys()
    if 0 < len(lacking := together - stored.arrays.keys() - stored.facts.keys()) < len(together):
        raise ValueError(f"it lacks {min(lacking)!r}")
    if not lacking and not any(np.size(stored.arrays.get(name, ())) for name in {*together, "carriers"}):
        raise ValueError("'courses' and 'frequencies' are both empty")
    return _renamed(stored, {name: field for field, name in STORED.items()})


@contextmanager
def in_errors() -> Iterator[None]:
    """Have a complaint about a file name each part as that file does."""
    try:
        yield
    except ValueError as error:
        raise ValueError(re.sub(r"'(\w+)'", lambda name: repr(STORED.get(name[1], name[1])), str(error))) from error


def _renamed(flat: Flat, names: dict[str, str]) -> Flat:
    arrays = {names.get(name, name): array for name, array in flat.arrays.items()}
    return Flat(arrays, {names.get(name, name): fact for name, fact in flat.facts.items()})
