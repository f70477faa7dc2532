"""Lines that show a long run to be alive. They go to the standard error, and leave the output to its results."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
PAUSE = 60
"""Seconds from one line to the next."""


def counted(label: str, items: Iterable[Item], total: int, done: int = 0) -> Iterator[Item]:
    """The items, of which so many were `done` before."""
    start = said = time.monotonic()
    print(f"{label}: {done} of {total}", file=sys.stderr, flush=True)
    for count, item in enumerate(items, 1):
        yield item
        if (now := time.monotonic()) - said > PAUSE:
            said, left = now, (now - start) / count * (total - done - count) / 60
            print(f"{label}: {done + count} of {total}, about {left:.0f} minutes left", file=sys.stderr, flush=True)
