"""Make a run's best weights the shipped ones. Nothing else writes those."""

import json
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from refsep.files import atomic
from refsep.methods.separate import network
from refsep.methods.separate.network import Weights
from training import fitting, validation
from training.checkpoint import Checkpoint
from training.recipe import Recipe, TrainingError

RECORD = Path(__file__).with_name("shipped.json")
"""How the shipped weights were made."""


def read(path: Path) -> Weights:
    try:
        return Weights.decoded(path.read_bytes())
    except Exception as error:
        raise TrainingError(f"{path} holds no weights of this cascade ({error})") from error


def scores(weights: Weights, recipe: Recipe, workers: int) -> list[tuple[str, float]]:
    """The kind and the SNR of each of the recipe's validation scenes."""
    with fitting.processes(workers) as on_all:
        trials = fitting.trials(recipe, on_all)
        return [(t.kind, snr) for t, snr in zip(trials, on_all(partial(validation.snr, weights), trials), strict=True)]


def ship(folder: Path, workers: int, anyway: bool) -> str:
    """Gives their hash. They must score no lower than the shipped weights do, unless they are to go `anyway`."""
    state = Checkpoint.load(folder)
    if (best := state.best_score) is None:
        raise TrainingError(f"{folder} has scored no weights yet: let it run to step {state.recipe.checkpoint_every}")
    if not anyway:
        shipped = np.mean([snr for _, snr in scores(read(network.SHIPPED), state.recipe, workers)])
        if best.validation < shipped:
            raise TrainingError(
                f"{folder} scores {best.validation:.2f} dB, and the shipped weights {shipped:.2f}: add --anyway"
            )
    encoded = network.encoded(state.best)
    digest = Weights.decoded(encoded).sha256
    record = {"sha256": digest, "recipe": asdict(state.recipe)} | best._asdict()
    with atomic.replacing(network.SHIPPED) as weights, atomic.replacing(RECORD) as note:
        weights.write_bytes(encoded)
        note.write_text(json.dumps(record, indent=2) + "\n", encoding="ascii")
    return digest
