"""Pictures that hold no pattern, but much that lies along the rows or columns as one would. Grey, from about 0 to 1."""

from collections.abc import Callable

import numpy as np
from PIL import ImageFont
from scipy import ndimage

from sample_data import scenery
from sample_data.backdrops import field, painting
from sample_data.specimens import Rng, fractal


def vessel(rng: Rng, side: int) -> np.ndarray:
    """The sinogram of a container that stands almost on the axis, with rods and grains in it. Rows are projections."""
    angle = np.linspace(0, np.pi * rng.choice([1, 1, 2]), side)[:, None]
    place = np.arange(side) - side * rng.uniform(0.45, 0.55)

    def chord(radius: float, offset: float) -> np.ndarray:
        centre = offset * np.cos(angle - rng.uniform(0, 7))
        return np.sqrt((radius**2 - (place - centre) ** 2).clip(0))

    outer, wobble = side * rng.uniform(0.15, 0.45), 0.1 * 40 ** rng.random()
    inner = outer * rng.uniform(0.6, 0.97)
    depth = chord(outer, wobble) - rng.uniform(0.3, 1) * chord(inner, wobble)
    for _ in range(rng.integers(0, 3)):
        depth += rng.uniform(-1, 4) * chord(1.5 * 12 ** rng.random(), 0.3 * 20 ** rng.random())
    for _ in range(rng.integers(0, 40)):
        depth += rng.uniform(0.1, 0.8) * chord(2 * 8 ** rng.random(), inner * 0.8 * rng.random() ** 0.5)
    depth = ndimage.gaussian_filter(depth.clip(0) / depth.max(), (0, rng.uniform(0.4, 1.3)))
    return np.exp(-rng.uniform(0.3, 2.5) * depth) if rng.random() < 0.5 else 0.2 + rng.uniform(0.2, 1.5) * depth


def spectra(rng: Rng, side: int) -> np.ndarray:
    """A spectrograph's frame: traces that run nearly down the columns, and mostly end short of the edges."""
    y, x = np.mgrid[:side, :side].astype("f4")
    frame, place = np.zeros((side, side)), y / side - 0.5
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        centre = rng.uniform(0.1, 0.9) * side + rng.normal(0, 1.5) * place + rng.normal(0, 6) * place**2
        start, stop = rng.uniform(-0.05, 0.25) * side, rng.uniform(0.75, 1.05) * side
        lit = (np.minimum(y - start, stop - y) / rng.uniform(2, 30)).clip(0, 1)
        lit = lit * np.exp(rng.uniform(0.03, 0.3) * field(rng, (side,), rng.uniform(2, 40)))[:, None]
        frame += 0.08 * 40 ** rng.random() * lit * np.exp(-0.5 * ((x - centre) / (0.8 * 5 ** rng.random())) ** 2)
    return 0.2 + frame


def echoes(rng: Rng, side: int) -> np.ndarray:
    """A radar's or a sounder's section, on its side: the arcs of buried things, and a bed or two."""
    y, x = np.mgrid[:side, :side].astype("f4")
    width, section = rng.uniform(1.5, 5), np.zeros((side, side))
    for _ in range(rng.integers(2, 14)):
        depth = side * rng.uniform(0.1, 0.9)
        path = np.hypot(depth, rng.uniform(0.5, 1.5) * (y - rng.uniform(0, side)))
        if rng.random() < 0.2:
            path = depth + rng.uniform(2, 15) * field(rng, (side,), side / 8)[:, None] + 0 * y
        delay = ((x - path) / width) ** 2
        section += rng.normal() * (1 - delay) * np.exp(-delay / 2) * (depth / path.clip(1)) ** 2
    return 0.5 + 0.02 * 8 ** rng.random() * section


