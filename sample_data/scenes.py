"""Scenes with a known pattern. The seed draws the period, direction, contrast, noise, backdrop and mark."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sample_data.backdrops import PHOTOGRAPHS, field, painting, photograph


@dataclass(frozen=True)
class Scene:
    image: np.ndarray
    mask: np.ndarray
    pattern: np.ndarray
    period: float


@dataclass(frozen=True)
class Stage:
    """What every kind of scene draws on. Fields are (rows, cols, 1), and the backdrop has its channels."""

    rng: np.random.Generator
    backdrop: np.ndarray
    period: float

    @property
    def side(self) -> int:
        return len(self.backdrop)

    def field(self, length: float) -> np.ndarray:
        return field(self.rng, (self.side, self.side), length)[..., None]

    def angle(self) -> float:
        return self.rng.uniform(0, np.pi)

    def along(self, angle: float, drift: float = 0) -> np.ndarray:
        """Distance from the centre in one direction, warped by about `drift` pixels."""
        y, x = np.mgrid[: self.side, : self.side][..., None] - self.side / 2
        return x * np.cos(angle) + y * np.sin(angle) + (drift * self.field(self.side / 8) if drift else 0)

    def wave(self, angle: float, drift: float = 0, periods: float = 1) -> np.ndarray:
        return 2 * np.pi * (self.along(angle, drift) / (self.period * periods) + self.rng.random())

    def edge(self, depth: np.ndarray) -> np.ndarray:
        return np.clip(0.5 + depth / self.rng.uniform(1, 12), 0, 1)

    def disc(self, radius: float) -> np.ndarray:
        y, x = self.rng.uniform(-0.22, 0.22, 2) * self.side
        return self.edge(radius * self.side - np.hypot(self.along(0) - x, self.along(np.pi / 2) - y))

    def band(self, across: np.ndarray, width: float) -> np.ndarray:
        return self.edge(width * self.side / 2 - abs(across - self.rng.uniform(-0.15, 0.15) * self.side))

    def profile(self, across: np.ndarray, fine: float, coarse: float) -> np.ndarray:
        """A random function of one coordinate, with detail between two lengths."""
        noise = self.rng.normal(size=16 * self.side)
        line = ndimage.gaussian_filter1d(noise, 4 * fine) - ndimage.gaussian_filter1d(noise, 4 * coarse)
        return ndimage.map_coordinates(line / line.std(), [4 * across + 8 * self.side], mode="wrap")


Parts = tuple[np.ndarray, np.ndarray, np.ndarray | float]
"""The pattern, the rest, and how fit each pixel is to be marked."""


def families(s: Stage) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Three families of seismic layers that cross, from the flattest; and where each lies."""
    beds, covers = [], []
    dips = s.rng.uniform(-0.15, 0.15), s.rng.uniform(0.4, 0.9), -s.rng.uniform(1.1, 1.5)
    for dip, width in zip(dips, (0.6, 0.22, 0.2), strict=True):
        across = s.along(np.pi / 2 + dip, s.rng.uniform(1, 4))
        covers.append(s.band(across, width))
        fine = s.period * s.rng.uniform(0.17, 0.22)
        beds.append(0.09 * s.profile(across, fine, 1.3 * fine) * covers[-1] * (1 + 0.15 * s.field(60)))
    return beds, covers


def layers(s: Stage) -> Parts:
    """A seismic section, in which the flattest family is marked."""
    beds, covers = families(s)
    return beds[0], 0.5 + beds[1] + beds[2] + 0 * s.backdrop, covers[0] * (1 - covers[1]) * (1 - covers[2])


