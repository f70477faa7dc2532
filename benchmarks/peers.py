"""`separate` with a box, beside each field's own tools tuned with the truth: `python -m benchmarks.peers [SEEDS]`.

`make peers` installs those. No constant or weight of refsep was chosen on these seeds.
"""

import itertools
import sys
import warnings

import numpy as np

import refsep
from benchmarks.timing import table
from benchmarks.tools import algotom, general, medians, on_columns, pystripe, pyvsnr
from refsep import threads
from sample_data.fields import KINDS, made
from training import fitting


def scores(case: tuple[str, int]) -> list[float]:
    scene = made(*case)
    with warnings.catch_warnings(action="ignore"):
        ours = refsep.separate(scene.image, box=scene.boxes, follow=scene.follow, threads=1).residual
        lined = scene.axis is not None or scene.centre
        theirs = [on_columns(scene, tool) if lined else () for tool in (algotom, pyvsnr, pystripe, medians)]
        return [max(map(scene.improvement, results), default=np.nan) for results in ([ours], *theirs, general(scene))]


def main(seeds: int) -> None:
    with fitting.processes(threads.available()) as on_all:
        found = np.reshape(on_all(scores, [*itertools.product(KINDS, range(seeds))]), (len(KINDS), seeds, -1))
    best = np.nanmax(found[..., 1:], 2)
    lead = found[..., 0] - best

    def cells(values: np.ndarray) -> list[str]:
        return ["" if np.isnan(value) else f"{value:.1f}" for value in values]

    rows = [
        [kind, *cells(np.r_[each.mean(0), ahead.min()])] for kind, each, ahead in zip(KINDS, found, lead, strict=True)
    ]
    table(["Scene", "separate", "algotom", "pyvsnr", "pystripe", "line medians", "notch or blur", "Least lead"], rows)
    print(f"separate {found[..., 0].mean():.1f} dB, each scene's best peer {best.mean():.1f}", end="; ")
    print(f"ahead on {(lead > 0).sum()} of {lead.size}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
