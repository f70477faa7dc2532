"""The bound on threads, and progress."""

import os
import threading
import time
import weakref
from contextlib import closing

import numpy as np
import pytest
from support import MARK, picture, wave

import refsep
from refsep import progress, threads


@pytest.mark.parametrize("limit", [1, 2, 3, 5])
def test_nested_work_uses_the_limit_and_never_more(limit):
    lock, working, seen = threading.Lock(), set(), []

    def work(item):
        with lock:
            working.add(threading.get_ident())
            seen.append(len(working))
        time.sleep(0.004)
        with lock:
            working.remove(threading.get_ident())
        return item

    def image(index):
        with threads.limited(limit):
            return [
                work(sum(tile)) for tile in threads.overlapped(lambda _: threads.parallel(work, range(8)), range(4))
            ]

    with threads.limited(limit):
        assert [work(each) for each in threads.overlapped(image, range(3))] == [[28] * 4] * 3
    assert max(seen) == limit


def test_a_seat_that_comes_free_joins_work_that_has_begun():
    begun, freed = threading.Event(), threading.Event()
    seen = set()

    def item(index):
        begun.set()
        seen.add(threading.get_ident())
        if len(seen) > 1:
            freed.set()
        freed.wait(0.02)

    with threads.limited(2):
        threads.both(lambda: threads.parallel(item, range(1000)), lambda: begun.wait(60))
    assert len(seen) == 2


def test_a_thread_that_waits_lends_its_seat():
    started, together = threading.Event(), threading.Barrier(2, timeout=0.2)

    def until_two_meet():
        started.set()
        for _ in range(100):
            try:
                return threads.parallel(lambda _: together.wait(), range(2))
            except threading.BrokenBarrierError:
                together.reset()

    with threads.limited(2):
        assert sorted(threads.both(lambda: started.wait(60), until_two_meet)[1]) == [0, 1]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity") or threads.available() < 2, reason="needs two CPUs of Linux's")
def test_a_thread_steps_off_a_taken_cpu_and_keeps_its_affinity(monkeypatch):
    allowed, apart, asked, real = os.sched_getaffinity(0), threads._Apart(), [], os.sched_setaffinity
    monkeypatch.setattr(os, "sched_setaffinity", lambda pid, cpus: asked.append(cpus) or real(pid, cpus))
    monkeypatch.setattr(threads, "_cpu_reader", lambda: lambda: min(allowed))
    apart.step_aside()
    apart.step_aside()
    assert not asked
    apart.places[0] = min(allowed)
    apart.step_aside()
    assert asked == [allowed - {min(allowed)}, allowed] and os.sched_getaffinity(0) == allowed


def test_an_error_leaves_no_helper_at_work_and_no_seat_taken():
    done, together = [], threading.Barrier(3, timeout=60)

    def work(item):
        together.wait()
        if not item:
            raise ValueError
        time.sleep(0.05)
        done.append(item)

    with threads.limited(3):
        for count in (2, 4):
            with pytest.raises(ValueError):
                threads.parallel(work, range(3))
            assert len(done) == count
            time.sleep(0.05)


@pytest.mark.parametrize("name", ["separate", "nlf", "pnlf", "diffuse", "nlmeans", "smooth"])
def test_progress_moves_within_one_tile_and_sums_to_one(name):
    steps, image = [], np.tile(picture() + 0.1 * wave(), (2, 2) if name != "nlmeans" else (4, 8))[:, :1000]
    with progress.Meter(steps.append).running():
        getattr(refsep, name)(image, threads=1, **({} if name in ("nlmeans", "smooth") else {"box": MARK}))
    assert min(steps) >= 0 and sum(steps) == pytest.approx(1) and np.count_nonzero(steps) > 2


def test_tiles_are_spread_over_as_many_threads_as_are_allowed():
    together = threading.Barrier(5, timeout=30)
    with threads.limited(5):
        assert sorted(threads.spread(lambda _: together.wait(), range(5))) == [0, 1, 2, 3, 4]


def test_a_helper_that_never_began_holds_nothing_of_the_work():
    """The work's data may be an open file, which its owner expects to be closed."""
    freed, data = threading.Event(), np.arange(4)
    held = weakref.ref(data)
    try:
        for _ in range(4):
            threads._pool(4).submit(freed.wait, 60)
        with threads.limited(2):
            assert threads.parallel(data.item, range(4)) == [0, 1, 2, 3]
        del data
        assert held() is None
    finally:
        freed.set()


def test_work_in_hand_stops_at_its_next_step_once_nobody_waits_for_it():
    begun, steps = threading.Event(), []

    def work(item):
        if item == 0:
            return begun.wait(30)
        begun.set()
        for step in range(3000):
            steps.extend(threads.parallel(lambda _: time.sleep(0.01), [step]))

    with threads.limited(2), closing(threads.spread(work, range(2))) as results:
        assert next(results)
    assert len(steps) < 3000
