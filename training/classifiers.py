"""Fit the three classifiers behind the warnings. `benchmarks/alarms.py` measures them, on what is held back here."""

from functools import partial

import numpy as np
from scipy import optimize, special

from refsep.methods.shared import mark_evidence
from refsep.methods.shared.classifiers import Classifier, Classifiers
from refsep.pipeline import quality_estimate
from training import fitting, marks, results, stock

BACKDROPS = (
    *("painting", "painting", "astronaut", "astronaut", "camera", "camera", "chelsea", "rocket", "rocket"),
    *("cell", "hubble_deep_field", "immunohistochemistry", "microaneurysms", "retina"),
)
HELD_BACK = ("clock", "coffee", "coins", "painting")


def fit_one(rows: np.ndarray, shares: np.ndarray, units: int, penalty: float) -> Classifier:
    """By least cross-entropy with the shares, which may be anything from 0 to 1."""
    mean, spread = rows.mean(0), rows.std(0) + 1e-9
    x = np.c_[(rows - mean) / spread, np.ones(len(rows))]

    def layers(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return flat[: -units - 1].reshape(-1, units), flat[-units - 1 :]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        hidden, output = layers(flat)
        h = np.tanh(x @ hidden)
        odds = h @ output[:-1] + output[-1]
        slope = special.expit(odds) - shares
        slopes = np.r_[(x.T @ (np.outer(slope, output[:-1]) * (1 - h**2))).ravel(), slope @ h, slope.sum()]
        return float((np.logaddexp(0, odds) - shares * odds).sum() + penalty / 2 * flat @ flat), slopes + penalty * flat

    start = np.random.default_rng(0).normal(0, 0.2, (x.shape[1] + 1) * units + 1)
    hidden, output = layers(optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 600}).x)
    return Classifier(np.vstack([hidden[:-1] / spread[:, None], hidden[-1] - mean / spread @ hidden[:-1]]), output)


def of_marks(examples: list[tuple[bool, list[np.ndarray]]]) -> Classifier:
    """A bare mark has no pattern at any scale. Another has one at its best scale, which the classifier before tells."""
    classifier: Classifier | None = None
    for _ in range(2):
        rows = [
            (row, holds)
            for holds, levels in examples
            for row in (levels if not holds else [max(levels, key=classifier.log_odds) if classifier else levels[0]])
        ]
        classifier = fit_one(np.array([row for row, _ in rows]), np.array([holds for _, holds in rows], float), 12, 3.0)
    assert classifier
    return classifier


def fit(count: int, workers: int) -> Classifiers:
    """On so many backdrops with their marks, and as many separations."""
    with fitting.processes(workers) as on_all:
        marked = on_all(partial(marks.examples, stock.FITTING, BACKDROPS), range(count), "marks")
        separated = on_all(partial(results.example, stock.FITTING, BACKDROPS), range(count), "separations")
    return from_examples([each for several in marked for each in several], [*filter(None, separated)])


def from_examples(
    marked: list[tuple[bool, list[np.ndarray]]], separated: list[tuple[list[np.ndarray], np.ndarray, float, float]]
) -> Classifiers:
    pattern = of_marks(marked)
    odds = np.array([max(map(pattern.log_odds, levels)) for levels, *_ in separated])
    rows, left, picture = (np.array([each[index] for each in separated]) for index in (1, 2, 3))
    rows[:, -1], believed = [*map(quality_estimate.scaled_evidence, odds)], odds > mark_evidence.LEAST - 2
    return Classifiers(pattern, *(fit_one(rows[believed], shares[believed], 10, 1.5) for shares in (left, picture)))