def gratings(s: Stage) -> Parts:
    """A grating in a disc, crossed by look-alikes of another direction and of another period."""
    angle, contrast = s.angle(), s.rng.uniform(0.04, 0.12)
    covers = s.disc(0.33), s.disc(0.24), s.disc(0.18)
    turned = np.sin(s.wave(angle + s.rng.uniform(0.5, 1.5))) * covers[1]
    coarser = np.sin(s.wave(angle, periods=s.rng.uniform(1.4, 1.8))) * covers[2]
    pattern = contrast * np.sin(s.wave(angle, s.rng.uniform(0, 1))) * covers[0]
    rest = 0.2 + 0.6 * s.backdrop + contrast * (turned + coarser)
    return pattern, rest, covers[0] * (1 - covers[1]) * (1 - covers[2])


def weave(s: Stage) -> Parts:
    """Canvas: wandering threads of uneven thickness, stronger under bright paint."""
    angle, drift = s.angle(), s.rng.uniform(0.5, 2.5)
    warp, weft = s.wave(angle, drift), s.wave(angle + np.pi / 2, drift, s.rng.uniform(1, 1.3))
    uneven = s.rng.uniform(0, 0.25)
    threads = sum(np.cos(t) * (1 + uneven * s.profile(t, 3, 30)) for t in (warp, weft))
    threads = threads + s.rng.uniform(0, 0.8) * np.cos(warp) * np.cos(weft)
    return s.rng.uniform(0.03, 0.1) * threads * (0.4 + s.backdrop), 0.1 + 0.8 * s.backdrop, 1.0


def halftone(s: Stage) -> Parts:
    """A thresholded dot screen, at another angle for each ink, softened by the scanner."""
    tone, angle, inks = 0.08 + 0.84 * s.backdrop, s.angle(), []
    for ink in range(tone.shape[2]):
        u, v = s.wave(angle + ink * np.pi / 6), s.wave(angle + ink * np.pi / 6 + np.pi / 2)
        step = 2 * np.pi / s.period / 3
        screens = [np.cos(u + i * step) + np.cos(v + j * step) for i, j in np.ndindex(3, 3)]
        level = np.interp(tone[..., [ink]], np.linspace(0, 1, 65), np.quantile(screens[0], np.linspace(0, 1, 65)))
        inks.append(np.mean([screen < level for screen in screens], 0))
    softness = s.rng.uniform(0.05, 0.12) * s.period
    printed, tone = (ndimage.gaussian_filter(a, softness, axes=(0, 1)) for a in (np.dstack(inks), tone))
    return printed - tone, tone, 1 - abs(tone.mean(2, keepdims=True) - 0.5)


def curtain(s: Stage) -> Parts:
    """Streaks of every width, as an ion beam or a light sheet leaves them."""
    angle, length = s.rng.normal(0, 0.15), s.rng.uniform(0.15, 0.6) * s.side
    across, down = s.along(angle), s.along(angle + np.pi / 2)
    weights = [np.exp(-((down - at) ** 2) / length**2) for at in np.arange(-s.side, s.side, length)]
    streaks = sum(w * s.profile(across, s.period / 10, s.period * 1.2) for w in weights)
    return s.rng.uniform(0.03, 0.08) * streaks / streaks.std(), 0.1 + 0.8 * s.backdrop, 1.0


def cloth(s: Stage) -> Parts:
    """Rough fabric over part of the picture: ragged threads and fuzz, with a broad spectrum."""
    angle = s.angle()
    warp, weft = (
        s.wave(angle + turn, 2) + s.rng.uniform(0.4, 1) * s.field(s.period * s.rng.uniform(0.7, 2))
        for turn in (0, np.pi / 2)
    )
    threads = np.maximum(np.cos(warp) * (1 + 0.4 * s.field(s.period / 2)), np.cos(weft))
    rough = threads + s.rng.uniform(0.1, 0.4) * s.field(s.period / 10)
    rough = rough - ndimage.gaussian_filter(rough, s.period, axes=(0, 1))
    cover = s.edge(s.along(2 * s.angle()) + 0.15 * s.side)
    return s.rng.uniform(0.04, 0.09) * rough / rough.std() * cover, 0.2 + 0.6 * s.backdrop, cover


