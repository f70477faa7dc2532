"""The same jobs on a Dask cluster with a shared file system: a task for each file, or for each part of one."""

import logging
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from threading import Thread
from typing import Any

from refsep import threads
from refsep.batch import job
from refsep.batch.inputs import Input
from refsep.batch.outcome import Outcome, guarded
from refsep.batch.side_files import SideFiles
from refsep.errors import RefsepError
from refsep.files.picture import extra
from refsep.jit.buffers import keep_freed_memory
from refsep.request import Request
from refsep.version import VERSION

PATIENCE = 5
"""Seconds to wait for the scheduler to answer."""
GRACE = 30
"""Seconds for which a run goes on waiting while the scheduler is silent, or after its last worker went."""
NO_SCHEDULER = "the scheduler was lost: start it again, and add --skip-existing"
NO_WORKERS = "the cluster's last worker went away: start another, and add --skip-existing"


class Lost(RefsepError):
    """Nothing more can be done on this cluster."""


def _version_finder() -> Callable[[], str | None]:
    """A function within another is sent as its code, so it runs where refsep is not installed."""

    def version() -> str | None:
        try:
            return str(getattr(__import__("refsep"), "__version__", "of no known version"))
        except ImportError:
            return None

    return version


class Cluster:
    def __init__(self, address: str, limit: int) -> None:
        """Each task may use `limit` threads."""
        self.library, self.limit = extra("distributed", "cluster", "--scheduler"), limit
        # These would print a traceback for a lost scheduler, on reading and on writing. It gets its own line here.
        for name in ("distributed.client", "distributed.batched"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self.client = self.library.Client(address, timeout=PATIENCE, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise RefsepError(
                f"no Dask scheduler answers at {address}: check the address, or start one with `dask scheduler`"
            ) from error
        self.threads, self.answered, self.staffed = 0, time.monotonic(), 0.0
        self.checked: set[str] = set()
        try:
            self._require_ours({"": self.client.run_on_scheduler(_version_finder())})
            self._ask()
        except BaseException:
            self.close()
            raise
        if not self.threads:
            logging.getLogger("refsep").warning(f"the cluster has no workers yet; waiting for `dask worker {address}`")

    def close(self) -> None:
        with suppress(OSError):
            self.client.close(PATIENCE)

    def _require_ours(self, versions: dict[str, str | None]) -> None:
        """By the workers' addresses. The scheduler has none here."""
        for address, version in versions.items():
            if version != VERSION:
                has = f"has refsep {version}, and this is {VERSION}" if version else "does not have refsep"
                who = f"the Dask worker {address}" if address else "the Dask scheduler"
                raise Lost(f"{who} {has}: install refsep {VERSION} there, and start it again")
        self.checked |= versions.keys()

    def _ask(self) -> None:
        """A cluster that has never had a worker may still be starting, so that is waited for without end."""
        if self.client.status != "running" or self.client.scheduler is None:
            raise Lost(NO_SCHEDULER)
        with suppress(OSError, RuntimeError, AttributeError):
            cores = self.client.sync(self.client.scheduler.ncores, callback_timeout=PATIENCE)
            if new := sorted(cores.keys() - self.checked):
                self._require_ours(
                    self.client.run(_version_finder(), workers=new, on_error="ignore", callback_timeout=GRACE)
                )
            self.threads = sum(cores.values())
            self.answered = time.monotonic()
            self.staffed = self.answered if self.threads else self.staffed
        if time.monotonic() - self.answered > GRACE:
            raise Lost(NO_SCHEDULER)
        if self.staffed and self.answered - self.staffed > GRACE:
            raise Lost(NO_WORKERS)

    def result(self, future: Any) -> Any:
        """Even a finished task can be waited for without end, if its worker goes before the result is fetched."""
        answer: Future[Any] = Future()

        def fetch() -> None:
            # Dask's own timeout would leave a task behind in its loop, which prints a traceback later.
            try:
                answer.set_result(future.result())
            except BaseException as error:
                answer.set_exception(error)

        Thread(target=fetch, name="refsep-fetch", daemon=True).start()
        try:
            while not wait([answer], 1).done:
                self._ask()
            return answer.result()
        except (ImportError, AttributeError):
            # It may have gone to a worker that has only just joined.
            self._ask()
            raise
        except self.library.KilledWorker as error:
            raise RefsepError("every worker that took it died: give the workers more memory") from error
        except (self.library.comm.CommClosedError, self.library.CancelledError) as error:
            raise Lost(NO_SCHEDULER) from error
        finally:
            future.release()

    def _submitted(self, *call: Any) -> Any:
        try:
            return self.client.submit(*call, key=f"refsep-{os.urandom(12).hex()}")
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, self.library.CancelledError):
                raise
            raise Lost(NO_SCHEDULER) from error

    def futures(self, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """In order, with only a few ahead for each of the cluster's threads, so that results do not pile up."""
        # The work, with its model, travels once as a task's result; unlike scattered data, it survives a worker.
        shared = self._submitted(partial, _alone, self.limit, work)
        pending: deque[Any] = deque()
        for count, item in enumerate(items):
            if count % 64 == 0:
                self._ask()
            pending.append(self._submitted(_call, shared, item))
            if len(pending) > 2 * self.threads + 2:
                yield pending.popleft()
        yield from pending

    def mapped(self, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        return map(self.result, self.futures(work, items))


def _alone(limit: int, work: Callable[[Any], Any], item: Any) -> Any:
    keep_freed_memory()
    with threads.limited(limit):
        return work(item)


def _call(work: Callable[[Any], Any], item: Any) -> Any:
    return work(item)


def outcomes(
    request: Request, beside: SideFiles, inputs: list[Input], advance: Callable[[str, float], None]
) -> Iterator[Outcome]:
    """A lost cluster ends the batch with one error."""
    # Dask gives each task one core.
    with closing(Cluster(request.scheduler or "", request.threads or 1)) as cluster:
        if len(inputs) == 1 or request.stack:
            for each in inputs:
                yield job.run(request, beside, each, cluster.mapped, partial(advance, each.name))
            return
        futures = cluster.futures(partial(job.run, request.anchored(), beside), map(Input.anchored, inputs))
        for each, future in zip(inputs, futures, strict=True):
            outcome = guarded(each.name, partial(cluster.result, future))
            if outcome.error in (NO_SCHEDULER, NO_WORKERS) or outcome.error.startswith("the Dask "):
                raise Lost(outcome.error)
            yield replace(outcome, name=each.name)
