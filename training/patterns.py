"""Further kinds of scene, so that the cascade meets more in training than the benchmark's nine."""

from functools import cache

import numpy as np
from scipy import ndimage, spatial

from refsep.numerics.tapers import hann_2d
from sample_data import instruments, printing, readout, scenes, stripes
from sample_data.scenes import Parts, Stage

MATERIALS = ["brick", "grass", "gravel"]
"""Photographs that serve as patterns."""


@cache
def picture(name: str) -> np.ndarray:
    from skimage import data

    return (np.atleast_3d(getattr(data, name)())[..., :3] / 255 * np.ones(3)).astype("f4")


def _cover(s: Stage) -> np.ndarray:
    choice = s.rng.random()
    if choice < 0.3:
        return np.ones((s.side, s.side, 1))
    if choice < 0.5:
        return s.disc(s.rng.uniform(0.25, 0.45))
    if choice < 0.7:
        return s.band(s.along(s.angle(), s.rng.uniform(0, 10)), s.rng.uniform(0.3, 0.7))
    return s.edge(s.side / 8 * (s.field(s.side / 7) + s.rng.uniform(0, 0.8)))


def _laid(s: Stage, texture: np.ndarray) -> Parts:
    """A texture on the backdrop: over part of it, fading here and there, and perhaps following its light."""
    cover, rest = _cover(s), s.backdrop
    contrast = 0.025 * 5 ** s.rng.random() * np.exp(s.rng.uniform(0, 0.6) ** 2 * s.field(s.rng.uniform(12, 70)))
    if s.rng.random() < 0.35:
        contrast = contrast * (s.rng.uniform(0.02, 0.8) + rest)
    if s.rng.random() < 0.25:
        rest = rest + cover * (ndimage.gaussian_filter(rest, 3, axes=(0, 1)) - rest + s.rng.normal(0, 0.1))
    return contrast * cover * (texture - texture.mean()) / texture.std(), rest, cover


def spectral(s: Stage) -> Parts:
    """A random field whose spectrum is a few blobs, from sharp to broad."""
    f = (np.fft.fftfreq(s.side) + 1j * np.fft.fftfreq(s.side)[:, None]) * s.period
    power, angle, width = 0, s.angle(), 0.015 * 25 ** s.rng.random()
    for blob in range(s.rng.integers(1, 6)):
        centre = np.exp(1j * (angle + s.rng.choice([0, np.pi / 2, s.angle()]))) * (
            s.rng.uniform(0.6, 2.2) if blob else 1
        )
        offset = (f - centre) / centre * np.exp(1j * s.rng.choice([0, np.pi / 2])) / width
        spread = offset.real**2 / s.rng.uniform(1, 4) + offset.imag**2 * s.rng.uniform(1, 6)
        power = power + s.rng.uniform(0.1 if blob else 1, 1) / (1 + spread) ** s.rng.uniform(1.8, 5)
    texture = np.fft.ifft2(np.fft.fft2(s.rng.normal(size=f.shape)) * np.sqrt(power)).real[..., None]
    texture /= texture.std()
    return _laid(s, np.tanh(texture * s.rng.uniform(0.1, 1) + s.rng.uniform(-0.4, 0.4)))


def tiled(s: Stage) -> Parts:
    """A fence, a mesh or a wallpaper: any motif, repeated along one direction or two."""
    angle = s.angle() if s.rng.random() < 0.7 else 0.0
    drift = s.rng.choice([0, 0, 0.5, 1.5, 4])
    u, v = (s.wave(angle, drift), s.wave(angle + s.rng.choice([np.pi / 2, np.pi / 3]), drift, s.rng.uniform(1, 1.5)))
    texture, both = np.cos(u), s.rng.random() < 0.55
    texture = texture + both * s.rng.uniform(0.4, 1) * np.cos(v)
    for i, j in s.rng.integers(-3, 4, (s.rng.integers(0, 5), 2)):
        texture = texture + s.rng.normal(0, 0.8) / (1 + i * i + j * j) ** 0.5 * np.cos(
            i * u + j * both * v + 6 * s.rng.random()
        )
    texture = np.tanh(s.rng.choice([0.1, 0.1, 1, 2.5]) * (texture + s.rng.uniform(-0.7, 0.7)))
    return _laid(s, ndimage.gaussian_filter(texture, s.rng.uniform(0, 0.07) * s.period, axes=(0, 1)))


