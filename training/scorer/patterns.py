"""Patterns of every kind that `--kind` names, from faint to overwhelming, laid on a picture."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from refsep.numerics.filters import blur
from sample_data import instruments, milling, printing, readout, reconstruction, scenes, sounder, stationery, stripes
from sample_data.scenes import Stage
from training import patterns


class Laid(NamedTuple):
    """Arrays are (side, side, channels), or broadcast to that."""

    pattern: np.ndarray
    clean: np.ndarray
    kinds: tuple[str, ...]
    """The values of `--kind` that describe it."""
    fit: np.ndarray | float = 1.0
    """How fit each pixel is to be marked."""
    turns: bool = False
    """It is a case for `--follow`."""
    has_rivals: bool = False
    """The picture holds other patterns, so only a mark can say which is meant."""


def contrast(s: Stage, least: float = 0.12, most: float = 8) -> float:
    """Between these multiples of the picture's usual detail."""
    grey = s.backdrop.mean(2).astype("f4")
    usual = float(np.sqrt(np.quantile(blur((grey - blur(grey, 3)) ** 2, 4)[::4, ::4], 0.6))) + 0.005
    return float(min(usual * least * (most / least) ** s.rng.beta(1.6, 1.6), 0.3))


def _mixed(s: Stage, pattern: np.ndarray, gains: float) -> np.ndarray:
    """It adds, or with this chance follows the light: wholly, or now and then in part."""
    if s.backdrop.shape[2] > 1 and s.rng.random() < 0.4:
        pattern = pattern * s.rng.uniform(0.2, 1.3, 3)
    if s.rng.random() >= gains:
        return pattern
    usual, share = float(np.median(s.backdrop)) + 0.02, 1 if s.rng.random() < 0.85 else s.rng.random()
    return share * s.backdrop * np.expm1((pattern / usual).clip(-1.5, 1.2)) + (1 - share) * pattern


