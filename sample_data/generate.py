"""Write the sample images: `python -m sample_data.generate`. NAME.truth is the pattern, about mid-grey."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

import refsep
from refsep.files.preview import Preview
from refsep.marks.pieces import Piece
from sample_data import globe, instrument_files, probe, scenes
from sample_data.backdrops import painting

FOLDER = Path(__file__).parent
SIDE = 320


def _write(name: str, values: np.ndarray) -> None:
    Image.fromarray((values * 255).round().clip(0, 255).astype("u1")).save(FOLDER / f"{name}.png", optimize=True)


def _with_truth(name: str, image: np.ndarray, mask: np.ndarray, pattern: np.ndarray) -> None:
    _write(name, image)
    _write(f"{name}.mask", mask)
    _write(f"{name}.truth", pattern + 128 / 255)


def _layers() -> None:
    """Three families of layers that cross, with a label on each where it is alone."""
    rng = np.random.default_rng(4)
    families, covers = scenes.families(scenes.Stage(rng, np.zeros((SIDE, SIDE, 1)), 8))
    image = 0.5 + sum(families)[..., 0] + rng.normal(0, 0.004, (SIDE, SIDE))
    alone = [(cover * np.prod([1 - other for other in covers if other is not cover], 0))[..., 0] for cover in covers]
    marks = [scenes.square_mark(rng, image * 0, fit, side) for fit, side in zip(alone, (64, 40, 40), strict=True)]
    _with_truth("layers", image, marks[0], families[0][..., 0])
    _write("layers.labels", sum(label * mark for label, mark in enumerate(marks, 1)) / 255)


def _picture() -> None:
    """The manual's, from the product's own result and preview."""
    image, mask = (np.asarray(Image.open(FOLDER / name)) for name in ("weave.png", "weave.mask.png"))
    result, preview = refsep.separate(image, mask), Preview(mask.shape, (Piece(0, 0, mask > 0),))
    for title, values in {"input": image.astype("f4"), "pattern": result.pattern, "residual": result.residual}.items():
        preview.add(title, 0, preview.box, values)
    Image.fromarray(preview.drawn({"pattern"})).save(FOLDER.parent / "docs/picture.png", optimize=True)


def main() -> None:
    for name, seed, period, colour in [("weave", 5, 7, True), ("halftone", 2, 5.5, False)]:
        made = scenes.scene(name, seed, side=SIDE, period=period, mark=64, colour=colour, painted=True)
        _with_truth(name, made.image, made.mask, made.pattern)
    _layers()
    instrument_files.write_all(FOLDER)
    _picture()
    rng = np.random.default_rng(0)
    _write("noisy", painting(rng, 200).mean(2) + rng.normal(0, 20 / 255, (200, 200)))
    rng = np.random.default_rng(1)
    tifffile.imwrite(FOLDER / "probe.tif", probe.scan(rng, probe.surface(rng, 160, 0.2))[0].astype("f4"))
    tifffile.imwrite(FOLDER / "views.tif", globe.views(12, 32)[0], compression="zlib")


if __name__ == "__main__":
    main()
