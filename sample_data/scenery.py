"""Busy pictures, as grey squares from 0 to 1. Their own lines and grain are what a pattern is most easily taken for."""

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from sample_data.backdrops import field, painting
from sample_data.specimens import Rng, fractal

FINER = 2
"""Strokes are drawn on a sheet so much larger, to smooth their edges."""


def blank_sheet(side: int, tone: float = 0) -> tuple[Image.Image, ImageDraw.ImageDraw]:
    sheet = Image.new("L", (FINER * side,) * 2, round(255 * tone))
    return sheet, ImageDraw.Draw(sheet)


def seen(sheet: Image.Image) -> np.ndarray:
    return np.asarray(sheet.resize((sheet.width // FINER,) * 2, Image.Resampling.LANCZOS)) / 255


def stroke(pen: ImageDraw.ImageDraw, path: np.ndarray, tone: float, width: float) -> None:
    """The path's points are x + iy."""
    points = FINER * np.ascontiguousarray(path, complex).view(float)
    pen.line(points.tolist(), round(255 * np.clip(tone, 0, 1)), max(1, round(FINER * width)))


def _bent(rng: Rng, side: int, length: float, bend: float, heading: float | None = None) -> np.ndarray:
    turns = (rng.uniform(0, 7) if heading is None else heading) + bend * rng.normal(size=24).cumsum()
    return complex(*rng.uniform(0, side, 2)) + length / 24 * np.exp(1j * turns).cumsum()


def masonry(rng: Rng, side: int) -> np.ndarray:
    """Uneven courses of stone, brick or boards, with barred windows and shutters."""
    y, x = np.mgrid[:side, :side].astype(float)
    tilt, rough = rng.choice([0, rng.normal(0, 0.03), rng.normal(0, 0.3)]), rng.random() ** 2
    y, x = y + tilt * x + 1.5 * rough * field(rng, x.shape, 7), x - tilt * y + 1.5 * rough * field(rng, x.shape, 5)
    tall = 6 * 6 ** rng.random()
    beds = np.cumsum(tall * np.exp(rng.normal(0, rng.uniform(0.1, 0.5), 400))) - side
    course = np.interp(y, beds, np.arange(len(beds)))
    row = course.astype(int)
    block = x / (tall * rng.uniform(1.2, 6, 400) * rng.choice([1, 1, 8]))[row] + rng.uniform(200, 300, 400)[row]
    across, along = (abs(t - t.round()) / (np.hypot(*np.gradient(t)) + 1e-6) for t in (course, block))
    joints = np.exp(-((np.minimum(across, along) / rng.uniform(0.6, 1.6)) ** 2))
    joints *= np.exp(rng.uniform(0.2, 0.8) * field(rng, x.shape, rng.uniform(3, 15))).clip(max=2)
    picture = rng.uniform(0.4, 0.8) + rng.uniform(0.01, 0.07) * rng.normal(size=(400, 64))[row, block.astype(int) % 64]
    picture += rng.choice([-1, -1, 0.6]) * rng.uniform(0.1, 0.35) * joints
    picture += rng.uniform(0.015, 0.08) * fractal(rng, side, rng.uniform(0.3, 1.1))
    for _ in range(rng.integers(0, 7)):
        (top, left), (high, wide) = rng.uniform(0, side, 2), rng.uniform(12, 70, 2)
        depth = np.minimum(high - abs(y - top), wide - abs(x - left))
        bars = np.maximum(*(np.cos(t / rng.uniform(1.5, 6)) ** 16 * (rng.random() < 0.6) for t in (y, x)))
        pane = np.where(depth < rng.uniform(1, 6), rng.random(), rng.uniform(0.05, 0.6) + rng.normal(0, 0.25) * bars)
        picture += depth.clip(0, 1) * (pane - picture)
    return ndimage.gaussian_filter(picture, rng.uniform(0.3, 0.7)).clip(0.02, 1)


def brushwork(rng: Rng, side: int) -> np.ndarray:
    """Short strokes that follow a swirl, as in an oil painting, fur or a field of corn."""
    beneath = painting(rng, side).mean(2)
    flow = rng.uniform(0, np.pi) + rng.uniform(0.5, 1.6) * field(rng, beneath.shape, rng.uniform(15, 60))
    width, long, scatter = 0.8 * 4 ** rng.random(), rng.uniform(4, 14), rng.uniform(0.05, 0.4)
    boldness = rng.uniform(0.04, 0.16) * np.exp(0.4 * field(rng, beneath.shape, 40))
    sheet, pen = blank_sheet(side, 0.5)
    for y, x in rng.integers(side, size=(int(2 * side**2 / (width**2 * long + 12)), 2)):
        step = np.exp(1j * (flow[y, x] + scatter * rng.normal() + rng.normal(0, 0.15) * np.array([-1, 0, 1])))
        path = x + 1j * y + step * [-1, 0, 1] * width * long * rng.uniform(0.2, 0.8)
        stroke(pen, path, beneath[y, x] + boldness[y, x] * rng.normal(), width * rng.uniform(0.5, 1.5))
    return (seen(sheet) + 0.03 * rng.random() * fractal(rng, side, 0.4)).clip(0.02, 1)


def clutter(rng: Rng, side: int) -> np.ndarray:
    """Thousands of leaves, poles, hoops and wires, of which some lie in shade or out of focus."""
    sheet, pen = blank_sheet(side, rng.random())
    least, spread, wiry = rng.uniform(1.5, 5), rng.uniform(0.08, 0.28), 0.25 * rng.random() ** 2
    upright, tones = rng.choice([0, np.pi / 2]), 0.45 + 0.12 * fractal(rng, side, 1.8)
    for size in (least * rng.uniform(0.0008, 1, int(side**2 / least**2 / rng.uniform(6, 30))) ** -0.5).tolist():
        y, x = rng.integers(side, size=2)
        tone, choice = tones[y, x] + spread * rng.normal(), rng.random() / (wiry + 0.005)
        if choice < 0.1:
            stroke(pen, x + 1j * y + 4 * size * np.exp(1j * np.linspace(0, 6.3, 40)), tone, rng.uniform(1, 4))
        elif choice < 1:
            heading = upright + rng.normal(0, 0.05) if rng.random() < 0.3 else None
            stroke(pen, _bent(rng, side, 10 * size, rng.choice([0, 0.08]), heading), tone, 0.7 * 5 ** rng.random())
        else:
            angles = np.linspace(0, 2 * np.pi, rng.choice([3, 4, 4, 6, 16]), endpoint=False) + np.pi / 4
            outline = (np.cos(angles) + 1j * np.sin(angles) * rng.uniform(0.25, 1)) * np.exp(7j * rng.random())
            pen.polygon((FINER * (x + 1j * y + size * outline)).view(float).tolist(), round(255 * np.clip(tone, 0, 1)))
    sharp = seen(sheet) * np.exp(rng.uniform(0.02, 0.2) * fractal(rng, side, rng.uniform(0.6, 1.4)))
    far = (2 * fractal(rng, side, 2.2) - rng.uniform(0, 3)).clip(0, 1)
    return (sharp + far * (ndimage.gaussian_filter(sharp, rng.uniform(2, 8)) - sharp)).clip(0.02, 1)


def chart(rng: Rng, side: int) -> np.ndarray:
    """A printed page or a map: letters, ruled and winding lines, and patches of contours."""
    sheet, pen = blank_sheet(side)
    letters, size = [*"abcdefghilmnoprstuvwyAEHMRT      "], 7 * 3 ** rng.random()
    for _ in range(rng.integers(1, 7)):
        font = ImageFont.load_default(FINER * size * rng.uniform(0.8, 1.8))
        width, count = rng.integers(4, 70), rng.integers(1, 16)
        text = "\n".join("".join(rng.choice(letters, width)) for _ in range(count))
        corner = FINER * side * rng.uniform(-0.3, 0.9, 2)
        pen.text(corner.tolist(), text, 255, font, spacing=size * rng.uniform(0.3, 2), stroke_width=rng.integers(2))
    for _ in range(int(2 * 30 ** rng.random())):
        ruled = rng.random() < 0.3
        heading = np.pi / 2 * rng.integers(4) if ruled else None
        path = _bent(rng, side, side * rng.uniform(0.1, 1), 0 if ruled else 0.3 * rng.random(), heading)
        stroke(pen, path, rng.uniform(0.4, 1), rng.uniform(0.6, 2.5))
    height = fractal(rng, side, 2.3) * rng.uniform(2, 8)
    contours = np.exp(-(((height - height.round()) / (np.hypot(*np.gradient(height)) + 1e-3) / 0.6) ** 2))
    ink = np.maximum(seen(sheet), 0.6 * contours * (4 * fractal(rng, side, 2) - rng.uniform(0, 9)).clip(0, 1))
    paper = rng.uniform(0.7, 0.95) + rng.uniform(0.005, 0.04) * fractal(rng, side, rng.uniform(0.6, 1.5))
    return (paper * (1 - rng.uniform(0.5, 0.9) * ndimage.gaussian_filter(ink, rng.uniform(0.2, 0.7)))).clip(0.02, 1)


SCENERY: dict[str, Callable[[Rng, int], np.ndarray]] = {
    kind.__name__: kind for kind in (masonry, brushwork, clutter, chart)
}