def _warped(s: Stage, lines: np.ndarray, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """(samples, lines) of stripes, drawn at each pixel's place along them, from 0 to 1, and across them."""
    lines = ndimage.gaussian_filter1d(lines, s.rng.uniform(0.4, 0.8))
    places = [along[..., 0] * (len(lines) - 1), across[..., 0] - across.min()]
    drawn = ndimage.map_coordinates(lines, places, order=1, mode="mirror")[..., None]
    return np.asarray(drawn / drawn.std())


def _unit(values: np.ndarray) -> np.ndarray:
    return np.asarray((values - values.min()) / np.ptp(values))


def detector(s: Stage) -> Laid:
    """Down the columns. Half of all scenes are transposed later."""
    lines = stripes.any_kind(s.rng, s.side, s.side)[..., None]
    if s.backdrop.shape[2] > 1 and s.rng.random() < 0.3:
        lines = np.dstack([np.roll(lines, 37 * k, 1) for k in range(3)])
    cover = (3 * s.field(s.side / 6) + 1.5).clip(0, 1) if s.rng.random() < 0.08 else np.ones((1, 1, 1))
    return Laid(_mixed(s, contrast(s) * lines * cover, 0.5), s.backdrop, ("columns", "stripes"), cover)


def faint_lines(s: Stage) -> Laid:
    """Whole columns that are lost in the picture's detail, and show only by their length."""
    lines = stripes.offsets(s.rng, s.side)[None, :, None]
    return Laid(_mixed(s, contrast(s, 0.12, 0.8) * lines, 0.6), s.backdrop, ("columns", "stripes"))


def bad_lines(s: Stage) -> Laid:
    """A few glaring columns, and little else."""
    lines = stripes.lone(s.rng, s.side)[None, :, None] * np.exp(0.3 * s.rng.random() * s.field(s.side / 10))
    return Laid(_mixed(s, contrast(s, 0.1, 3) * lines, 0.5), s.backdrop, ("columns", "stripes"))


def pulse(s: Stage) -> Laid:
    profile = stripes.ringing(s.rng, s.side)
    lines = np.tile(profile, (s.side, 1))[..., None] * contrast(s, 0.5, 8) * 12 ** s.rng.random()
    if s.rng.random() < 0.5:
        lines = _warped(s, lines[:1, :, 0], 0 * s.along(0), s.along(0, s.rng.uniform(0.05, 0.8))) * lines.std()
    near = ndimage.gaussian_filter1d(abs(profile), 20)
    return Laid(lines, s.backdrop, ("columns", "stripes"), (near / near.max())[None, :, None])


def leaning(s: Stage) -> Laid:
    """Stripes at any angle, or at hardly any; perhaps in a fan, or a little bent."""
    slight = s.rng.random() < 0.4
    angle = s.rng.normal(0, 0.008) if slight else s.rng.uniform(0.12, np.pi / 2 - 0.12) * s.rng.choice([-1, 1])
    fan = 0 if slight else s.rng.choice([0, 0, 0.08, 0.5]) * s.rng.uniform(-1, 1)
    down = s.along(angle + np.pi / 2)
    across = s.along(angle, s.rng.choice([0, 0, 0.5])) / (1 + fan * down / s.side)
    lines = _warped(s, stripes.any_kind(s.rng, 256, int(np.ptp(across)) + 9), _unit(down), across)
    kinds = ("stripes", "columns")[: 1 + slight]
    return Laid(_mixed(s, contrast(s, 0.25) * lines, 0.4), s.backdrop, kinds, turns=abs(fan) > 0.12)


def rings(s: Stage) -> Laid:
    y, x = s.rng.normal(0, s.rng.choice([0.002, 0.02, 0.15]), 2) * s.side
    places = s.along(0) - x + 1j * (s.along(np.pi / 2) - y)
    radius, count = abs(places) + s.rng.choice([0, 0, 0.4]) * s.field(50), s.side + 60
    whole = stripes.offsets(s.rng, count)[None] if s.rng.random() < 0.7 else stripes.any_kind(s.rng, 256, count)
    lines = _warped(s, whole, _unit(np.angle(places) % (np.pi * s.rng.choice([1, 2]))), radius)
    lines = lines * (0.1 + radius.clip(0) / s.side) ** -s.rng.uniform(0, 0.7)
    return Laid(contrast(s, 0.2, 5) * lines / lines.std(), s.backdrop, ("rings",), turns=True)


def hum(s: Stage) -> Laid:
    """Tones that are exact, or whose phase wanders or jumps from row to row."""
    loose = s.rng.choice([0, 0, 0, 0.03, 0.15, 0.6])
    slips = loose * s.rng.normal(size=(s.side, 1, 1))
    slips = slips.cumsum(0) / 2 if s.rng.random() < 0.7 else slips
    total, angle = np.zeros(1), s.angle() if s.rng.random() < 0.75 else s.rng.normal(0, 0.04)
    for tone in range(s.rng.choice([1, 1, 2, 3, 3, 8])):
        periods = max(7 ** s.rng.random() / 2 if tone else 1, 2.1 / s.period)
        total = total + s.rng.uniform(0.25, 1) * np.sin(s.wave(angle, 0, periods) + slips * s.rng.uniform(0.5, 1.5))
        angle = s.angle()
    if s.rng.random() < 0.2:
        total = total * np.exp(s.rng.uniform(0.05, 0.5) * s.field(s.side / 6))
    return Laid(_mixed(s, contrast(s, 0.08) * total / total.std(), 0.2), s.backdrop, ("waves",))


def fringes(s: Stage) -> Laid:
    """Moire, or bars in perspective: curved, and of a spacing that changes."""
    y, x = s.rng.normal(0, 0.6, 2) * s.side
    radius = np.hypot(s.along(0, s.rng.uniform(0, 8)) - x, (s.along(np.pi / 2) - y) * s.rng.uniform(0.3, 1))
    phase = 2 * np.pi * radius * (1 + s.rng.uniform(0, 0.5) * radius / s.side) / (s.period * 4 ** s.rng.random() + 3)
    waves = np.sin(phase + s.rng.choice([0, 2.1, 2.1]) * np.arange(s.backdrop.shape[2]))
    waves = waves + s.rng.choice([0, 0.6]) * np.sin(s.wave(s.angle(), 6, s.rng.uniform(0.6, 6)))
    return Laid(_mixed(s, contrast(s, 0.5) * waves, 0.3), s.backdrop, ("waves",), turns=True)


def rules(s: Stage) -> Laid:
    """Ruled or squared paper. The second family may be much the fainter, and the sheet may not lie flat."""
    angle, spacing = s.rng.normal(0, s.rng.choice([0, 0.02, 0.3])), 5 * 8 ** s.rng.random()
    drift, width = s.rng.choice([0, 0.2, 0.6, 1.5]), min(0.6 * 2.5 ** s.rng.random(), spacing / 6)
    bolder, ink = s.rng.choice([0, s.rng.uniform(0.4, 1.6)]) * (spacing < 16), np.zeros(1)
    for turn, depth in ((0, 1), (np.pi / 2, s.rng.choice([1, s.rng.uniform(0.25, 1)])))[: s.rng.choice([1, 2, 2])]:
        place = s.along(angle + turn, drift) / spacing + 5 * s.rng.random()
        bold = 1 + bolder * (place.round() % 5 == 0)
        own = depth * bold * np.exp(-(((place - place.round()) * spacing / width / bold**0.5) ** 2))
        ink = np.maximum(ink, own) + 0.3 * np.minimum(ink, own)
    ink = ink * np.exp(s.rng.uniform(0, 0.3) * s.field(1.5) + s.rng.uniform(0, 0.3) * s.field(40))
    tint = s.rng.uniform(0.1, 1, 3) if s.backdrop.shape[2] > 1 else 1
    paper = 0.15 + 0.8 * s.backdrop.clip(0, 1)
    return Laid(-paper * (0.03 * 14 ** s.rng.random() * ink * tint).clip(0, 0.9), paper, ("rules",))


def screen(s: Stage) -> Laid:
    """A halftone in one ink or four, with a ragged dot, perhaps under solid type, through a scanner's blur."""
    period, light = max(s.period, 3), s.backdrop.clip(0, 1) ** s.rng.uniform(0.6, 1.5)
    tones, inks = 1 - light, np.ones((1, 1)) * s.rng.uniform(0.5, 0.95)
    if light.shape[2] > 1:
        black = s.rng.uniform(0.3, 0.9) * tones.min(2, keepdims=True) ** 2
        tones = np.dstack([(tones - black) / (1 - black), black])
        inks = np.vstack([np.eye(3) * 0.8 + s.rng.uniform(0, 0.2, (3, 3)), np.full(3, 0.9)])
    skew, printed, even = s.rng.normal(0, 0.03) if s.rng.random() < 0.7 else s.angle(), np.ones(1), np.ones(1)
    solid = (40 * (0.03 - abs(s.field(5)))).clip(0, 1) * (s.field(s.side / 8) > 0.6) * (s.rng.random() < 0.3)
    drift, ragged = s.rng.choice([0, 0.3]), s.rng.choice([0, 0.03, 0.1])
    for ink, tone, degrees in zip(inks[::-1], np.moveaxis(tones, 2, 0)[::-1, ..., None], (45, 0, 75, 15), strict=False):
        u, v = (s.wave(skew + np.radians(degrees + turn), drift, period / s.period) for turn in (0, 90))
        spot = np.arcsin((np.cos(u) + np.cos(v)) / 2 * 0.999) / np.pi + 0.5
        spot = 0.5 + 0.5 * np.tanh(4.2 * (spot - 0.5)) + ragged * s.field(0.8)
        dots = (0.5 + (tone - spot) * period / 2).clip(0, 1)
        ramp = np.linspace(0, 1, 33)
        mean = np.interp(tone, ramp, (0.5 + (ramp[:, None] - spot[::5, ::7].ravel()) * period / 2).clip(0, 1).mean(1))
        printed, even = (was * (1 - ink * np.maximum(part, solid)) for was, part in ((printed, dots), (even, mean)))
    softness, gamma = s.rng.uniform(0.04, 0.25) * period, s.rng.choice([1, 1, 0.6, 0.45])
    printed, even = (ndimage.gaussian_filter(a, softness, axes=(0, 1)) ** gamma for a in (printed, even))
    pattern = printed - even
    pattern -= ndimage.gaussian_filter(pattern, 2 * period, axes=(0, 1))
    return Laid(pattern, printed - pattern, ("screen",), 1.1 - 2 * abs(light.mean(2, keepdims=True) - 0.5))


def reconstructed(s: Stage) -> Laid:
    """Rings as filtered backprojection makes them."""
    y, x = s.rng.normal(0, s.rng.choice([0.002, 0.02, 0.15]), 2) * s.side
    places = (s.along(0) - x + 1j * (s.along(np.pi / 2) - y))[..., 0]
    return Laid(
        contrast(s, 0.2, 5) * reconstruction.rings(s.rng, places)[..., None], s.backdrop, ("rings",), turns=True
    )


def bad_pixels(s: Stage) -> Laid:
    """A few bold rings, or now and then none, in a slice that is often shown through a narrow window."""
    specimen = reconstruction.rods(s.rng, s.side) if s.rng.random() < 0.6 else s.backdrop.mean(2)
    pattern, clean = (part[..., None] for part in reconstruction.with_bad_pixels(s.rng, specimen))
    image, high = clean + pattern * (s.rng.random() < 0.85), np.quantile(clean, 0.95) * 5 ** s.rng.random()
    if s.rng.random() < 0.6:
        image, clean = (part.clip(-0.3 * high, high) for part in (image, clean))
    bold = ndimage.gaussian_filter(pattern**2, 2, axes=(0, 1)) ** 0.5
    return Laid((image - clean) / high, clean / high + 0.1, ("rings",), bold / bold.max(), turns=True)


def milled(s: Stage) -> Laid:
    """An ion beam's curtains, which are only nearly straight, and may be far bolder than the specimen."""
    lines = milling.curtains(s.rng, s.side)[..., None] * contrast(s, 0.5, 12)
    face = milling.embedded(s.rng, 0.15 + 0.7 * s.backdrop) if s.rng.random() < 0.7 else s.backdrop
    bold = ndimage.gaussian_filter(lines**2, 8, axes=(0, 1)) ** 0.25
    return Laid(_mixed(Stage(s.rng, face, s.period), lines, 0.5), face, ("columns", "stripes"), bold / bold.max())


def read_out(s: Stage) -> Laid:
    """Hum as a camera picks it up."""
    tones = readout.hum(s.rng, s.side, s.side, s.period)[..., None]
    return Laid(_mixed(s, contrast(s, 0.15) * tones, 0.1), s.backdrop, ("waves",))


def printed(s: Stage) -> Laid:
    image, clean = printing.halftone(s.rng, s.backdrop, s.period)
    return Laid(image - clean, clean, ("screen",), 1.1 - 2 * abs(s.backdrop.mean(2, keepdims=True).clip(0, 1) - 0.5))


def ruled(s: Stage) -> Laid:
    """A written sheet, which now and then bears the picture too."""
    both = np.array(stationery.sheet(s.rng, s.side, s.backdrop.clip(0, 1) if s.rng.random() < 0.2 else None))
    image, clean = both if s.backdrop.shape[2] > 1 else both.mean(3, keepdims=True)
    return Laid(image - clean, clean, ("rules",))


def dashes(s: Stage) -> Laid:
    clean = sounder.echogram(s.rng, s.side)[..., None] if s.rng.random() < 0.5 else s.backdrop
    return Laid(0.05 * 8 ** s.rng.random() * sounder.dashes(s.rng, s.side, s.side)[..., None], clean, ("texture",))


_TEXTURES = (
    *(patterns.spectral, patterns.tiled, patterns.garment, patterns.scratches, patterns.material, patterns.fabric),
    *(patterns.linen, patterns.linen, patterns.cores, scenes.weave, scenes.cloth, scenes.ripples, scenes.curtain),
)
_RIVALLED = (patterns.rivals, patterns.section, patterns.grains, scenes.gratings, scenes.layers, scenes.lattice)
_TURNING = (patterns.patchwork, patterns.patchwork, instruments.honeycomb, patterns.receding)


def _of(choices: tuple[Callable[[Stage], scenes.Parts], ...], **facts: bool) -> Callable[[Stage], Laid]:
    def texture(s: Stage) -> Laid:
        pattern, rest, fit = choices[s.rng.integers(len(choices))](s)
        pattern = pattern * min(np.exp(s.rng.normal(-0.1, 0.5)), 1.5)
        if s.rng.random() < 0.3 and not facts.get("has_rivals"):
            # A real material has a grain that no spectrum tells from the picture's.
            size = np.sqrt(ndimage.gaussian_filter(pattern**2, 8, axes=(0, 1)))
            pattern = pattern + s.rng.uniform(0.1, 0.5) * size * s.field(s.rng.uniform(0.4, 2))
        return Laid(pattern, rest, ("texture",), fit, **facts)

    return texture


def patch(s: Stage) -> Laid:
    """A tone over a part of the picture, perhaps beside a look-alike, or over a detector's lines."""
    half, angle, size = (
        s.along(np.pi / 2 * s.rng.integers(4)) - s.rng.normal(0, 0.1) * s.side,
        s.angle(),
        contrast(s, 1, 15),
    )
    cover = (half > 0) * 1.0 if s.rng.random() < 0.6 else s.disc(s.rng.uniform(0.2, 0.4))
    pattern, clean, choice = size * cover * np.sin(s.wave(angle)), s.backdrop, s.rng.random()
    if choice < 0.45:
        turn, periods = (s.rng.uniform(0.4, 2.7), 1) if s.rng.random() < 0.6 else (0, s.rng.uniform(1.4, 2.2))
        clean = clean + size * s.rng.uniform(0.6, 1.4) * (1 - cover) * np.sin(s.wave(angle + turn, 0, periods))
    elif choice < 0.6:
        pattern = pattern + size * s.rng.uniform(0.2, 0.8) * stripes.offsets(s.rng, s.side)[None, :, None]
    elif choice < 0.8:
        # The mark misses it, so it is not what was meant.
        return Laid(0 * pattern, clean + pattern, (), (ndimage.maximum_filter(cover, 9) == 0) + 1e-3, has_rivals=True)
    return Laid(pattern, clean, ("waves",), cover, has_rivals=choice < 0.6)


def tiling(s: Stage) -> Laid:
    """A small cell that repeats exactly, as a dither or a readout's interleaving does."""
    cell = s.rng.normal(size=s.rng.integers([1, 2], [7, 9]))
    cells = np.tile(cell - cell.mean(), (s.side, s.side // 2 + 1))[: s.side, : s.side, None]
    return Laid(contrast(s, 0.5) * cells, s.backdrop, ("waves",), has_rivals=True)


def nothing(s: Stage) -> Laid:
    return Laid(0 * s.backdrop, s.backdrop, ())


KINDS: dict[str, Callable[[Stage], Laid]] = {
    "detector": detector,
    "faint lines": faint_lines,
    "bad lines": bad_lines,
    "pulse": pulse,
    "leaning": leaning,
    "rings": rings,
    "hum": hum,
    "fringes": fringes,
    "rules": rules,
    "screen": screen,
    "reconstructed": reconstructed,
    "bad pixels": bad_pixels,
    "milled": milled,
    "read out": read_out,
    "printed": printed,
    "ruled": ruled,
    "dashes": dashes,
    "texture": _of(_TEXTURES),
    "rivalled": _of(_RIVALLED, has_rivals=True),
    "turning": _of(_TURNING, turns=True),
    "patch": patch,
    "tiling": tiling,
    "nothing": nothing,
}
OF_LOOK = {"moire": ("fringes",), "rules": ("rules", "ruled"), "halftone": ("screen", "printed"), "dashes": ("dashes",)}
"""Those that have each U-Net's look."""
