"""How a job ended, in a form that can come back from a worker."""

import errno
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from refsep.errors import NoImage, RefsepError, UsageError

UNDONE = "skipped, as "


@dataclass(frozen=True)
class Outcome:
    name: str
    status: str = "done"
    """`done`, `skipped` as done before, `left` as not wanted, or `failed`."""
    warnings: tuple[str, ...] = ()
    error: str = ""
    trace: str = ""
    cleaned: str = ""
    """The output that is the image without the pattern, or without the noise."""
    notes: tuple[str, ...] = ()
    """On the files, and not on the result."""
    changed: bool = True
    """Something was removed."""
    slices: int = 0
    """How many files the cleaned image is, under `--stack`."""
    empty: bool = False
    """It failed only because the file holds no image."""


def is_lack_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM


def explained(error: Exception) -> str:
    """One line with the cause and the way out."""
    if isinstance(error, RefsepError):
        return str(error)
    if "start new thread" in str(error):
        return "no further thread can be started: give fewer --threads"
    if is_lack_of_memory(error):
        return "it does not fit in memory: give fewer --threads, or free some"
    if isinstance(error, OSError):
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, None)
        way_out = "free some disk space, or choose another -o" if full else "choose another -o"
        return f"its results cannot be written ({(error.strerror or str(error)).lower()}): {way_out}"
    return f"a fault in refsep ({type(error).__name__}: {' '.join(str(error).split())}): run with -v and report it"


def guarded(name: str, work: Callable[[], Outcome]) -> Outcome:
    """A failure becomes an outcome, so that other inputs go on. Wrong usage would fail them all, and is raised."""
    try:
        return work()
    except UsageError:
        raise
    except Exception as error:
        return Outcome(
            name, "failed", error=explained(error), trace=traceback.format_exc(), empty=isinstance(error, NoImage)
        )


class Stopwatch:
    def __init__(self) -> None:
        self.start = time.perf_counter()
        self.stages: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.stages[stage] = self.stages.get(stage, 0) + time.perf_counter() - start

    def seconds(self) -> dict[str, float]:
        return {
            name: round(value, 4) for name, value in (self.stages | {"total": time.perf_counter() - self.start}).items()
        }
