"""Pattern SNR in dB on generated scenes: `python -m benchmarks.quality [SEEDS]`."""

import sys
from collections.abc import Callable

import numpy as np
from scipy import ndimage

import refsep
from benchmarks import fourier
from benchmarks.timing import table
from sample_data.scenes import KINDS, Scene, scene


def snr(made: Scene, estimate: np.ndarray) -> float:
    return float(10 * np.log10((made.pattern**2).sum() / ((made.pattern - estimate) ** 2).sum()))


def default(name: str) -> Callable[[Scene], np.ndarray]:
    return lambda made: getattr(refsep, name)(made.image, made.mask).pattern


def literal(name: str) -> Callable[[Scene], np.ndarray]:
    """The literal pattern holds the brightness too, so it is scored less its local mean."""

    def estimate(made: Scene) -> np.ndarray:
        top, left = np.argwhere(made.mask)[0]
        pattern = getattr(refsep, name)(made.image, box=(left + 8, top + 8, 32, 32), literal=True, delta=0).pattern
        return pattern - ndimage.gaussian_filter(pattern, made.period / 2)

    return estimate


METHODS = {
    "separate": default("separate"),
    "ideal filter": lambda made: fourier.ideal_filter(made.image, made.pattern),
    "tuned notch": lambda made: fourier.tuned_notch(made.image, made.mask, made.pattern),
    **{name: default(name) for name in ("pnlf", "nlf", "diffuse")},
    **{f"literal {name}": literal(name) for name in ("pnlf", "nlf", "diffuse")},
}
CONDITIONS = {
    "as above": {},
    "colour": {"colour": True},
    "a 20x20 mark, period 6": {"mark": 20, "period": 6},
    "period 2.5": {"period": 2.5},
    "period 30, a 200x200 mark, 768x768": {"period": 30, "mark": 200, "side": 768},
}


def main(seeds: int) -> None:
    scenes = {kind: [scene(kind, seed) for seed in range(seeds)] for kind in KINDS}
    scores = np.array([[[snr(s, method(s)) for method in METHODS.values()] for s in made] for made in scenes.values()])
    rows = [*zip(KINDS, scores.mean(1), strict=True), ("**mean**", scores.mean((0, 1))), ("worst", scores.min((0, 1)))]
    table(["Scene", *METHODS], ([name, *(f"{value:.1f}" for value in row)] for name, row in rows))
    ahead = scores[..., 0] - scores[..., 2]
    print(f"separate beats the notch on {(ahead > 0).sum()} of {ahead.size}; least lead {ahead.min():.1f} dB\n")

    def mean(options: dict) -> str:
        return f"{np.mean([snr(s := scene(kind, 0, **options), METHODS['separate'](s)) for kind in KINDS]):.1f}"

    table(["Seed 0 of each kind", "separate"], ([name, mean(options)] for name, options in CONDITIONS.items()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 4)
