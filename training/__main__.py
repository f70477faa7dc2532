"""`python -m training`: fit, score and ship the weights of `separate`."""

import sys
from pathlib import Path

import click
import numpy as np

from refsep import threads
from refsep.files import atomic
from refsep.methods.shared.classifiers import save
from training import classifiers, fitting, shipping
from training.checkpoint import Checkpoint
from training.errors import TrainingError
from training.recipe import Recipe
from training.subjects import SUBJECTS

PATH = click.Path(path_type=Path)
on_workers = click.option("--workers", type=click.IntRange(1), default=threads.available(), help="Changes no result.")


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("recipe", type=PATH)
@click.argument("folder", type=PATH)
@click.option("--seed", type=int, help="In place of the recipe's.")
@click.option("--steps", type=int, help="In place of the recipe's.")
@click.option("--until", type=click.IntRange(1), help="Pause after this step.")
@on_workers
def fit(recipe: Path, folder: Path, seed: int | None, steps: int | None, until: int | None, workers: int) -> None:
    """Run a RECIPE in a FOLDER, or go on from the checkpoint there."""
    for score in fitting.fit(Recipe.read(recipe, seed=seed, steps=steps), folder, workers, until):
        click.echo(f"step {score.step}: error {score.error:.2f} dB, validation {score.validation:.2f} dB")
    if best := Checkpoint.load(folder).best_score:
        click.echo(f"best: step {best.step}, validation {best.validation:.2f} dB, in {folder / fitting.BEST}")


@main.command()
@click.argument("recipe", type=PATH)
@click.argument("weights", type=PATH, required=False)
@on_workers
def score(recipe: Path, weights: Path | None, workers: int) -> None:
    """Score some WEIGHTS, or the shipped ones, on a RECIPE's validation scenes."""
    chosen = Recipe.read(recipe)
    rows = shipping.scores(SUBJECTS[chosen.subject].read(weights), chosen, workers)
    for kind in dict(rows):
        click.echo(f"{kind}: {np.mean([snr for name, snr in rows if name == kind]):.2f} dB")
    click.echo(f"mean: {np.mean([snr for _, snr in rows]):.2f} dB")


@main.command()
@click.argument("folder", type=PATH)
@click.option("--anyway", is_flag=True, help="Even if the shipped weights score higher, or no longer fit the cascade.")
@click.option("--share", type=click.FloatRange(0, 1), default=1.0, help="Of the way from the run's start to its best.")
@on_workers
def ship(folder: Path, anyway: bool, share: float, workers: int) -> None:
    """Put the best weights of the run in FOLDER into the package."""
    digest = shipping.ship(folder, workers, anyway, share)
    click.echo(f"shipped {digest}; commit them with their record in {shipping.RECORDS}")


@main.command("classifiers")
@click.argument("file", type=PATH)
@click.option("--count", type=click.IntRange(50), default=2000, help="Of backdrops, and of separations.")
@on_workers
def fit_classifiers(file: Path, count: int, workers: int) -> None:
    """Fit the classifiers behind the warnings, into a FILE. To ship it, see docs/training.md."""
    fitted = classifiers.fit(count, workers)
    with atomic.replacing(file) as draft, open(draft, "wb") as stream:
        save(fitted, stream)


if __name__ == "__main__":
    try:
        main()
    except (TrainingError, OSError) as error:
        sys.exit(f"training: error: {error}")
