"""Ruled and squared paper, and what is written on it. Inks absorb light, so they multiply."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from refsep.numerics.filters import blur

Rng = np.random.Generator
FINER = 3
"""Strokes are drawn with so many pixels to one."""


def _noise(rng: Rng, side: int, length: float) -> np.ndarray:
    """Of about unit variance, and smooth over this length."""
    cells = int(side / length) + 3
    coarse = Image.fromarray(rng.standard_normal((cells, cells), "f4"))
    return np.asarray(coarse.resize((side, side), Image.Resampling.BICUBIC, (1, 1, cells - 1, cells - 1)))


def _absorbed(rng: Rng, usual: list[tuple[float, float, float]]) -> np.ndarray:
    """The shares of red, green and blue that one of some usual inks takes, or any ink. The largest is 1."""
    shares = np.add(usual[rng.integers(len(usual))], rng.normal(0, 0.08, 3)) if rng.random() < 0.85 else rng.random(3)
    return np.asarray(shares.clip(0.01) / shares.max(), "f4")


def rules(rng: Rng, side: int) -> np.ndarray:
    """(side, side, 3): the share of the light that they let through, on a sheet that does not lie flat."""
    spacing, angle = 6 * 11 ** rng.random(), rng.normal(0, rng.choice([0.003, 0.02, 0.4], p=[0.35, 0.58, 0.07]))
    y, x = np.indices((side, side), "f4") - side / 2
    z = (x + 1j * y) * np.exp(1j * (angle + np.pi / 2 * rng.integers(2)))
    z = z / (1 + (z * complex(*rng.normal(0, rng.choice([0, 3e-4]), 2))).real)
    width, every = min(0.7 * 6 ** rng.random(), spacing / 4), rng.choice([4, 5, 5, 5, 10])
    bolder = rng.choice([0, 1, 1]) * (spacing < 32) * rng.uniform(0.2, 1.5, 2)
    wander, ragged, dotted = rng.choice([0, 0.3, 1, 2.5]), rng.uniform(0, 0.45), rng.random() < 0.1
    depth, ink = 0.03 * 28 ** rng.random() ** 0.8, np.zeros((side, side), "f4")
    for family, (across, along) in enumerate(((z.real, z.imag), (z.imag, z.real))[: rng.choice([1, 2, 2, 2])]):
        place = across + wander * _noise(rng, side, 90) + 0.3 * ragged * width * _noise(rng, side, 3)
        place = place / spacing + every * rng.random()
        bold, own = place.round() % every == 0, 1 + 0.3 * ragged * rng.normal(size=64)[place.round().astype(int) % 64]
        half = width / 2 * (1 + bolder[0] * bold) * (rng.uniform(0.7, 1.2) if family else 1)
        cover = (half + 0.5 - abs(place - place.round()) * spacing).clip(0, np.minimum(2 * half, 1))
        if dotted:
            cover = cover * np.maximum((1.5 * np.cos(2 * np.pi * along / spacing)).clip(0, 1), bold)
        cover = cover * own * (1 + bolder[1] * bold) * (rng.choice([1, rng.uniform(0.2, 1)]) if family else 1)
        ink = np.maximum(ink, cover) + rng.choice([0, 0.5]) * np.minimum(ink, cover)
    ink = ink * np.exp(ragged * _noise(rng, side, rng.uniform(1, 4)) + 0.4 * rng.random() ** 2 * _noise(rng, side, 70))
    colour = _absorbed(rng, [(0.08, 0.9, 0.8), (0.05, 0.6, 1), (1, 0.5, 0.2), (1, 0.4, 0.8), (1, 1, 1)])
    return np.asarray(np.exp(-1.3 * depth * ink[..., None] * colour), "f4")


def _wobble(rng: Rng, count: int, length: float) -> np.ndarray:
    """A smooth random path in the complex plane, of about unit size."""
    spectrum = np.fft.fft(rng.normal(size=count) + 1j * rng.normal(size=count))
    path = np.fft.ifft(spectrum * np.exp(-((np.fft.fftfreq(count) * length) ** 2)))
    return np.asarray(path / path.std())


def writing(rng: Rng, side: int) -> np.ndarray:
    """(side, side), the cover of some ink: handwriting, type, a recorder's trace, and lines drawn with a ruler."""
    pen = ImageDraw.Draw(sheet := Image.new("L", (FINER * side,) * 2))
    size, width, tilt = 7 * 5 ** rng.random(), 1.1 * 4 ** rng.random(), np.exp(1j * rng.normal(0, 0.03))

    def stroke(path: np.ndarray, width: float) -> None:
        points = FINER * path * tilt
        pen.line([*zip(points.real, points.imag, strict=True)], 255, max(round(FINER * width), 1), "curve")

    style = rng.choice(["hand", "hand", "type", "trace", "trace"])
    for top in np.arange(rng.uniform(0, 3 * size), side, size * rng.uniform(1.4, 3) * (1 + 2 * (style == "trace"))):
        if rng.random() < 0.25:
            continue
        if style == "type":
            letters = "".join(rng.choice([*"aabcdeeefghilmnnoprsttuvwyEHILT0125-=_.,     "], int(2 * side / size)))
            pen.text((0, FINER * top), letters, 255, ImageFont.load_default(FINER * size))
        elif style == "trace":
            x = np.arange(0, side, 2.0)
            beats = np.sin(np.pi * (x / rng.uniform(50, 300) + rng.random())) ** (2 * int(8 * 30 ** rng.random()))
            level = rng.normal(0, 3 * size) * beats + 4 * rng.random() ** 2 * _wobble(
                rng, len(x), 4 * 9 ** rng.random()
            )
            stroke(x + 1j * (top + level.real), width)
        else:
            for left in np.arange(rng.uniform(-size, 3 * size), side * rng.uniform(0.4, 1.2), 3.5 * size):
                loops = size * 0.27 * _wobble(rng, count := int(rng.integers(12, 50)), 7)
                stroke(left + np.arange(count) * size / 16 + 1j * top + loops - 0.4 * loops.real, min(width, size / 5))
    for _ in range(rng.choice([0, 0, 1, 3])):
        start, way = complex(*rng.uniform(0, side, 2)), rng.choice([1, 1j, np.exp(3j * rng.random())])
        stroke(start + way * np.array([-1, 1]) * rng.uniform(10, side / 2), width * rng.uniform(1, 1.6))
    cover = np.asarray(sheet.reduce(FINER), "f4") / 255
    return np.asarray((cover * np.exp(rng.uniform(0, 0.25) * _noise(rng, side, 2 * 5 ** rng.random()))).clip(0, 1))


