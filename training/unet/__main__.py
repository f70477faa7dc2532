"""`python -m training.unet`: fit and ship the U-Net of one subject."""

import hashlib
import io
import json
import sys
from contextlib import AbstractContextManager
from dataclasses import asdict
from pathlib import Path

import click
import numpy as np
import torch

from refsep import threads
from refsep.files import atomic
from refsep.methods.separate.estimators.unet import weights
from training import stock
from training.errors import TrainingError
from training.shipping import RECORDS
from training.unet import fitting, recognising
from training.unet.recipe import Recipe

PATH = click.Path(path_type=Path)


def _one_core() -> AbstractContextManager[None]:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    return threads.limited(1)


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("recipe", type=PATH)
@click.argument("folder", type=PATH)
def fit(recipe: Path, folder: Path) -> None:
    """Run a RECIPE in a FOLDER, on one core, or go on from the checkpoint there."""
    folder.mkdir(parents=True, exist_ok=True)
    with _one_core():
        for step, fitted, validation in fitting.fit(Recipe.read(recipe), folder):
            click.echo(f"step {step}: gain {fitted:.2f} dB, validation {validation:.2f} dB")


@main.command()
@click.argument("folder", type=PATH)
def ship(folder: Path) -> None:
    """Fit the perceptron that recognises the look of the run in FOLDER, and put both into the package."""
    state, data = fitting.load(folder), (folder / fitting.BEST).read_bytes()
    recipe, layers = Recipe(**state["recipe"]), weights.decode(data)
    with _one_core():
        perceptron = recognising.fit(recognising.collect(recipe, layers, stock.FITTING), recipe.seed)
        figures = recognising.figures(perceptron, recognising.collect(recipe, layers, stock.VALIDATION))
    np.savez(judge := io.BytesIO(), **perceptron._asdict())
    files = dict(zip(weights.files(recipe.subject), (data, judge.getvalue()), strict=True))
    hashes = {path.name: hashlib.sha256(content).hexdigest() for path, content in files.items()}
    record = {"sha256": hashes, "recipe": asdict(recipe), "step": state["best"][1], "validation": figures}
    for path, content in (
        files | {RECORDS / f"{recipe.subject}.json": f"{json.dumps(record, indent=2)}\n".encode()}
    ).items():
        with atomic.replacing(path) as draft:
            draft.write_bytes(content)
    click.echo("\n".join(f"{name}: {value}" for name, value in figures.items()))


if __name__ == "__main__":
    try:
        main()
    except (TrainingError, OSError) as error:
        sys.exit(f"training: error: {error}")
