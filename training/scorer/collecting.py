"""Making a recipe's examples in shards, so that a run that was stopped goes on where it was."""

import pickle
from collections.abc import Iterator
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from refsep import threads
from refsep.files import atomic
from training import stock
from training.scorer import examples
from training.scorer.examples import Group
from training.scorer.pictures import Library
from training.scorer.recipe import Recipe, Stock

SHARD = 50
"""Scenes in a file."""
NAMES = {stock.FITTING: "fitting", stock.VALIDATION: "validation"}


class Shard(NamedTuple):
    drawn: Stock
    purpose: int
    span: range
    progress: float
    """The share of its stock that comes before it."""

    def path(self, folder: Path) -> Path:
        return folder / f"{NAMES[self.purpose]}-{self.drawn.seed}-{self.span.start}-{self.span.stop}.pickle"


def _shards(recipe: Recipe) -> list[Shard]:
    """In such an order that all the stocks advance together."""
    shards = [
        Shard(drawn, purpose, range(start, min(start + SHARD, count)), start / count)
        for drawn in recipe.stocks
        for purpose, count in zip(NAMES, (drawn.scenes, drawn.validation_scenes), strict=True)
        for start in range(0, count, SHARD)
    ]
    return sorted(shards, key=lambda shard: shard.progress)


def _make(recipe: Recipe, folder: Path, root: Path, shard: Shard) -> int:
    library = Library.of(recipe, shard.drawn, root, shard.purpose)
    made = [group for index in shard.span for group in examples.groups(library, shard.drawn, index)]
    with atomic.replacing(shard.path(folder)) as draft:
        draft.write_bytes(pickle.dumps(made))
    return len(shard.span)


def collect(recipe: Recipe, folder: Path, root: Path, workers: int) -> Iterator[tuple[int, int]]:
    """Make the shards that the folder lacks. After each, gives how many scenes are done, and of how many."""
    lacking = [shard for shard in _shards(recipe) if not shard.path(folder).exists()]
    total = sum(len(shard.span) for shard in _shards(recipe))
    done = total - sum(len(shard.span) for shard in lacking)
    folder.mkdir(parents=True, exist_ok=True)
    with threads.limited(1), get_context("fork").Pool(workers) as pool:
        for count in pool.imap_unordered(partial(_make, recipe, folder, root), lacking):
            yield (done := done + count), total


def load(recipe: Recipe, folder: Path, purpose: int) -> list[Group]:
    """All that have been made so far. They are pickles, so the folder must be one's own."""
    paths = (shard.path(folder) for shard in _shards(recipe) if shard.purpose == purpose)
    return [group for path in paths if path.exists() for group in pickle.loads(path.read_bytes())]
