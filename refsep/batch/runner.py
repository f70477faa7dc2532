"""Run a request on all its inputs."""

import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from refsep import threads
from refsep.batch import job
from refsep.batch.outcome import Outcome
from refsep.batch.side_files import SideFiles
from refsep.files import atomic
from refsep.request import Request


def outcomes(
    request: Request, beside: SideFiles, paths: list[Path], advance: Callable[[Path, float], None]
) -> Iterator[Outcome]:
    """Each input's outcome in turn. `advance` is told of each further share of an image that is done."""
    atomic.sweep(Path(request.output))
    if request.scheduler:
        from refsep.batch import cluster

        yield from cluster.outcomes(request, beside, paths, advance)
        return
    stopping = threading.Event()

    def work(path: Path) -> Outcome:
        def progress(share: float) -> None:
            if stopping.is_set():
                raise KeyboardInterrupt
            advance(path, share)

        return job.run(request, beside, path, progress=progress)

    with threads.limited(request.threads):
        if len(paths) == 1:
            yield work(paths[0])
        else:
            yield from threads.overlapped(work, paths, stopping.set)
