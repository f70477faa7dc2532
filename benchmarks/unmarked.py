"""`separate --auto` beside a chosen mark, and on pictures with no pattern: `python -m benchmarks.unmarked [SEEDS]`."""

import itertools
import sys
import warnings

import numpy as np

import refsep
from benchmarks.timing import table
from refsep import threads
from sample_data import backdrops, fields, scenes, specimens
from training import fitting

SIDE = 512
SINGLE = ("weave", "halftone", "curtain", "cloth", "scanlines", "ripples")
"""The textures of which a scene has only one, so that the most evident is the true one."""
BARE = (*backdrops.PHOTOGRAPHS, "painting", "sinogram", "cells", "stars", "terrain", "pores")
Case = tuple[str, int]


def _residual(image: np.ndarray, **options: object) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return refsep.separate(image, threads=1, **options).residual


def of_texture(case: Case) -> list[float]:
    made = scenes.scene(*case)
    errors = (
        made.image - made.pattern - _residual(made.image, **mark) for mark in ({"mask": made.mask}, {"auto": True})
    )
    return [10 * np.log10(made.pattern.var() / error.var()) for error in errors]


def of_field(case: Case) -> list[float]:
    made = fields.made(*case)
    marks = {"box": made.boxes[:1]}, {"auto": True}
    return [made.improvement(_residual(made.image, follow=made.follow, **mark)) for mark in marks]


def changed(case: Case) -> bool:
    name, rng = case[0], np.random.default_rng([case[1], 300 + BARE.index(case[0])])
    if name in specimens.SPECIMENS:
        image = specimens.SPECIMENS[name](rng, SIDE)
    else:
        image = backdrops.painting(rng, SIDE) if name == "painting" else backdrops.photograph(name, rng, SIDE)
    image = (image + rng.normal(0, 0.005, image.shape)).astype("f4")
    return not np.array_equal(_residual(image, auto=True), image)


def main(seeds: int) -> None:
    rows = []
    with fitting.processes(threads.available()) as on_all:
        for name, score, kinds in (("textures", of_texture, SINGLE), ("instruments", of_field, fields.KINDS)):
            cases = [*itertools.product(kinds, range(seeds))]
            chosen, auto = np.transpose(on_all(score, cases))
            missed = ", ".join(
                dict.fromkeys(kind for (kind, _), gain in zip(cases, auto, strict=True) if abs(gain) < 0.01)
            )
            means = (f"{value:.1f}" for value in (chosen.mean(), auto.mean(), auto.min()))
            rows.append([f"{len(cases)} {name}", *means, f"{(abs(auto) < 0.01).sum()} {missed}"])
        cases = [*itertools.product(BARE, range(seeds))]
        touched = [name for (name, _), wrong in zip(cases, on_all(changed, cases), strict=True) if wrong]
    table(["Scenes", "Chosen mark", "--auto", "Its worst", "Not found"], rows)
    print(f"It changed {len(touched)} of {len(cases)} pictures with no pattern: {', '.join(touched)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