def rivals(s: Stage) -> Parts:
    """A tone among close look-alikes, which cross it or take its place."""
    angle, cover, fit = s.angle(), _cover(s), 1.0
    contrast, rest = 0.03 * 5 ** s.rng.random(), s.backdrop * s.rng.uniform(0, 1)
    for _ in range(s.rng.integers(1, 4)):
        turn, periods = s.rng.uniform(0.3, np.pi - 0.3), 1.0
        if s.rng.random() < 0.5:
            turn, periods = s.rng.choice([0, s.angle()]), s.rng.uniform(1.3, 2.2) ** s.rng.choice([-1, 1])
        half = s.edge(s.along(s.angle()) * s.rng.choice([-1, 1]) - s.rng.uniform(-0.1, 0.2) * s.side)
        theirs = [s.disc(s.rng.uniform(0.12, 0.3)), 1 - cover, half][s.rng.integers(3)]
        if (cover * fit * (1 - theirs)).mean() < 0.12:
            continue
        if s.period * periods > 2:
            rest = rest + contrast * s.rng.uniform(0.5, 1.6) * theirs * np.sin(s.wave(angle + turn, 0.5, periods))
            fit = fit * (1 - theirs)
    return contrast * cover * np.sin(s.wave(angle, s.rng.choice([0, 0, 1, 2]))), rest, cover * fit


def garment(s: Stage) -> Parts:
    """Bold stripes on cloth that bends and folds."""
    phase = s.wave(s.angle(), s.rng.uniform(2, 7)) + s.rng.uniform(0, 1.2) * s.field(s.rng.uniform(8, 20))
    fold = s.edge(s.side / 8 * s.field(s.side / 8))
    stripes = np.sin(phase) * (1 - fold) + np.sin(phase + s.rng.uniform(0, 3)) * fold
    pattern, rest, cover = _laid(s, stripes)
    return pattern * s.rng.uniform(1, 2), rest, cover


def receding(s: Stage) -> Parts:
    """Railings, a fence or blinds in perspective: bold bars that crowd together with distance."""
    angle, nearness = (
        s.angle() if s.rng.random() < 0.5 else 0.0,
        s.rng.uniform(0.15, 0.6) / s.side * s.rng.choice([-1, 1]),
    )
    phase = 2 * np.pi * np.expm1(nearness * s.along(angle, s.rng.choice([0, 0.5]))) / nearness / max(s.period, 3.5)
    bars = np.tanh(s.rng.uniform(0.5, 3) * (np.cos(phase) + s.rng.uniform(0, 0.6)))
    bars = ndimage.gaussian_filter(bars, 0.4, axes=(0, 1))
    cover = s.band(s.along(angle + np.pi / 2 + s.rng.normal(0, 0.15), 2), s.rng.uniform(0.15, 0.6))
    contrast = s.rng.uniform(0.04, 0.2) * np.exp(s.rng.uniform(0, 0.4) * s.field(s.rng.uniform(6, 40)))
    rest = s.backdrop + cover * s.rng.random() * (s.rng.random() - s.backdrop)
    return contrast * cover * (bars - bars.mean()), rest, cover


def scratches(s: Stage) -> Parts:
    """Sparse, nearly parallel marks of a knife or a polisher."""
    angle, texture = s.angle() if s.rng.random() < 0.4 else s.rng.normal(0, 0.05), np.zeros(1)
    for _ in range(s.rng.integers(1, 5)):
        across = s.along(angle + s.rng.normal(0, 0.02), s.rng.choice([0, 0.7]))
        lines = s.profile(across, s.period * s.rng.uniform(0.08, 0.2), s.period * s.rng.uniform(0.4, 2))
        texture = texture + lines * abs(lines) ** s.rng.uniform(0, 1.2) * np.exp(s.rng.uniform(0, 0.6) * s.field(50))
    pattern, rest, cover = _laid(s, texture)
    return 0.6 * pattern, rest, cover


def section(s: Stage) -> Parts:
    """A dense seismic section: uneven reflectors that bend, with other dips across them or in their place."""

    def family(angle: float) -> np.ndarray:
        across, fine = s.along(angle, s.rng.uniform(0.5, 4.5)), s.period * s.rng.uniform(0.15, 0.23)
        beds = s.profile(across, fine, fine * s.rng.uniform(1.2, 2.5)) * np.exp(
            s.rng.uniform(0, 0.7) * s.profile(across, 10, 80)
        )
        broken = s.rng.uniform(0, 0.5) * s.profile(across, fine, 1.4 * fine) * s.field(s.period * s.rng.uniform(1, 4))
        return 0.08 * (beds + broken) * np.exp(s.rng.uniform(0, 0.5) * s.field(40))

    angle, cover, fit = np.pi / 2 + s.rng.normal(0, 0.15), _cover(s), 1.0
    rest = 0.5 + 0 * s.backdrop + 0.02 * s.rng.random() ** 2 * s.field(s.period / 6)
    for _ in range(s.rng.integers(1, 4)):
        turned = angle + s.rng.uniform(0.35, 1.4) * s.rng.choice([-1, 1])
        theirs = 1 - cover if s.rng.random() < 0.4 else s.band(s.along(turned, 5), s.rng.uniform(0.08, 0.35))
        rest, fit = rest + family(turned) * theirs * s.rng.uniform(0.4, 1.4), fit * (1 - theirs)
    return family(angle) * cover, rest, cover * fit


