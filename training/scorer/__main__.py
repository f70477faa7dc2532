"""`python -m training.scorer`: make the scorer's examples, fit it, and measure or ship it."""

import hashlib
import io
import json
import sys
from dataclasses import asdict, replace
from pathlib import Path

import click
import numpy as np

from refsep import threads
from refsep.files import atomic
from refsep.methods.separate.select import scorer
from training import stock
from training.errors import TrainingError
from training.scorer import collecting, evaluation, renaming
from training.scorer.examples import Group
from training.scorer.recipe import Recipe
from training.scorer.table import Table
from training.shipping import RECORDS

PATH = click.Path(path_type=Path)
WEIGHTS = "scorer.npz"


@click.group(help=__doc__)
def main() -> None:
    pass


def _groups(recipe: Recipe, folder: Path, purpose: int) -> list[Group]:
    if not (groups := collecting.load(recipe, folder, purpose)):
        raise TrainingError(f"{folder} holds no examples of this recipe: run `collect` first")
    return groups


def _table(recipe: Recipe, folder: Path) -> Table:
    groups = _groups(recipe, folder, stock.FITTING)
    return Table.of(renaming.with_other_kinds(groups, np.random.default_rng(recipe.seed)))


def _measured(network: scorer.Network, recipe: Recipe, folder: Path) -> dict[str, float]:
    figures = evaluation.figures(network, _groups(recipe, folder, stock.VALIDATION))
    for name, value in figures.items():
        click.echo(f"{name}: {value:g}")
    return figures


@main.command()
@click.argument("recipe", type=PATH)
@click.argument("folder", type=PATH)
@click.option("--root", type=PATH, default="/", help="Where the recipe's packages are installed or unpacked.")
@click.option("--workers", type=click.IntRange(1), default=threads.available(), help="Changes no result.")
@click.option("--last-round", is_flag=True, help="Only those of that.")
def collect(recipe: Path, folder: Path, root: Path, workers: int, last_round: bool) -> None:
    """Make a RECIPE's examples in a FOLDER, or those that it still lacks."""
    chosen = Recipe.read(recipe)
    for done, total in collecting.collect(chosen.rounds()[-1] if last_round else chosen, folder, root, workers):
        click.echo(f"{done} of {total} scenes")


@main.command()
@click.argument("recipe", type=PATH)
@click.argument("folder", type=PATH)
@click.option("--last-round", is_flag=True, help="Fit only that, with the shipped weights in place of those before it.")
def fit(recipe: Path, folder: Path, last_round: bool) -> None:
    """Fit a scorer from random weights to the examples in FOLDER, and measure it."""
    try:
        from training.scorer import fitting
    except ImportError as error:
        raise TrainingError(f'{error}: run pip install ".[training]"') from error

    def report(member: int, epoch: int, loss: float) -> None:
        if epoch in (1, chosen.epochs) or not epoch % 10:
            click.echo(f"member {member + 1} of {chosen.members}, epoch {epoch}: loss {loss:.3f}")

    chosen, file = Recipe.read(recipe), io.BytesIO()
    network = scorer.shipped()[0] if last_round else None
    for each in chosen.rounds()[-1 if last_round else 0 :]:
        taught, rehearsed = (replace(each, stocks=[s for s in each.stocks if s.rehearsed == b]) for b in (False, True))
        kept = fitting.Rehearsal(_table(rehearsed, folder).inputs) if rehearsed.stocks else None
        before, network = network, fitting.fit(each, _table(taught, folder), report, network, kept)
        if before and chosen.shares:
            network = fitting.partly(before, network, chosen.shares[each.stocks[0].round - 1])
    assert network
    np.savez(file, **network._asdict())
    with atomic.replacing(folder / WEIGHTS) as draft:
        draft.write_bytes(file.getvalue())
    _measured(network, chosen, folder)


@main.command()
@click.argument("recipe", type=PATH)
@click.argument("folder", type=PATH)
def ship(recipe: Path, folder: Path) -> None:
    """Put the scorer in FOLDER into the package, with a record of its recipe and its figures."""
    chosen, data = Recipe.read(recipe), (folder / WEIGHTS).read_bytes()
    record = {"sha256": hashlib.sha256(data).hexdigest(), "recipe": asdict(chosen)}
    record["validation"] = _measured(scorer.decode(data), chosen, folder)
    with atomic.replacing(scorer.SHIPPED) as weights, atomic.replacing(RECORDS / "scorer.json") as note:
        weights.write_bytes(data)
        note.write_text(json.dumps(record, indent=2) + "\n", encoding="ascii")


if __name__ == "__main__":
    try:
        main()
    except (TrainingError, OSError) as error:
        sys.exit(f"training: error: {error}")
