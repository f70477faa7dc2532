"""The same jobs on a Dask cluster with a shared file system: a task for each file, or for each tile of one."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from refsep import threads
from refsep.batch import job
from refsep.batch.outcome import Outcome, guarded
from refsep.batch.side_files import SideFiles
from refsep.errors import RefsepError
from refsep.files.picture import extra
from refsep.request import Request

PATIENCE = 5
"""Seconds to wait for the scheduler."""


def _connected(address: str) -> Any:
    distributed = extra("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise RefsepError(
            f"no Dask scheduler answers at {address}: check the address, or start one with `dask scheduler`"
        ) from error
    if not client.nthreads():
        logging.getLogger("refsep").warning(f"the cluster has no workers yet; waiting for `dask worker {address}`")
    return client


def _alone(limit: int, work: Callable[[Any], Any], item: Any) -> Any:
    with threads.limited(limit):
        return work(item)


def _result(future: Any) -> Any:
    import distributed

    try:
        return future.result()
    except distributed.KilledWorker as error:
        raise RefsepError(
            "every worker that took it died: give the workers more memory, or a smaller --tile"
        ) from error
    except (distributed.comm.CommClosedError, distributed.CancelledError) as error:
        raise RefsepError("the scheduler was lost: start it again, and add --skip-existing") from error
    finally:
        future.release()


def _futures(client: Any, limit: int, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """In order, with only a few ahead for each of the cluster's threads, so that results do not pile up."""
    # The work, with its model, travels once as a task's result; unlike scattered data, it survives a worker.
    shared = client.submit(partial, _alone, limit, work, pure=False)
    pending: deque[Any] = deque()
    ahead = 0
    for count, item in enumerate(items):
        if count % 64 == 0:
            ahead = 2 * sum(client.nthreads().values()) + 2
        pending.append(client.submit(_call, shared, item, key=f"refsep-{os.urandom(12).hex()}"))
        if len(pending) > ahead:
            yield pending.popleft()
    yield from pending


def _call(work: Callable[[Any], Any], item: Any) -> Any:
    return work(item)


def outcomes(
    request: Request, beside: SideFiles, paths: list[Path], advance: Callable[[Path, float], None]
) -> Iterator[Outcome]:
    # Dask gives each task one core.
    limit = request.threads or 1
    with _connected(request.scheduler or "") as client:
        if len(paths) == 1:

            def mapper(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
                return map(_result, _futures(client, limit, work, items))

            yield job.run(request, beside, paths[0], mapper, partial(advance, paths[0]))
            return
        work = partial(job.run, request.anchored(), beside)
        futures = _futures(client, limit, work, [path.absolute() for path in paths])
        for path, future in zip(paths, futures, strict=True):
            yield replace(guarded(str(path), partial(_result, future)), name=str(path))
