"""Small images and measures that many tests share."""

import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

import refsep
from refsep.files import images
from refsep.methods.separate.signal import highpass, power_spectra
from sample_data import scenes

ROOT = Path(__file__).parents[1]
BOX = "--box 10,12,30,26"
COPY = "smooth --method box --window 1"
"""Its pattern is its input."""
BLUR = "smooth --method box --window 3"
scene = cache(scenes.scene)


def striped(rows=60, cols=72, channels=None, seed=0):
    """8-bit stripes on the left of a shaded, slightly noisy picture."""
    y, x = np.mgrid[:rows, :cols][..., None]
    noise = np.random.default_rng(seed).normal(0, 3, (rows, cols, channels or 1))
    image = (
        90 + 50 * y / rows + 30 * np.sin(x + 0.4 * y) * (x < 0.7 * cols) + noise + 9 * (np.arange(channels or 1) % 5)
    )
    return image.round().astype("u1") if channels else image[..., 0].round().astype("u1")


def box_mask(shape=(60, 72), x=10, y=12, width=30, height=26):
    mask = np.zeros(shape, bool)
    mask[y : y + height, x : x + width] = True
    return mask


def painted(pieces, shape=(60, 72)):
    counts = np.zeros(shape, int)
    for piece in pieces:
        counts[piece.top :, piece.left :][: len(piece.inside), : piece.inside.shape[1]] += piece.inside
    return counts


def saved(name, array, **options):
    Path(name).parent.mkdir(exist_ok=True)
    if str(name).endswith(".npy"):
        np.save(name, array)
    else:
        Image.fromarray(array).save(name, **options)
    return name


def opened(name):
    with Image.open(name) as image:
        return np.asarray(image)


def part(stem, name="pattern", folder="refsep-out"):
    return np.load(f"{folder}/{stem}.{name}.npy")


def log(stem, folder="refsep-out"):
    return json.loads(Path(folder, f"{stem}.run.json").read_text())


def as_read(name, **options):
    """All of a file's values, without axes of length 1."""
    picture = images.open_image(Path(name), **options)
    return picture.planes(slice(0, picture.shape[0])).squeeze()


def snr(truth, estimate):
    return 10 * np.log10((truth.astype(float) ** 2).sum() / ((truth - estimate) ** 2).sum())


def command(*arguments):
    return [sys.executable, "-m", "refsep", *map(str, arguments)]


def process(*arguments, **options):
    if "preexec_fn" in options:
        # Under a limit on a file's size, Python would leave its cached bytecode cut short.
        options["env"] = options.get("env", os.environ) | {"PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=300, **options)


def afresh(function, **environment):
    """Run a test's function in a new process, for what is settled when a process starts."""
    code = f"import runpy; runpy.run_path({function.__code__.co_filename!r})[{function.__name__!r}]()"
    paths = {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "tests")))}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | paths | environment
    )
    assert done.returncode == 0, done.stderr


def marked_stripes(channels, rows=50, cols=70):
    """Power spectra, the detail that they were measured on, and where that is known, which is all but a hole."""
    values, known = np.moveaxis(striped(rows, cols, channels), 2, 0) / np.float32(255), np.ones((rows, cols), bool)
    known[20:29, 33:37] = False
    detail = highpass.detail(values, known)
    window = power_spectra.soft_window(box_mask(known.shape, 4, 4, 28, 28))
    return power_spectra.measure([(detail, window)], detail, known), detail, known


Y, X = np.mgrid[:160, :160]
MARK = (6, 6, 60, 60)


def picture(seed=0):
    """From about 0.2 to 0.8, calm under `MARK`, with a little noise."""
    shapes = (
        0.25 * (np.hypot(Y - 110, X - 60) < 28) - 0.2 * (abs(X - 125) + abs(Y - 50) < 26) + 0.1 * np.sin((X + Y) / 60)
    )
    return 0.45 + ndimage.gaussian_filter(shapes, 1) + np.random.default_rng(seed).normal(0, 0.003, Y.shape)


def wave(angle=0.5, period=6.0):
    return np.sin(2 * np.pi * (X * np.cos(angle) + Y * np.sin(angle)) / period)


def row_offsets(seed=1):
    rows = np.random.default_rng(seed).normal(size=len(Y))
    rows -= ndimage.gaussian_filter(rows, 4)
    return (rows / rows.std())[Y]


def cleaned(name, image, **options):
    """The result, and whichever of its parts is the picture."""
    result = getattr(refsep, name)(image, **({} if name in ("nlmeans", "smooth") else {"box": MARK}) | options)
    return result, result.pattern if name in ("nlmeans", "smooth") else result.residual


def left(image, clean, out, where=...):
    """The error that remains in a place, over the error that was there."""
    return float(np.sqrt(np.mean((out - clean)[where] ** 2) / np.mean((image - clean)[where] ** 2)))
