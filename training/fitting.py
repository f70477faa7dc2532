"""A run: descend on the loss, and score and save the weights every so often."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from refsep import threads
from refsep.files import atomic
from refsep.methods.separate.estimators import weights_file
from training import checkpoint, progress, stock
from training.checkpoint import Checkpoint, Score
from training.errors import TrainingError
from training.recipe import Recipe
from training.subject import Layers
from training.subjects import SUBJECTS

BEST = "best.npz"
SAVED_EVERY = 100
DECAY, AVERAGING = 0.01, 0.01
Map = Callable[..., list[Any]]

_scenes: list[Any] = []
"""The stock, which workers inherit and are not sent."""


@contextmanager
def processes(count: int) -> Iterator[Map]:
    """A `map` on so many processes, each of one thread. Given a label too, it shows its progress."""
    with threads.limited(1):
        if count == 1:
            yield partial(_listed, map)
        else:
            with multiprocessing.get_context("fork").Pool(count) as pool:
                yield partial(_listed, pool.imap)


def _listed(mapper: Callable[..., Any], work: Callable[[Any], Any], items: Sequence[Any], label: str = "") -> list[Any]:
    return list(progress.counted(label, mapper(work, items), len(items)) if label else mapper(work, items))


def trials(recipe: Recipe, on_all: Map) -> list[Any]:
    draw = partial(SUBJECTS[recipe.subject].trial, recipe)
    return [*filter(None, on_all(draw, range(recipe.validation_scenes), "validation scenes"))]


def start(recipe: Recipe, folder: Path) -> Path | None:
    """The weights that a run goes on from."""
    shipped = {f"shipped {name}": subject.shipped for name, subject in SUBJECTS.items()}
    return shipped.get(recipe.start, folder.parent / recipe.start / BEST) if recipe.start else None


def fit(recipe: Recipe, folder: Path, workers: int, until: int | None = None) -> Iterator[Score]:
    """Go on from the folder's checkpoint, if it has one, to the last step or to `until`. Gives each new score."""
    begun = (folder / checkpoint.NAME).exists()
    state = Checkpoint.load(folder) if begun else Checkpoint.fresh(recipe, start(recipe, folder))
    if state.recipe != recipe:
        changed = next(name for name, value in vars(recipe).items() if getattr(state.recipe, name) != value)
        raise TrainingError(f"{folder} holds a run with another {changed}: choose another folder")
    last = min(recipe.steps, until or recipe.steps)
    if state.step >= last:
        return
    atomic.sweep(folder)
    state.save(folder)
    with processes(workers) as on_all:
        draw = partial(SUBJECTS[recipe.subject].scene, recipe)
        _scenes[:] = filter(None, on_all(draw, range(recipe.scenes), "scenes"))
        held_back = trials(recipe, on_all)
    with processes(workers) as on_all:
        for _ in progress.counted("steps", range(state.step, last), recipe.steps, state.step):
            state.step += 1
            _descend(state, on_all(partial(_on_example, recipe, state.weights, state.step), range(recipe.batch)))
            if state.step % recipe.checkpoint_every == 0 or state.step == recipe.steps:
                _score(state, held_back, on_all, folder)
                state.save(folder)
                yield state.scores[-1]
            elif state.step % SAVED_EVERY == 0:
                state.save(folder)
    state.save(folder)


def _on_example(recipe: Recipe, weights: Layers, step: int, index: int) -> tuple[float, Layers]:
    rng = np.random.default_rng([stock.EXAMPLES, recipe.seed, step, index])
    return SUBJECTS[recipe.subject].loss_and_gradient(weights, _scenes, rng, recipe.side(step))


def _descend(state: Checkpoint, results: list[tuple[float, Layers]]) -> None:
    slopes = [np.zeros(layer.shape) for layer in state.weights]
    for loss, gradient in results:
        size = float(np.sqrt(sum((layer**2).sum(dtype="f8") for layer in gradient)))
        if np.isfinite(size):
            usual = state.usual_slope or size
            for slope, layer in zip(slopes, gradient, strict=True):
                slope += layer * min(1, 1.5 * usual / (size + 1e-20))
            state.usual_slope = usual + 0.02 * (min(size, 3 * usual) - usual)
            state.losses.append(loss)
    for layer, mean, optimiser, slope in zip(state.weights, state.mean, state.optimisers, slopes, strict=True):
        layer -= state.recipe.rate_at(state.step) * (optimiser.direction(slope, state.step) + DECAY * layer)
        mean += AVERAGING * (layer - mean)


def _score(state: Checkpoint, held_back: list[Any], on_all: Map, folder: Path) -> None:
    snr = float(np.mean(on_all(partial(SUBJECTS[state.recipe.subject].score, state.mean), held_back)))
    if not (state.losses and np.isfinite(snr)):
        raise TrainingError(f"it has diverged by step {state.step}: start again with a lower rate")
    state.scores.append(Score(state.step, float(10 / np.log(10) * np.mean(state.losses)), snr))
    state.losses.clear()
    if state.best_score is state.scores[-1]:
        state.best = state.mean._make(map(np.copy, state.mean))
        with atomic.replacing(folder / BEST) as draft:
            draft.write_bytes(weights_file.encode(state.mean))
