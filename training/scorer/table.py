"""All the examples of a run as arrays, with what each of the scorer's outputs should be."""

from typing import NamedTuple

import numpy as np

from refsep.methods.separate.select import judge
from refsep.methods.separate.select.scorer import LOOKS, PROMISES
from training.scorer.examples import FOLLOW, LATER, NOTHING, Group
from training.scorer.patterns import OF_LOOK

CEILING = 1e-3
"""An error under this share of the pattern's energy does not count, so no gain is over 30 dB."""
HARM = 0.03
"""Likewise for this share of what is taken beyond the pattern's energy, so harm counts to about 15 dB."""
MATTERS = 0.2
"""A move is promising only by the dB that it adds beyond this."""


def _looks(group: Group) -> list[bool]:
    return [group.pattern in OF_LOOK[look] for look in LOOKS]


class Table(NamedTuple):
    """A row for each example. The truth's energies are over the error before anything is taken."""

    inputs: np.ndarray
    energy: np.ndarray
    floor: np.ndarray
    common: np.ndarray
    gram: np.ndarray
    by_octave: np.ndarray
    move: np.ndarray
    group: np.ndarray
    present: np.ndarray
    """The image holds a pattern of which something can be removed."""
    left: np.ndarray
    picture: np.ndarray
    promises: np.ndarray
    """NaN for a move that was not made."""
    looks: np.ndarray
    """Which of `LOOKS` the scene has."""

    @classmethod
    def of(cls, groups: list[Group]) -> "Table":
        examples = [example for group in groups for example in group.examples]
        energy, common, gram = (np.array(each) for each in zip(*(e.truth for e in examples), strict=True))
        shared, taken = common.sum(1).clip(0), gram.sum((1, 2))
        floor = CEILING * energy + HARM * (taken - energy).clip(0) + 1e-30
        unit = energy + floor
        gains = [np.array([min(e.truth.gain(e.truth.best_share), 30) for e in group.examples]) for group in groups]
        best = [max(g[[e.move != LATER for e in group.examples]]) for g, group in zip(gains, groups, strict=True)]
        present, promises = [], []
        for index, (group, own) in enumerate(zip(groups, gains, strict=True)):
            moves, offered = np.array([e.move for e in group.examples]), np.full(len(PROMISES), np.nan)
            tried = (moves != NOTHING) & (moves != LATER)
            offered[group.futile], offered[moves[tried]] = 0, own[tried]
            offered[FOLLOW] = np.nan if group.options["follow"] else best[index + 1] if group.follow else 0
            promises.append(np.where(moves[:, None] == LATER, np.nan, (offered - own[:, None] - MATTERS).clip(0, 10)))
            present.append(np.where(moves == LATER, own, max(best[index : index + 1 + group.follow])) > 0.5)
        return cls(
            judge.with_contrasts(np.array([e.inputs for e in examples], "f4")),
            (energy / unit).astype("f4"),
            (floor / unit).astype("f4"),
            (common / unit[:, None]).astype("f4"),
            (gram / unit[:, None, None]).astype("f4"),
            np.array([e.by_octave for e in examples]),
            np.array([e.move for e in examples]),
            np.repeat(np.arange(len(groups)), [len(group.examples) for group in groups]),
            np.concatenate(present).astype("f4"),
            (np.where(energy > 0, 1 - shared / (energy + 1e-30), 0)).clip(0, 1).astype("f4"),
            (1 - shared**2 / (energy * taken + 1e-60)).clip(0, 1).astype("f4"),
            np.concatenate(promises).astype("f4"),
            np.array([_looks(group) for group in groups for _ in group.examples], "f4"),
        )

    def gain(self, row: int, shares: np.ndarray) -> float:
        error = self.energy[row] - 2 * shares @ self.common[row] + shares @ self.gram[row] @ shares
        return float(-10 * np.log10(max(error, 0) + self.floor[row]))
