"""Run a request on all its inputs."""

import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from refsep import threads
from refsep.batch import job
from refsep.batch.inputs import Input
from refsep.batch.outcome import Outcome
from refsep.batch.side_files import SideFiles
from refsep.files import atomic
from refsep.request import Request


def outcomes(
    request: Request, beside: SideFiles, inputs: list[Input], advance: Callable[[str, float], None]
) -> Iterator[Outcome]:
    """Each input's outcome in turn. `advance` is told of each further share of an image that is done."""
    for own in {each.within: each.asked(request) for each in inputs}.values():
        for folder in {own.folder, own.log_folder}:
            atomic.sweep(folder)
    if request.save_model:
        atomic.sweep(Path(request.save_model).parent)
    if request.scheduler:
        from refsep.batch import cluster

        yield from cluster.outcomes(request, beside, inputs, advance)
        return
    stopping = threading.Event()

    def work(each: Input) -> Outcome:
        def progress(share: float) -> None:
            if stopping.is_set():
                raise KeyboardInterrupt
            advance(each.name, share)

        return job.run(request, beside, each, listener=progress)

    with threads.limited(request.threads):
        if len(inputs) == 1:
            yield work(inputs[0])
        else:
            yield from threads.overlapped(work, inputs, stopping.set)
