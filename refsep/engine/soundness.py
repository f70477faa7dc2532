"""What a stored state must satisfy. Kernels check no bounds, so nothing from a file reaches one before this.

Each raises ValueError, with a phrase that names the part.
"""

import numpy as np

LARGEST = 1e30


def sized(name: str, array: np.ndarray | None, *shape: int | None, kind: str = "f", most: float = LARGEST) -> None:
    """A length of None is any. `kind` is a dtype's letter, or that and its size."""
    if (
        array is None
        or array.ndim != len(shape)
        or any(b not in (a, None) for a, b in zip(array.shape, shape, strict=True))
    ):
        wanted = "x".join("N" if length is None else str(length) for length in shape)
        raise ValueError(f"{name!r} is not of the size {wanted} that the rest of it needs")
    if not array.dtype.str[1:].startswith(kind):
        raise ValueError(f"{name!r} holds numbers of the type {array.dtype}")
    if array.dtype.kind == "f" and not (abs(array.astype("f8")) <= most).all():
        raise ValueError(f"{name!r} holds a number that is out of range")


def within(low: float, high: float = LARGEST, **values: float | None) -> None:
    """Each must be there."""
    for name, value in values.items():
        if value is None or not low <= value <= high:
            raise ValueError(f"{name!r} is {'missing' if value is None else value}")


def any_within(low: float, high: float = LARGEST, **values: float | None) -> None:
    """Each may be left out."""
    within(low, high, **{name: value for name, value in values.items() if value is not None})
