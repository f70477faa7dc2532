"""Draw docs/gallery.md and its pictures, by running each command that it shows: `make gallery`."""

import shlex
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from PIL import Image, ImageDraw, ImageFont
from skimage import data, transform

from benchmarks import tools
from refsep.cli import exit_code
from sample_data import fields, scenes
from sample_data.backdrops import field
from sample_data.fields import Made

DOCS, WORK = Path("docs"), Path("refsep-out/gallery")
SIDE, SMALL, BAR = 256, 168, 20
ANGLES = np.linspace(0, 180, 512, endpoint=False)
HEAD = """# Gallery

**The patterns here are simulated,** on generated pictures and on [scikit-image's](../sample_data/README.md), so that
the truth is known. Each is the generator's first scene of its kind. `make gallery` draws this page, and leaves the
inputs in `refsep-out/gallery/`, where its commands run.

refsep gets one box. The field's tool gets the best of its settings, chosen with the truth, which no user has. A figure
is the dB by which the whole 512x512 result is nearer the clean picture; the pictures show its middle at full size.
[Measured figures](figures.md#beside-the-tools-of-each-field) has more scenes of each kind.
"""


class Entry(NamedTuple):
    title: str
    what: str
    scene: Callable[[], Made]
    tool: str
    results: Callable[[Made], Iterator[np.ndarray]]
    view: Callable[[np.ndarray], np.ndarray] = np.asarray
    """What its readers judge an image by."""

    @property
    def name(self) -> str:
        return self.title.lower().replace(" ", "-")


def _afm() -> Made:
    bench = fields.Bench(rng := np.random.default_rng(0), np.zeros((512, 512, 1)), 8)
    clean = bench.noisy(bench.specimen("molecules"), 0.004, 0.01)
    return Made(clean + rng.normal(0, 0.05, (512, 1)), clean, [bench.box(clean)], axis=1)


def _texture(kind: str) -> Made:
    made = scenes.scene(kind, 0, period=6)
    y, x = np.nonzero(made.mask)
    return Made(made.image, made.image - made.pattern, [(x.min(), y.min(), np.ptp(x) + 1, np.ptp(y) + 1)])


def _sinogram() -> Made:
    """Over half a turn, of a head phantom with pores."""
    rng, side = np.random.default_rng(0), 512
    body = transform.resize(data.shepp_logan_phantom(), (side, side)).clip(0, 0.4)
    depth = transform.radon(body * (0.6 + 0.4 * (field(rng, body.shape, 3) > -1)), ANGLES).T
    bench = fields.Bench(rng, np.zeros((side, side, 1)), 8)
    clean = rng.poisson(3e4 * np.exp(-1.5 * depth / depth.max())).astype(float)
    image = clean * np.exp(bench.offsets(0.01, 0.02))
    return Made(image, clean, [bench.box(clean, clean < 0.9 * clean.max())], gain=True, axis=0)


def _reconstructed(sinogram: np.ndarray) -> np.ndarray:
    return transform.iradon(-np.log(sinogram.clip(1) / 3e4).T, ANGLES)


def _first(kind: str) -> Callable[[], Made]:
    return partial(fields.made, kind, 0)


def _lined(tool: tools.Tool) -> Callable[[Made], Iterator[np.ndarray]]:
    return partial(tools.on_columns, tool=tool)