def sheet(rng: Rng, side: int, beneath: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """A scan of a written sheet, (side, side, 3), and that of the same without its rules. It may bear a picture."""
    paper = rng.uniform(0.7, 1) * (1 - rng.choice([0, 0.08, 0.35]) * _absorbed(rng, [(0.05, 0.15, 1), (0.1, 1, 0.9)]))
    light = rng.choice([0, 0.02, 0.1]) * _noise(rng, side, 120) + 0.02 * rng.random() ** 2 * _noise(rng, side, 2)
    clean = (paper * np.exp(light)[..., None] * (1 if beneath is None else 0.15 + 0.85 * beneath)).astype("f4")
    both = np.array([clean * rules(rng, side), clean])
    for _ in range(rng.choice([0, 1, 1, 1, 1, 2])):
        cover = writing(rng, side)[..., None]
        taken = _absorbed(rng, [(1, 1, 1), (1, 1, 1), (1, 0.9, 0.45), (0.25, 1, 1)]) * (1 - 0.7 * rng.random() ** 2)
        # Some inks hide the rules, and others let them show through.
        both = both * (1 - 0.97 * cover * taken) + rng.choice([0, 1]) * cover * (1 - 0.97 * taken) * (clean - both)
    soft = blur(np.moveaxis(both, 3, 1), 0.3 * 4 ** rng.random())
    image, clean = np.moveaxis(soft + rng.choice([0, 0, 0.8]) * (soft - blur(soft, 1.5)), 1, 3).astype("f4")
    return image, clean
