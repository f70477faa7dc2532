"""What the other planes of a stack are worth: `python -m benchmarks.stacks`. Each figure is a mean of three seeds."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage
from skimage.restoration import denoise_nl_means

import refsep
from benchmarks.timing import table
from sample_data import stacks
from sample_data.stacks import BOX, Stack

Rng = np.random.Generator
SIDE = 192


def row(name: str, scores: Callable[[Rng], list[float]]) -> list[str]:
    return [name, *(f"{mean:.1f}" for mean in np.mean([scores(np.random.default_rng([9, k])) for k in range(3)], 0))]


def depths(stack: Stack) -> list[float]:
    model = refsep.separate(stack.image, box=BOX, trust_mark=True).model
    return [stack.gain(refsep.separate(stack.image, model=model, depth=depth).residual) for depth in (1, 3, 5, 9)]


def deep() -> Iterator[list[str]]:
    for name, kind in stacks.DEEP.items():
        yield row(name, lambda rng, kind=kind: depths(kind(rng, 12, SIDE)))
    yield row("curtains, planes 4 pixels apart", lambda rng: depths(stacks.curtains(rng, 12, SIDE, 4)))


def fixed(film: Stack) -> list[float]:
    mean = film.image.mean(0)
    smooth = [ndimage.gaussian_filter(mean, width) for width in (1.5, 2, 3, 5, 8, 16)]
    peer = max(film.gain(way) for each in smooth for way in (film.image * each / mean, film.image - mean + each))
    return [*(film.gain(refsep.separate(film.image, box=BOX, fixed=on).residual) for on in (False, True)), peer]


def films() -> Iterator[list[str]]:
    for name, kind in stacks.FIXED.items():
        for count, step in ((24, 25), (6, 25), (24, 2)):
            title = f"{name}, {count} frames, {step} pixels a frame"
            yield row(title, lambda rng, made=(kind, count, step): fixed(made[0](rng, made[1], SIDE, made[2])))


def denoised(rng: Rng, sigma: float) -> list[float]:
    clean = stacks.foam(rng, 12, 96)
    stack = Stack((clean + rng.normal(0, sigma, clean.shape)).astype("f4"), clean)
    tuned = (denoise_nl_means(stack.image, side, 3, h * sigma, sigma=sigma) for side in (3, 5) for h in (0.4, 0.6, 0.9))
    return [
        *(stack.gain(refsep.nlmeans(stack.image, depth=depth).pattern) for depth in (1, 5)),
        max(map(stack.gain, tuned)),
    ]


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        table(["separate", "plane by plane", "`--depth 3`", "5", "9"], deep())
        table(["separate", "plane by plane", "`--fixed`", "the mean frame, tuned"], films())
        rows = (row(f"noise of {sigma}", lambda rng, sigma=sigma: denoised(rng, sigma)) for sigma in (0.03, 0.1))
        table(["nlmeans", "plane by plane", "`--depth 5`", "scikit-image in 3-D, tuned"], rows)