ENTRIES = [
    Entry(
        "Tomography",
        "A detector's uneven gains. The sinogram is cleaned, and the pictures show its reconstructed slice",
        _sinogram,
        "algotom",
        _lined(tools.algotom),
        _reconstructed,
    ),
    Entry("Light-sheet", "Shadows that start and fade", _first("lightsheet"), "pystripe", _lined(tools.pystripe)),
    Entry(
        "FIB-SEM",
        "Curtains; on a stack, add [`--depth 5`](stacks.md)",
        _first("curtain"),
        "pyvsnr",
        _lined(tools.pyvsnr),
    ),
    Entry("AFM", "An offset on each scan line", _afm, "line medians", _lined(tools.medians)),
    Entry(
        "Infrared",
        "Column offsets; on a film, add [`--fixed`](stacks.md)",
        _first("infrared"),
        "line medians",
        _lined(tools.medians),
    ),
    Entry("Satellite", "A pushbroom detector's gains", _first("pushbroom"), "line medians", _lined(tools.medians)),
    Entry("Astronomy", "Banding across a star field", _first("sky"), "line medians", _lined(tools.medians)),
    Entry(
        "Seismic",
        "One family of layers among those that cross it",
        partial(_texture, "layers"),
        "f-k notch",
        tools.general,
    ),
    Entry("Fibre bundles", "A honeycomb whose patches lie every way", _first("fibres"), "blur or notch", tools.general),
    Entry("Prints", "A halftone screen", partial(_texture, "halftone"), "blur or notch", tools.general),
    Entry("Scans", "Writing on squared paper", _first("grid_paper"), "blur or notch", tools.general),
]
OVERVIEW = ("Tomography", "Light-sheet", "FIB-SEM", "AFM", "Prints")


def panel(values: np.ndarray, like: np.ndarray, side: int, title: str) -> Image.Image:
    """Every panel of an entry is on the grey scale of its input."""
    middle = tuple(slice((length - side) // 2, (length + side) // 2) for length in values.shape)
    low, high = np.quantile(like[middle], [0.005, 0.98])
    shown = Image.new("L", (side + 4, side + (BAR if title else 4)), 255)
    grey = ((values[middle] - low) / (high - low)).clip(0, 1) * 255
    shown.paste(Image.fromarray(grey.astype("u1")), (2, shown.height - side))
    ImageDraw.Draw(shown).text((2, 2), title, 0, ImageFont.load_default(14))
    return shown


def save(name: str, rows: list[list[Image.Image]]) -> None:
    Image.fromarray(np.vstack([np.hstack(row) for row in rows])).save(
        DOCS / f"gallery/{name}.jpg", quality=80, optimize=True
    )


def drawn(entry: Entry) -> tuple[str, list[Image.Image]]:
    """Its part of the page, and its two panels of the overview."""
    scene, path = entry.scene(), WORK / f"{entry.name}.tif"
    tifffile.imwrite(path, scene.image.astype("f4"))
    options = ["--box", ",".join(map(str, scene.boxes[0])), *["--follow"] * scene.follow]
    if exit_code(["separate", str(path), *options, "-o", str(WORK / "refsep-out"), "-q"]):
        raise SystemExit(f"{path} failed")
    ours = tifffile.imread(WORK / f"refsep-out/{entry.name}.residual.tif")
    theirs = max(entry.results(scene), key=scene.improvement)
    gains = [f"{scene.improvement(result):.1f} dB" for result in (ours, theirs)]
    titles = ("before", f"refsep, {gains[0]}", f"{entry.tool}, tuned, {gains[1]}")
    before, after, other = map(entry.view, (scene.image, ours, theirs))
    save(entry.name, [[panel(v, before, SIDE, t) for v, t in zip((before, after, other), titles, strict=True)]])
    text = f"## {entry.title}\n\n{entry.what}. refsep gains {gains[0]}, and {entry.tool} {gains[1]}.\n\n"
    text += f"![Before, after refsep, and after {entry.tool}](gallery/{entry.name}.jpg)\n\n"
    text += f"```console\n{shlex.join(['refsep', 'separate', path.name, *options])}\n```\n"
    text += f"\nIts preset is [`configs/{entry.name}.toml`](../configs/{entry.name}.toml).\n"
    return text, [panel(before, before, SMALL, entry.title), panel(after, before, SMALL, "")]


def main() -> None:
    for folder in (WORK, DOCS / "gallery"):
        folder.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore"):
        parts = {entry.title: drawn(entry) for entry in ENTRIES}
    save("overview", [[parts[title][1][row] for title in OVERVIEW] for row in (0, 1)])
    (DOCS / "gallery.md").write_text("\n".join([HEAD, *(text for text, _ in parts.values())]), encoding="utf-8")


if __name__ == "__main__":
    main()
