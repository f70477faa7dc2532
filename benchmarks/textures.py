"""How well `nlf`'s score finds one texture of a mosaic, as ROC area: `python -m benchmarks.textures`."""

import numpy as np
from skimage import data
from sklearn.metrics import roc_auc_score

import refsep
from benchmarks.timing import table
from sample_data.backdrops import field

SIDE = 128


def textures() -> dict[str, np.ndarray]:
    """None has a period, and all are given the same mean and contrast."""
    rng, shape = np.random.default_rng(0), (SIDE, SIDE)
    made = {
        "fine grain": field(rng, shape, 0.6),
        "coarse grain": field(rng, shape, 2),
        "streaks": field(rng, shape, (0.6, 2.5)),
    }
    made |= {
        "grass": data.grass()[:SIDE, :SIDE],
        "gravel": data.gravel()[:SIDE, :SIDE],
        "noise": rng.normal(size=shape),
    }
    return {name: (texture - texture.mean()) / texture.std() for name, texture in made.items()}


def area(index: int, features: str) -> float:
    mosaic = np.hstack(list(textures().values()))
    score = refsep.nlf(mosaic, box=(index * SIDE + 40, 40, 48, 48), features=features, save="score").maps["score"]
    truth, unmarked = (
        np.broadcast_to(np.arange(mosaic.shape[1]) // SIDE == index, mosaic.shape),
        np.ones(mosaic.shape, bool),
    )
    unmarked[40:88, index * SIDE + 40 : index * SIDE + 88] = False
    return float(roc_auc_score(truth[unmarked], score[unmarked]))


if __name__ == "__main__":
    kinds = ("patches", "covariance")
    table(
        ["Marked", *kinds], ([name, *(f"{area(k, kind):.2f}" for kind in kinds)] for k, name in enumerate(textures()))
    )
