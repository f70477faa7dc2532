"""The misses and false alarms of `pnlf`'s warnings, on scenes and backdrops that the classifiers were not fitted on.

`python -m benchmarks.alarms`
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import refsep
from benchmarks.timing import table
from refsep import threads
from training import fitting, results, stock
from training.classifiers import HELD_BACK

SCENES = range(1000, 1600)
"""Others than any constant was chosen on."""
PLAIN, BAD = 0.25, 0.5
"""A true share under the first deserves no warning, and one over the second does. Between them either is right."""


class Outcome(NamedTuple):
    visible: float
    """The pattern's share of the fine detail in the mark."""
    left: float
    picture: float
    said: str


def outcome(index: int) -> Outcome:
    made = results.case(stock.VALIDATION, HELD_BACK, index)
    with warnings.catch_warnings(action="ignore"):
        result = refsep.pnlf(made.image.astype("f4"), made.mask, threads=1)
    tame = made.image.clip(*np.quantile(made.image, [0.01, 0.99]))
    ours, whole = ((part - ndimage.gaussian_filter(part, 3))[made.mask].var() for part in (made.pattern, tame))
    return Outcome(ours / (whole + 1e-30), *made.shares(result.pattern), " ".join(result.warnings))


def rows(outcomes: list[Outcome]) -> Iterator[list[str]]:
    visible, left, picture, said = (np.array(column) for column in zip(*outcomes, strict=True))
    none, stayed, taken = (np.char.find(said, words) >= 0 for words in ("no pattern", "stayed", "like the picture"))
    bad = np.maximum(left, picture)

    def rate(wrong: np.ndarray, among: np.ndarray) -> str:
        return f"{wrong[among].mean():.0%} of {among.sum()}"

    yield ["The mark holds no pattern", rate(~none, visible == 0), rate(none, visible > PLAIN)]
    yield ["Much of the pattern stayed", rate(~stayed, ~none & (left > BAD)), rate(stayed, ~none & (left < PLAIN))]
    yield ["What was taken is picture", rate(~taken, ~none & (picture > BAD)), rate(taken, ~none & (picture < PLAIN))]
    yield [
        "Any of the three",
        rate(~(none | stayed | taken), (bad > BAD) & ~(none & (visible > PLAIN))),
        rate(none | stayed | taken, (bad < PLAIN) | (none & (visible > PLAIN))),
    ]


def main() -> None:
    with fitting.processes(threads.available()) as on_all:
        table(["Warning", "Misses", "False alarms"], rows(on_all(outcome, SCENES)))


if __name__ == "__main__":
    main()
