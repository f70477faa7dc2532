"""Scenes as each field's instrument makes them, each with its clean picture and a box that a user might draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from sample_data import specimens, stripes
from sample_data.backdrops import photograph
from sample_data.scenes import Stage, cloth, square_mark

PHOTOGRAPHS = ("coffee", "coins")
"""No network that weighs the lines was fitted on these."""


@dataclass(frozen=True)
class Made:
    image: np.ndarray
    clean: np.ndarray
    """With the same noise."""
    boxes: list[tuple[int, int, int, int]]
    gain: bool = False
    """The pattern multiplies, so errors count under the logarithm."""
    follow: bool = False
    axis: int | None = None
    """That which its lines run along, if it is made of rows or columns."""
    centre: tuple[float, float] | None = None
    """The (y, x) of its rings."""

    def improvement(self, cleaned: np.ndarray) -> float:
        """The decibels by which a result is nearer the clean picture than the image was, whatever its mean."""
        least = 0.05 * self.clean.min()
        image, ours, clean = (
            np.log(np.maximum(v, least)) if self.gain else v.astype(float) for v in (self.image, cleaned, self.clean)
        )
        return float(10 * np.log10(np.var(image - clean, (0, 1)).sum() / np.var(ours - clean, (0, 1)).sum()))


class Bench(Stage):
    """A `Stage` whose fields have no axis of channels."""

    def specimen(self, *names: str) -> np.ndarray:
        name = str(self.rng.choice(names))
        if name == "photograph":
            return 0.1 + 0.8 * self.backdrop.mean(2)
        return specimens.SPECIMENS[name](self.rng, self.side)

    def noisy(self, picture: np.ndarray, least: float, most: float) -> np.ndarray:
        return picture + self.rng.normal(0, least * (most / least) ** self.rng.random(), picture.shape)

    def counts(self, light: np.ndarray, least: float, most: float) -> np.ndarray:
        return 20.0 + self.rng.poisson(light.clip(0) * least * (most / least) ** self.rng.random())

    def box(self, picture: np.ndarray, fit: np.ndarray | float = 1.0, side: int = 0) -> tuple[int, int, int, int]:
        side = side or int(self.rng.integers(self.side // 6, self.side // 3.5))
        y, x = np.nonzero(square_mark(self.rng, picture, fit * np.ones_like(picture), side))
        return int(x[0]), int(y[0]), side, side

    def offsets(self, least: float, most: float) -> np.ndarray:
        return stripes.offsets(self.rng, self.side) * self.rng.uniform(least, most)

    def tone(self, angle: float, periods: float = 1) -> np.ndarray:
        return np.sin(self.wave(angle, 0, periods))[..., 0]


def lightsheet(b: Bench) -> Made:
    clean = b.counts(b.specimen("cells"), 2000, 20000)
    shadows = stripes.streaks(b.rng, b.side, b.side).T * b.rng.uniform(0.06, 0.2)
    return Made(clean * np.exp(shadows), clean, [b.box(clean)], gain=True, axis=1)


def curtain(b: Bench) -> Made:
    picture = b.specimen("pores")
    clean, streaks = b.noisy(picture, 0.005, 0.03), stripes.streaks(b.rng, b.side, b.side)
    return Made(clean + b.rng.uniform(0.03, 0.08) * streaks * (0.5 + picture), clean, [b.box(picture)], axis=0)


def sinogram(b: Bench) -> Made:
    clean = b.counts(b.specimen("sinogram"), 5000, 50000)
    image = clean * np.exp(b.offsets(0.01, 0.04))
    image[:, b.rng.integers(9, b.side - 9, 2)] = np.median(clean)
    return Made(image, clean, [b.box(clean, clean < 0.9 * clean.max())], gain=True, axis=0)


def pushbroom(b: Bench) -> Made:
    clean = b.counts(b.specimen("terrain"), 5000, 50000)
    return Made(clean * np.exp(b.offsets(0.015, 0.05)), clean, [b.box(clean)], gain=True, axis=0)


def infrared(b: Bench) -> Made:
    clean = 270 * b.noisy(b.specimen("facade", "photograph"), 0.004, 0.015)
    image, clean = ((part.clip(0, 255)).round() for part in (clean + b.offsets(4, 12), clean))
    return Made(image, clean, [b.box(clean, clean < 240)], axis=0)


def sky(b: Bench) -> Made:
    clean = b.counts(b.specimen("stars"), 200, 2000)
    clean[*b.rng.integers(b.side, size=(2, 40))] += 30000
    return Made(clean + b.offsets(0.4, 1.5)[:, None] * np.median(clean) ** 0.5, clean, [b.box(clean)], axis=1)


def common_mode(b: Bench) -> Made:
    clean = b.noisy(b.specimen("events") - 0.5, 0.005, 0.03)
    return Made(clean + b.offsets(0.03, 0.1)[:, None], clean, [b.box(clean)], axis=1)


def tilted(b: Bench) -> Made:
    """Stripes in a picture that was turned, or that fan out from a point beyond it."""
    picture, angle = b.specimen("pores", "terrain", "photograph"), b.rng.normal(0, 0.3)
    across = b.along(angle) / (1 + b.rng.choice([0, 2.5e-4]) * b.along(angle + np.pi / 2))
    line = ndimage.gaussian_filter1d(stripes.offsets(b.rng, 2 * b.side), 0.6)
    lines = np.interp(across[..., 0] + b.side, np.arange(len(line)), line) * b.rng.uniform(0.02, 0.06)
    return Made((clean := b.noisy(picture, 0.003, 0.02)) + lines, clean, [b.box(picture)])


def hum(b: Bench) -> Made:
    clean = b.noisy(b.specimen("photograph", "terrain", "facade"), 0.003, 0.02)
    waves = sum(b.rng.uniform(0.015, 0.05) * b.tone(b.angle(), k) for k in (0.6, *b.rng.uniform(1, 6, 2)))
    return Made(clean + waves, clean, [b.box(clean, side=b.side // 3)])


def grid_paper(b: Bench) -> Made:
    clean, angle, drift = b.noisy(b.specimen("writing"), 0.003, 0.02), b.rng.normal(0, 0.03), b.rng.choice([0, 0.7])
    spacing, light = b.rng.uniform(7, 13), np.ones(1)
    for turn in (0, np.pi / 2):
        place = b.along(angle + turn, drift)[..., 0] / spacing
        bold = place.round() % 5 == 0
        light = light * (
            1 - (0.15 + 0.2 * bold) * np.exp(-(((place - place.round()) * spacing / (0.8 + bold / 2)) ** 2))
        )
    return Made(clean * light, clean, [b.box(clean, ndimage.minimum_filter(clean, 5) > 0.7, b.side // 3)])


def canvas(b: Bench) -> Made:
    picture, (threads, _, cover) = b.specimen("photograph", "paint"), cloth(b)
    clean = b.noisy(picture, 0.003, 0.01)
    return Made(clean + threads[..., 0] * (0.3 + picture), clean, [b.box(picture, np.squeeze(cover))])


def fibres(b: Bench) -> Made:
    """Cores that were packed from a jumble, so that each patch lies its own way."""
    pitch = b.rng.uniform(4.5, 8)
    cores = b.rng.uniform(-10, b.side + 10, (int(1.155 * ((b.side + 20) / pitch) ** 2), 2))
    for _ in range(60):
        first, second = spatial.cKDTree(cores).query_pairs(1.1 * pitch, output_type="ndarray").T
        apart = (cores[first] - cores[second]) @ [1, 1j]
        push = 0.35 * apart * (1.1 * pitch / (abs(apart) + 1e-9) - 1)
        moves = [np.bincount(first, p, len(cores)) - np.bincount(second, p, len(cores)) for p in (push.real, push.imag)]
        cores = (cores + np.transpose(moves)).clip(-10, b.side + 10)
    distance = spatial.cKDTree(cores).query(np.moveaxis(np.indices((b.side,) * 2), 0, -1))[0]
    light = b.rng.uniform(0.1, 0.4) + np.exp(-((distance / pitch / b.rng.uniform(0.28, 0.4)) ** 2))
    picture = ndimage.gaussian_filter(b.specimen("pores", "photograph"), pitch / 3)
    clean = b.noisy(picture, 0.002, 0.008)
    return Made(clean + picture * (light / light.mean() - 1), clean, [b.box(picture, picture > 0.3)], follow=True)


def rings(b: Bench) -> Made:
    picture, centre = b.specimen("pores", "photograph"), b.rng.normal(0.5, 0.06, 2) * b.side
    radius = np.hypot(*(np.indices(picture.shape) - centre[:, None, None]))
    clean, line = b.noisy(picture, 0.004, 0.025), b.offsets(0.02, 0.06)
    image = clean + np.interp(radius, np.arange(len(line)), line)
    return Made(image, clean, [b.box(picture)], follow=True, centre=tuple(centre))


def receding(b: Bench) -> Made:
    picture, angle = b.specimen("terrain", "photograph"), b.angle()
    depth = 1 + (b.along(angle) * b.rng.uniform(0.2, 0.5) + b.along(angle + np.pi / 2) * b.rng.normal(0, 0.25)) / b.side
    phase = 2 * np.pi * (b.along(angle) / depth)[..., 0] / b.rng.uniform(7, 12)
    bars = b.rng.uniform(0.04, 0.1) * (np.sin(phase) + b.rng.uniform(0, 0.3) * np.cos(2 * phase))
    return Made((clean := b.noisy(picture, 0.003, 0.015)) + bars, clean, [b.box(picture)], follow=True)


def two_looks(b: Bench) -> Made:
    picture, angle, cover = b.specimen("facade", "photograph", "terrain"), b.angle(), b.edge(b.along(0, 15))[..., 0]
    both = cover * b.tone(angle) + (1 - cover) * b.tone(angle + b.rng.uniform(0.7, 2.4), b.rng.uniform(0.6, 1.6))
    boxes = [b.box(picture, cover), b.box(picture, 1 - cover, b.side // 8)]
    return Made((clean := b.noisy(picture, 0.003, 0.015)) + b.rng.uniform(0.04, 0.09) * both, clean, boxes)


def colour_moire(b: Bench) -> Made:
    y, x = b.rng.normal(0, 0.5, 2) * b.side
    radius = np.hypot(b.along(0, 3) - x, (b.along(np.pi / 2) - y) * b.rng.uniform(0.6, 1))
    phase = 2 * np.pi * radius * (1 + radius / b.side / 5) / b.rng.uniform(18, 40)
    clean = b.noisy(0.1 + 0.8 * b.backdrop, 0.003, 0.01)
    fringes = b.rng.uniform(0.04, 0.09) * np.sin(phase + 2 * np.pi / 3 * np.arange(3))
    return Made(clean + fringes, clean, [b.box(clean.mean(2), radius[..., 0] > b.side / 3, b.side // 4)], follow=True)


KINDS: dict[str, Callable[[Bench], Made]] = {
    kind.__name__: kind
    for kind in (
        *(lightsheet, curtain, sinogram, pushbroom, infrared, sky, common_mode, tilted),
        *(hum, grid_paper, canvas, fibres, rings, receding, two_looks, colour_moire),
    )
}


def made(kind: str, seed: int, side: int = 512) -> Made:
    rng = np.random.default_rng([seed, 100 + list(KINDS).index(kind)])
    return KINDS[kind](Bench(rng, photograph(rng.choice(PHOTOGRAPHS), rng, side), rng.uniform(5.5, 10)))