def page(rng: Rng, side: int) -> np.ndarray:
    """Even rows of print, with dashes and signs, and perhaps underlines or a table's rules."""
    sheet, pen = scenery.blank_sheet(side)
    size, letters = 8 * 2.5 ** rng.random(), [*"aabcdeeefghilmnnooprsttuvwyEHT0125--=_.,      "]
    font, leading = ImageFont.load_default(scenery.FINER * size), size * rng.uniform(1.05, 1.8)
    left, ruled = side * rng.uniform(0, 0.15), rng.random() < 0.15
    for top in np.arange(side * rng.uniform(0, 0.35), side * rng.uniform(0.8, 1), leading):
        count = int(2.1 * (side - 2 * left) / size * (1 if rng.random() < 0.8 else rng.random()))
        pen.text((scenery.FINER * left, scenery.FINER * top), "".join(rng.choice(letters, count)), 255, font)
        if ruled and rng.random() < 0.2:
            scenery.stroke(pen, np.array([left + 8, side - left - 8]) + 1j * (top + 1.15 * size), 1, 1)
    ink = ndimage.gaussian_filter(scenery.seen(sheet), rng.choice([0, 0.5]))
    return (0.95 + rng.choice([0, 0.01]) * fractal(rng, side, 1.2)) * (1 - rng.uniform(0.6, 0.97) * ink)


def framed(rng: Rng, side: int) -> np.ndarray:
    """A map or a plate within a ruled border, which stops short of the sheet's edges."""
    inset = rng.uniform(8, 0.12 * side + 8, 2)
    depth = np.minimum(
        *(side / 2 - abs(z - side / 2) - by for z, by in zip(np.indices((side,) * 2), inset, strict=True))
    )
    inner = scenery.chart(rng, side) if rng.random() < 0.6 else painting(rng, side).mean(2)
    sheet = np.where(depth > 0, inner, rng.uniform(0.75, 0.95))
    for offset in (0, -rng.uniform(3, 7))[: rng.integers(1, 3)]:
        sheet += (rng.uniform(0.6, 1.8) - abs(depth - offset)).clip(0, 1) * (rng.uniform(0.02, 0.3) - sheet)
    return sheet


def railings(rng: Rng, side: int) -> np.ndarray:
    """Posts and rails before a scene. They hide what is behind them, as no pattern does."""
    y, x = np.mgrid[:side, :side].astype("f4")
    behind, lean = painting(rng, side).mean(2), rng.choice([0, 0.02]) * rng.normal()
    place = (x + lean * y) * (1 + rng.choice([0, 0.3]) * x / side) / (spacing := 8 * 5 ** rng.random())
    posts = (spacing * (rng.uniform(0.06, 0.3) - abs(place - place.round())) + 0.5).clip(0, 1)
    top, tall = side * rng.uniform(0.1, 0.7), side * rng.uniform(0.15, 0.5)
    rails = (rng.uniform(1, 4) - abs(abs(y - top - tall / 2 - rng.normal(0, 0.03) * x) - 0.35 * tall)).clip(0, 1)
    cover = np.maximum(posts * np.minimum(y - top, top + tall - y).clip(0, 1), rails)
    return behind + cover * (rng.uniform(0.05, 0.95) + 0.03 * fractal(rng, side, 1.2) - behind)


def shapes(rng: Rng, side: int) -> np.ndarray:
    """A test card: smooth shading, with a few flat discs, diamonds, slabs and walls, or none."""
    y, x = np.mgrid[:side, :side] / side
    card = rng.uniform(0.3, 0.6) + rng.choice([0, 0.1]) * (rng.normal() * x + rng.normal() * y)
    card = card + rng.choice([0, 0.1]) * np.sin(rng.normal(0, 3) * x + rng.normal(0, 3) * y + rng.uniform(0, 7))
    for _ in range(rng.choice([0, 0, 1, 2, 3, 6])):
        down, across = abs(y - rng.random()), abs(x - rng.random())
        distance = [np.hypot(down, across), down + across, np.maximum(down, across), across, down][rng.integers(5)]
        card = card + rng.uniform(-0.25, 0.3) * (distance < rng.uniform(0.04, 0.3))
    return ndimage.gaussian_filter(card, rng.choice([0, 0.7, 1, 2])).clip(0.03)


LOOKALIKES: dict[str, Callable[[Rng, int], np.ndarray]] = {
    kind.__name__: kind for kind in (vessel, spectra, echoes, page, framed, railings, shapes)
}
