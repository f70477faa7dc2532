"""How far a piece of work has come. It is also where work can be stopped, as a listener may raise.

Whoever knows how work divides says so, and need not know what that work is part of.
With no listener it all does nothing.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
Listener = Callable[[float], None]
"""Told each further share that is done, which may be 0, from any thread."""


class Meter:
    """One part of the work, from 0 to 1. What is reported beyond that is dropped."""

    def __init__(self, listener: Listener | None = None) -> None:
        self._listener, self._left, self._lock = listener, 1.0, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """Nobody listens on a cluster's worker."""
        return Meter, ()

    def advance(self, share: float = 1.0) -> None:
        if self._listener:
            with self._lock:
                share = min(share, self._left)
                self._left -= share
            self._listener(share)

    def part(self, share: float) -> "Meter":
        return Meter(self._listener and (lambda more: self.advance(more * share)))

    @contextmanager
    def running(self) -> Iterator[None]:
        """The enclosed work is all of this part."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)
        self.advance()


_current: ContextVar[Meter | None] = ContextVar("meter", default=None)


def current() -> Meter:
    return _current.get() or Meter()


def part(share: float) -> Any:
    """A context whose work is this share of that around it."""
    return current().part(share).running()


def each(items: Sequence[Item]) -> Iterator[Item]:
    """Equal steps that are together all of the work around them."""
    for item in items:
        yield item
        current().advance(1 / len(items))
