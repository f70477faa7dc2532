"""One pool of threads for kernels, BLAS and FFTs. BLAS runs single-threaded beneath it.

A thread works only while it has a *seat*, and there are as many as the limit allows, however the work is nested.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache, partial
from typing import Any, TypeVar

from refsep import progress

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_IN_HAND = 32
"""Each tile in hand takes memory, so any further threads share the work within those."""

_limit: ContextVar[int | None] = ContextVar("threads", default=None)
_seats: ContextVar[threading.Semaphore | None] = ContextVar("seats", default=None)
_unwanted: ContextVar[tuple[threading.Event, ...]] = ContextVar("unwanted", default=())


def available() -> int:
    """The CPUs that this process may use, within its affinity and its container's quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cpus, _quota() or cpus)


@cache
def _quota() -> int | None:
    try:
        with open("/sys/fs/cgroup/cpu.max") as file:
            allowed, period = map(int, file.read().split())
    except (OSError, ValueError):
        return None
    return -(-allowed // period)


def count() -> int:
    return _limit.get() or available()


@cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="refsep")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@cache
def _blas_libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _SerialBlas:
    """BLAS's limit is global, so the first call in sets it and the last one out restores it."""

    def __init__(self) -> None:
        self.lock, self.users, self.undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            for library in () if self.users else _blas_libraries():
                self.undo.callback(library.set_num_threads, library.get_num_threads())
                library.set_num_threads(1)
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.undo.close()


_serial_blas = _SerialBlas()


@contextmanager
def limited(threads: int | None) -> Iterator[None]:
    """Run the enclosed work on at most this many threads, of which the caller is one."""
    threads, around = threads or count(), _seats.get()
    seats = _seats.set(around if around and threads <= count() else threading.Semaphore(threads - 1))
    token = _limit.set(threads)
    try:
        with _serial_blas:
            yield
    finally:
        _limit.reset(token)
        _seats.reset(seats)


@cache
def _cpu_reader() -> Callable[[], int] | None:
    import ctypes

    return getattr(ctypes.PyDLL(None), "sched_getcpu", None) if hasattr(os, "sched_setaffinity") else None


class _Apart:
    """Keeps the threads of one job on different CPUs.

    When no CPU is idle, Linux wakes a thread on that of its waker, and the two then take turns there. That is so for
    a while after any product in NumPy, as its BLAS threads spin.
    """

    def __init__(self) -> None:
        self.places: dict[int, int] = {}

    def step_aside(self) -> None:
        if not (cpu := _cpu_reader()):
            return
        self.places.pop(thread := threading.get_ident(), None)
        if cpu() in (taken := {*self.places.values()}) and (free := (allowed := os.sched_getaffinity(0)) - taken):
            with suppress(OSError):
                os.sched_setaffinity(0, free)
                os.sched_setaffinity(0, allowed)
        self.places[thread] = cpu()


def parallel(work: Callable[[Item], Result], items: Iterable[Item], share: float = 0) -> list[Result]:
    """`[work(item) for item in items]` on the pool. The caller works too, so nesting cannot deadlock.

    The items are together this `share` of the work whose progress is being measured.
    """
    queue, meter, apart = deque(enumerate(items)), progress.current(), _Apart()
    results: list[Any] = [None] * len(queue)
    threads, helpers = count(), list[Future[None]]()
    seats = _seats.get() or threading.Semaphore(threads - 1)
    # The pool keeps what it is given for a while, even if cancelled, and must not keep the work's files open.
    calls = deque[Callable[[], None]]()

    def recruit() -> None:
        """Before each of the caller's items, as a seat may have come free."""
        while (
            len(helpers) < threads - 1
            and len(queue) > sum(not each.running() for each in helpers)
            and seats.acquire(blocking=False)
        ):
            calls.append(partial(copy_context().run, drain))
            helpers.append(_pool(2 * threads).submit(lambda: calls.popleft()()))
            helpers[-1].add_done_callback(lambda helper: seats.release())

    def drain(before_each: Callable[[], None] = lambda: None) -> None:
        try:
            while True:
                try:
                    index, item = queue.popleft()
                except IndexError:
                    return
                if any(event.is_set() for event in _unwanted.get()):
                    raise CancelledError
                before_each()
                apart.step_aside()
                with meter.part(share / len(results)).running():
                    results[index] = work(item)
        finally:
            queue.clear()

    try:
        drain(recruit)
    finally:
        queue.clear()
        # No helper is left at work, even after an error.
        begun = [helper for helper in helpers if not helper.cancel()]
        with ExitStack() as waiting:
            if not all(helper.done() for helper in begun):
                # Work that is nested in theirs may have this seat meanwhile.
                seats.release()
                waiting.callback(seats.acquire)
            errors = [error for helper in begun if (error := helper.exception())]
        calls.clear()
    if errors:
        raise errors[0]
    return results


def overlapped(
    work: Callable[[Item], Result], items: Iterable[Item], hurry: Callable[[], None] = lambda: None, in_hand: int = 2
) -> Iterator[Result]:
    """`map(work, items)` with some `in_hand`, so that one's reading and writing overlaps the other's sums.

    `hurry` is called at the end, however it comes, before waiting for work that has begun.
    """
    if count() == 1:
        yield from map(work, items)
        return
    pool, seats = (
        ThreadPoolExecutor(in_hand, thread_name_prefix="refsep-ahead"),
        _seats.get() or threading.Semaphore(in_hand - 1),
    )
    pending: deque[Future[Result]] = deque()

    def seated(item: Item) -> Result:
        with seats:
            return work(item)

    def awaited(call: Callable[[], Any]) -> Any:
        seats.release()
        try:
            return call()
        except KeyboardInterrupt:
            # The work in hand must hear of it, or it would keep the seat to its end.
            hurry()
            raise
        finally:
            seats.acquire()

    try:
        for item in items:
            pending.append(pool.submit(copy_context().run, seated, item))
            if len(pending) > in_hand:
                yield awaited(pending.popleft().result)
        while pending:
            yield awaited(pending.popleft().result)
    finally:
        hurry()
        awaited(partial(pool.shutdown, cancel_futures=True))


def spread(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`overlapped` with an item for each thread, for items of a bounded size, as tiles are.

    Once their results are no longer wanted, as after Ctrl-C, those in hand stop at their next `parallel` step.
    """
    unwanted = threading.Event()

    def stoppable(item: Item) -> Result:
        token = _unwanted.set((*_unwanted.get(), unwanted))
        try:
            return work(item)
        finally:
            _unwanted.reset(token)

    return overlapped(stoppable, items, unwanted.set, min(count(), MOST_IN_HAND))


def spans(length: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def even_spans(length: int, most: int) -> list[slice]:
    """The fewest spans of at most this length, all about as long."""
    return spans(length, -(-length // -(-length // most)))


def both(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """Two unlike jobs, side by side if a thread is free."""
    jobs: list[Callable[[], Any]] = [first, second]
    one, other = parallel(lambda job: job(), jobs)
    return one, other