def scanlines(s: Stage) -> Parts:
    """A bank of detectors, each with its own offset, swept down the picture."""
    offsets = s.rng.normal(size=round(s.period))
    rows = np.resize(offsets - offsets.mean(), s.side) + s.rng.uniform(0, 0.5) * s.rng.normal(size=s.side)
    lines = (rows - ndimage.gaussian_filter1d(rows, s.period))[:, None, None]
    return s.rng.uniform(0.02, 0.06) * lines / lines.std() * (1 + 0.2 * s.field(80)), s.backdrop, 1.0


def ripples(s: Stage) -> Parts:
    """Stripes on a draped garment: they curve, crowd and fade."""
    phase, cover = s.wave(s.angle(), s.rng.uniform(5, 11)), s.disc(0.42)
    stripes = np.sin(phase) + s.rng.uniform(0, 0.3) * np.cos(2 * phase)
    contrast = s.rng.uniform(0.05, 0.12) * np.exp(0.3 * s.field(40))
    return contrast * stripes * cover, 0.15 + 0.7 * s.backdrop, cover


def lattice(s: Stage) -> Parts:
    """One grain of a crystal beside another, under a microscope's speckle."""
    angle, cover = s.angle(), s.edge(s.along(2 * s.angle(), 12) + 0.05 * s.side)
    first, second = (
        sum(s.rng.uniform(0.03, 0.08) * np.cos(s.wave(turn + k * np.pi / 3, 0.5)) for k in range(3))
        for turn in (angle, angle + s.rng.uniform(0.3, 0.7))
    )
    rest = 0.4 + 0.2 * s.backdrop + second * (1 - cover) + 0.02 * s.field(s.period / 5)
    return first * cover * (1 + 0.25 * s.field(30)), rest, cover


KINDS: dict[str, Callable[[Stage], Parts]] = {
    kind.__name__: kind for kind in (layers, gratings, weave, halftone, curtain, cloth, scanlines, ripples, lattice)
}


def scene(
    kind: str,
    seed: int,
    *,
    side: int = 512,
    period: float | None = None,
    mark: int | None = None,
    colour: bool = False,
    painted: bool = False,
) -> Scene:
    """One scene in float32, with a square mark. Unless it is `painted`, most backdrops are photographs."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    drawn_period, drawn_mark = 4.5 * 2.8 ** rng.random(), int(rng.integers(48, 112))
    choice = rng.integers(len(PHOTOGRAPHS) + 1)
    if painted or choice == len(PHOTOGRAPHS):
        backdrop = painting(rng, side)
    else:
        backdrop = photograph(PHOTOGRAPHS[choice], rng, side)
    stage = Stage(rng, backdrop if colour else backdrop.mean(2, keepdims=True), period or drawn_period)
    pattern, rest, fit = KINDS[kind](stage)
    image = pattern + rest + rng.normal(0, 0.002 * 7 ** rng.random(), rest.shape)
    mask = square_mark(rng, rest.mean(2), (fit * np.ones_like(rest))[..., 0], mark or min(drawn_mark, side // 3))
    image, pattern = (np.broadcast_to(a, image.shape).astype("f4").squeeze() for a in (image, pattern))
    return Scene(image, mask, pattern, stage.period)


def square_mark(rng: np.random.Generator, rest: np.ndarray, fit: np.ndarray, side: int) -> np.ndarray:
    """A square where the pattern is alone and the picture fairly calm, as a person would choose it."""
    busy = abs(rest - ndimage.gaussian_filter(rest, 4))
    squares = [np.s_[y : y + side, x : x + side] for y, x in rng.integers(len(rest) - side, size=(300, 2))]
    squares.sort(key=lambda square: -round(20 * fit[square].mean()))
    best = round(20 * fit[squares[0]].mean())
    good = [square for square in squares[:4] if round(20 * fit[square].mean()) == best]
    mask = np.zeros(rest.shape, bool)
    mask[min(good, key=lambda square: busy[square].mean())] = True
    return mask
