"""Make a run's best weights the shipped ones. Nothing else writes those."""

import hashlib
import json
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from refsep.files import atomic
from refsep.methods.separate.estimators import weights_file
from training import fitting
from training.checkpoint import Checkpoint
from training.errors import TrainingError
from training.recipe import Recipe
from training.subject import Layers
from training.subjects import SUBJECTS

RECORDS = Path(__file__).with_name("shipped")
"""How each subject's shipped weights were made."""


def scores(weights: Layers, recipe: Recipe, workers: int) -> list[tuple[str, float]]:
    """The kind and the SNR of each of the recipe's validation scenes."""
    with fitting.processes(workers) as on_all:
        trials = fitting.trials(recipe, on_all)
        snrs = on_all(partial(SUBJECTS[recipe.subject].score, weights), trials)
    return [(trial.kind, snr) for trial, snr in zip(trials, snrs, strict=True)]


def ship(folder: Path, workers: int, anyway: bool, share: float = 1.0) -> str:
    """Gives their hash. They must score no lower than the shipped weights do, unless they are to go `anyway`.

    They may go only a `share` of the way from the run's start, which keeps more of that (Wortsman et al., 2022).
    """
    state = Checkpoint.load(folder)
    recipe, subject, chosen = state.recipe, SUBJECTS[state.recipe.subject], state.best
    if (best := state.best_score) is None:
        raise TrainingError(f"{folder} has scored no weights yet: let it run to step {recipe.checkpoint_every}")

    def score(weights: Layers) -> float:
        return float(np.mean([snr for _, snr in scores(weights, recipe, workers)]))

    if share < 1:
        if not recipe.start:
            raise TrainingError(f"{folder} started from random weights: leave out --share")
        start = subject.read(fitting.start(recipe, folder))
        chosen = chosen._make((1 - share) * old + share * new for old, new in zip(start, chosen, strict=True))
        best = best._replace(validation=score(chosen))
    if not anyway and best.validation < (shipped := score(subject.read())):
        raise TrainingError(
            f"{folder} scores {best.validation:.2f} dB, and the shipped weights {shipped:.2f}: add --anyway"
        )
    name, encoded = recipe.subject, weights_file.encode(chosen)
    digest = hashlib.sha256(encoded).hexdigest()
    record = {"sha256": digest, "recipe": asdict(recipe), "share": share} | best._asdict()
    with atomic.replacing(SUBJECTS[name].shipped) as weights, atomic.replacing(RECORDS / f"{name}.json") as note:
        weights.write_bytes(encoded)
        note.write_text(json.dumps(record, indent=2) + "\n", encoding="ascii")
    return digest