def intruded(s: Stage) -> Parts:
    """A section in which salt or a slump has taken the beds' place. Its broken arcs lie every way, and are no beds."""
    beds, rest, fit = section(s)
    body, arcs = s.disc(s.rng.uniform(0.15, 0.35)), 0 * beds
    for turn in s.rng.uniform(-1.2, 1.2, 4):
        fine = s.period * s.rng.uniform(0.15, 0.4)
        across = s.along(np.pi / 2 + turn, 2) + s.period * s.field(s.period * s.rng.uniform(1.5, 4))
        arcs += s.profile(across, fine, 2 * fine) * s.field(s.period * s.rng.uniform(1, 3))
    return beds * (1 - body), rest + s.rng.uniform(0.02, 0.08) * body * arcs, fit * (1 - body)


def material(s: Stage) -> Parts:
    """A photograph of brick, grass or gravel, squeezed and less its own shading."""
    return photographed([picture(s.rng.choice(MATERIALS))[..., 0]], s)


def _regularity(source: np.ndarray) -> float:
    """How far a grey picture's spectrum is from a smooth one that is the same in every direction."""
    power = abs(np.fft.rfft2(source[:384, :384] * hann_2d((384, 384), 1))) ** 2
    ring = (384 * np.hypot(np.fft.fftfreq(384)[:, None], np.fft.rfftfreq(384))).astype(int)
    ratios = power / (ndimage.mean(power, ring, np.arange(ring.max() + 1))[ring] + 1e-9)
    return float((ratios[(ring > 12) & (ring < 120)] ** 2).mean())


def photographed(sources: list[np.ndarray], s: Stage) -> Parts:
    """The most regular of some grey photographs of materials, squeezed and less its own shading."""
    source = max(sources, key=_regularity)
    zoom, angle = s.rng.uniform(1, 2.5) * 7 / s.period, s.angle()
    steps = np.array([zoom, zoom * s.rng.choice([1, 0.5, 0.2])]).clip(max=3)
    y, x = (s.along(angle + turn)[..., 0] * step + 256 for turn, step in zip((0, np.pi / 2), steps, strict=True))
    texture = ndimage.map_coordinates(ndimage.gaussian_filter(source, 0.3 * steps), [y, x], order=1, mode="mirror")
    return _laid(s, (texture - ndimage.gaussian_filter(texture, s.period * s.rng.uniform(0.4, 1)))[..., None])


def fabric(s: Stage) -> Parts:
    """Twill, herringbone or basketwork, of uneven threads."""
    angle, rough = s.angle() if s.rng.random() < 0.5 else s.rng.normal(0, 0.02), s.rng.uniform(0.1, 0.9)
    u, v = (
        s.wave(angle + turn, s.rng.uniform(0, 2), periods) + rough * s.field(s.period * s.rng.uniform(0.6, 3))
        for turn, periods in ((0, 1), (np.pi / 2, s.rng.uniform(1, 1.8)))
    )
    zigzag = s.rng.uniform(2, 6) * np.arccos(np.cos(v / 6)) if s.rng.random() < 0.4 else v / 2
    over = np.tanh(2 * np.cos(u / s.rng.choice([1, 2]) + zigzag))
    warp, weft = (
        (np.cos(t) + s.rng.uniform(0, 0.7) * s.profile(t, 2, 20)) * (1 + rough / 2 * s.field(s.period)) for t in (u, v)
    )
    texture = (1 + over) * warp + (1 - over) * weft * s.rng.uniform(0.3, 1) + s.rng.uniform(0, 1.5) * over
    texture = texture + s.rng.uniform(0.1, 1) * (s.field(s.period / 10) + 0.6 * s.field(s.period / 3))
    return _laid(s, texture - ndimage.gaussian_filter(texture, s.period * s.rng.uniform(0.6, 1.3), axes=(0, 1)))


