"""How a scorer does on held-back scenes: what its choices gain, how true its estimate is, and when it warns."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from refsep.methods.separate.select import judge, trials
from refsep.methods.separate.select.scorer import FAMILIES, MOVES, Network, Verdict
from refsep.pipeline.plane_report import POOR
from training.scorer.examples import LATER, NOTHING, Group
from training.scorer.table import Table

MOST = 20
"""Gains count up to so many dB, as no eye sees more."""


class Outcome(NamedTuple):
    gain: float
    expected: float
    best: float
    """That of the candidate which the truth would choose, at the scorer's shares."""
    takes: bool
    moves: int
    """How many were made."""


def _verdict(network: Network, table: Table, row: int) -> Verdict:
    return judge.scored(table.inputs[row], table.by_octave[row], not table.gram[row].any(), network)


def outcome(network: Network, table: Table, rows: np.ndarray) -> Outcome:
    """Of one group, whose moves are made about as `Trials` makes them."""
    verdicts = {row: _verdict(network, table, row) for row in rows}
    (best,) = (row for row in rows if table.move[row] == NOTHING)
    names = {row: MOVES[table.move[row]] for row in rows if row != best}
    moves = 0
    for row in sorted(names, key=table.move.__getitem__):
        if (
            not verdicts[best].takes
            or names[row] in (*FAMILIES, "sinusoids")
            or trials.is_worth(verdicts[best], names[row])
        ):
            best, moves = max(best, row, key=lambda each: trials.rank(verdicts[each], names.get(each))), moves + 1
    gains, verdict = {row: min(table.gain(row, verdicts[row].shares), MOST) for row in rows}, verdicts[best]
    return Outcome(gains[best], min(verdict.gain, MOST) * verdict.takes, max(gains.values()), verdict.takes, moves)


def outcomes(network: Network, groups: list[Group]) -> tuple[Table, np.ndarray]:
    table = Table.of(groups)
    chosen_among = (np.flatnonzero((table.group == k) & (table.move != LATER)) for k in range(len(groups)))
    return table, np.array([outcome(network, table, rows) for rows in chosen_among])


def figures(network: Network, groups: list[Group]) -> dict[str, float]:
    table, rows = outcomes(network, groups)
    gain, expected, best, takes, moves = rows.T
    bare, warned = np.array([not group.examples[0].truth.energy for group in groups]), expected < POOR
    some, later = ~bare & (takes > 0), np.flatnonzero((table.move == LATER) & (table.energy == 0))
    on_bare = [_verdict(network, table, row).takes for row in later.tolist()]
    measured = {
        "results": len(groups),
        "mean gain, dB": gain[~bare].mean(),
        "mean gain of the truth's choice, dB": best[~bare].mean(),
        "3 dB or more under that choice": np.mean((best - gain)[~bare] >= 3),
        "worse than the input by 1 dB or more": np.mean(gain[~bare] <= -1),
        "images with no pattern that are changed": takes[bare].mean(),
        "planes without a model's pattern that are changed": np.mean(on_bare),
        "median error of the expected gain, dB": np.median(abs(expected - gain)[some]),
        "its 90th percentile, dB": np.quantile(abs(expected - gain)[some], 0.9),
        "its rank correlation": stats.spearmanr(expected[some], gain[some])[0],
        "results of 6 dB or more that are warned of": warned[gain >= 6].mean(),
        "results under 1.5 dB that are warned of": warned[~bare & (gain < 1.5)].mean(),
        "moves made": moves.mean(),
    }
    return {name: round(float(value), 3) for name, value in measured.items()}
