"""Time two jobs in turn, and print Markdown tables."""

import statistics
import time
from collections.abc import Callable, Iterable, Sequence


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def side_by_side(ours: Callable[[], object], theirs: Callable[[], object], rounds: int = 7) -> tuple[float, float]:
    """The median seconds of each, after one warm-up. Taking turns puts both under the same load."""
    ours(), theirs()
    mine, other = zip(*[(seconds(ours), seconds(theirs)) for _ in range(rounds)], strict=True)
    return statistics.median(mine), statistics.median(other)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is measured."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