def grains(s: Stage) -> Parts:
    """Two grains of one bold lattice, a little turned from each other."""
    angle, cover = s.angle(), s.edge(s.along(2 * s.angle(), 12) + 0.05 * s.side)
    count, sizes, bend = s.rng.choice([2, 3]), s.rng.uniform(0.4, 1, 3), s.rng.uniform(0, 0.25)

    def lattice(turn: float) -> np.ndarray:
        waves = np.sum([sizes[k] * np.cos(s.wave(turn + k * np.pi / count, 0.5)) for k in range(count)], 0)
        waves = waves + bend * waves**2
        return (waves - waves.mean()) * np.exp(0.15 * s.field(30))

    contrast, other = (0.04 * 5 ** s.rng.random(), lattice(angle + s.rng.uniform(0.2, 0.5) * s.rng.choice([-1, 1])))
    rest = (
        s.backdrop * s.rng.uniform(0, 0.6)
        + contrast * other * (1 - cover)
        + 0.03 * s.rng.random() * s.field(s.period / 5)
    )
    return contrast * lattice(angle) * cover, rest, cover


def linen(s: Stage) -> Parts:
    """Coarse cloth as a camera sees it: a relief of uneven, hairy threads under a slanting light, partly filled in."""
    angle = s.angle() if s.rng.random() < 0.3 else s.rng.choice([0, np.pi / 2]) + s.rng.normal(0, 0.03)
    wild, period, turns = 0.12 * 6 ** s.rng.random(), max(s.period, 3), []
    for turn, periods in ((0, period / s.period), (np.pi / 2, period / s.period * s.rng.uniform(0.7, 1.5))):
        even = s.wave(angle + turn, s.rng.uniform(0.5, 3), periods)
        turns.append(even + 1.5 * wild * s.profile(even / 2, 2, 12) + wild * s.field(period * s.rng.uniform(0.6, 2.5)))
    over, heights = np.cos(turns[0] / 2) * np.cos(turns[1] / 2), []
    tones: list[np.ndarray] = []
    for own, other, sign in ((*turns, 1), (*turns[::-1], -1)):
        place = [own / (2 * np.pi), other / (2 * np.pi) / s.rng.uniform(2, 12)]
        slubs, tone = (
            ndimage.map_coordinates(s.rng.normal(size=(96, 96)), place, order=1, mode="grid-wrap") for _ in range(2)
        )
        round_ = abs(np.cos(own / 2)) ** s.rng.uniform(0.5, 2) * np.exp(0.6 * wild * slubs)
        heights.append(round_ * (1 + sign * s.rng.uniform(0.1, 0.8) * over) * (s.rng.uniform(0.3, 1) if tones else 1))
        tones.append(tone)
    relief = np.maximum(*heights) + 0.15 * wild * s.field(period / 7)
    slopes, lamp = np.gradient(relief, axis=(0, 1)), s.rng.normal(0, 0.25 * period * s.rng.random(), 2)
    lit = np.tanh(relief + lamp[0] * slopes[0] + lamp[1] * slopes[1] - s.rng.uniform(0, 0.8))
    lit = ndimage.gaussian_filter(lit + 0.2 * wild * np.where(heights[0] > heights[1], *tones), 0.5, axes=(0, 1))
    lit = lit + lit.std() * s.rng.uniform(0.05, 0.4) * s.field(0.4)
    lit = lit - ndimage.gaussian_filter(lit, period * s.rng.uniform(0.6, 1.6), axes=(0, 1))
    return _laid(s, lit * np.exp(s.rng.uniform(0, 0.4) * s.field(period * s.rng.uniform(1.5, 5))))


def cores(s: Stage) -> Parts:
    """One patch of a fibre bundle: a honeycomb of unequal cores, which takes much of the light."""
    angle, shaken = s.angle(), s.rng.uniform(0.05, 0.6)
    u, v = (s.wave(angle + turn, 1.5) + shaken * s.field(s.period) for turn in (0, np.pi / 3))
    light = np.exp(s.rng.uniform(0.1, 0.4) * (np.cos(u) + np.cos(v) + np.cos(u - v)))
    light = (light - light.min()) * (1 + s.rng.uniform(0, 0.25) * s.field(s.period / 3))
    light = light / ndimage.gaussian_filter(light, s.period, axes=(0, 1)) - 1
    rest = 0.08 + ndimage.gaussian_filter(s.backdrop, s.period * s.rng.uniform(0, 0.3), axes=(0, 1))
    return s.rng.uniform(0.15, 0.6) * light * rest, rest, 1.0


def patchwork(s: Stage) -> Parts:
    """A whole fibre bundle: patches of honeycomb, small and large, each lying its own way."""
    places = np.dstack([s.along(angle, 4)[..., 0] for angle in (0, np.pi / 2)])
    seeds = s.rng.uniform(-0.55, 0.55, (int(20 * 12 ** s.rng.random()), 2)) * s.side + places.mean((0, 1))
    patch, shaken = spatial.KDTree(seeds).query(places)[1][..., None], s.rng.uniform(0, 0.5)
    angle, first, second = s.rng.uniform(0, 2 * np.pi, (3, len(seeds)))[:, patch]
    step = 2 * np.pi / max(s.period, 3.2) * (places[..., :1] + 1j * places[..., 1:])
    u, v = ((step * np.exp(1j * (angle + turn))).real + shaken * s.field(s.period) for turn in (0, np.pi / 3))
    light = np.exp(s.rng.uniform(0.1, 0.7) * (np.cos(u + first) + np.cos(v + second) + np.cos(u + first - v - second)))
    light = ndimage.gaussian_filter(light * (1 + s.rng.uniform(0, 0.2) * s.field(s.period / 3)), 0.5, axes=(0, 1))
    light = light / ndimage.gaussian_filter(light, s.period, axes=(0, 1)) - 1
    rest = 0.05 + ndimage.gaussian_filter(s.backdrop, s.period * s.rng.uniform(0, 0.35), axes=(0, 1))
    return s.rng.uniform(0.2, 0.9) * light * rest, rest, 1.0


def columns(s: Stage) -> Parts:
    """Any of the stripes that instruments leave."""
    lines = stripes.any_kind(s.rng, s.side, s.side)[..., None]
    return 0.01 * 8 ** s.rng.random() * lines * (0.1 + 2 * s.backdrop if s.rng.random() < 0.3 else 1), s.backdrop, 1.0


def streaks(s: Stage) -> Parts:
    """Stripes that start and fade, or waver."""
    lines = (stripes.streaks if s.rng.random() < 0.7 else stripes.wavering)(s.rng, s.side, s.side)[..., None]
    return s.rng.uniform(0.02, 0.08) * lines * (0.5 + s.backdrop if s.rng.random() < 0.5 else 1), s.backdrop, 1.0


def paper(s: Stage) -> Parts:
    """Fine and bold rules on a sheet that does not lie flat."""
    angle, spacing, drift = s.rng.normal(0, 0.04), max(s.period, 4) * s.rng.uniform(1, 1.4), s.rng.uniform(0, 1.5)
    depth, width, bolder = s.rng.uniform(0.06, 0.3), s.rng.uniform(0.6, 1.2), s.rng.choice([0, s.rng.uniform(0.5, 1.6)])
    light, every = np.ones(1), s.rng.choice([4, 5, 5, 5, 10])
    for turn in (0, np.pi / 2)[: s.rng.choice([1, 2, 2])]:
        place = s.along(angle + turn, drift) / spacing + every * s.rng.random()
        bold = 1 + bolder * (place.round() % every == 0)
        light = light * (1 - depth * bold * np.exp(-(((place - place.round()) * spacing / width) ** 2) / bold))
    rest = 0.25 + 0.7 * s.backdrop
    return (light / light.mean() - 1) * (rest if s.rng.random() < 0.5 else 0.7), rest, 1.0


def printed(s: Stage) -> Parts:
    """A halftone, from its dots and through a scanner."""
    image, clean = printing.halftone(s.rng, s.backdrop, s.period)
    return image - clean, clean, 1.1 - 2 * abs(s.backdrop.mean(2, keepdims=True).clip(0, 1) - 0.5)


def interference(s: Stage) -> Parts:
    """Hum that was picked up while the rows were read."""
    return 0.01 * 8 ** s.rng.random() * readout.hum(s.rng, s.side, s.side, s.period)[..., None], s.backdrop, 1.0


LASTING = (columns, streaks, paper, instruments.shadows, instruments.hum, scenes.curtain, scenes.scanlines, scratches)
"""In these, `separate` may find lines or waves before its cascade starts."""
FOLLOWED = (patchwork,)
"""These are marked as `--follow` marks a cell: all over."""
_ONCE = (spectral, receding, garment, scratches, material, grains, scenes.gratings, scenes.weave, scenes.halftone)
_TWICE = (tiled, rivals, rivals, scenes.gratings, section, fabric, streaks, paper)
KINDS = [
    *scenes.KINDS.values(),
    *_ONCE,
    *_TWICE * 2,
    *[linen] * 3,
    cores,
    columns,
    instruments.shadows,
    instruments.hum,
    *FOLLOWED * 4,
    *[printed] * 3,
    interference,
]
BY_NAME = {kind.__name__: kind for kind in (*KINDS, intruded)}
