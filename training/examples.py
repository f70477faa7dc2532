"""Training examples: each scene of the stock is seen many times, under another mark, light, noise and turn."""

import numpy as np

from refsep.methods.separate.estimators.spectral.follow_cells import CELL
from refsep.methods.separate.signal import highpass, power_spectra
from refsep.methods.separate.transforms.logarithm import LOG_SCALE
from refsep.methods.shared.outliers import Limits
from refsep.numerics.filters import blur
from training.gradients import Example
from training.stock import SIDE, Scene


def _mark(rng: np.random.Generator, rest: np.ndarray, fit: np.ndarray, period: float) -> tuple[slice, slice]:
    side = rng.uniform(48, 120) if rng.random() < 0.7 else rng.uniform(20, 48)
    rows, cols = (max(side, 2.5 * period) * np.exp(rng.normal(0, 0.2) * np.array([1, -1]))).clip(18, 128).astype(int)
    corners = rng.integers([SIDE - rows, SIDE - cols], size=(80, 2))
    fits = np.array([fit[y // 4 : (y + rows) // 4, x // 4 : (x + cols) // 4].mean() for y, x in corners])
    boxes = [np.s_[y : y + rows, x : x + cols] for y, x in corners[fits >= 0.93 * fits.max()][: rng.integers(1, 7)]]
    return min(boxes, key=lambda box: abs(np.diff(rest[0][box], axis=0)).mean())


def _distractions(
    rng: np.random.Generator, pattern: np.ndarray, box: tuple[slice, slice], centre: np.ndarray, rivalled: bool
) -> np.ndarray:
    """What is hardest to tell from the marked peak: an edge along it in the mark, and a look-alike near `centre`."""
    frequencies = np.fft.fftfreq(SIDE)[:, None] * 1j + np.fft.rfftfreq(SIDE)
    marked = pattern[0][box] * np.outer(*map(np.hanning, pattern[0][box].shape))
    peak = frequencies.flat[(abs(np.fft.rfft2(marked, (SIDE, SIDE))) * abs(frequencies) ** 0.5).argmax()]
    y, x = np.ogrid[:SIDE, :SIDE]
    out, places = np.zeros((SIDE, SIDE), "f4"), x + 1j * y
    if rng.random() < (0.85 if rivalled else 0.4):
        through = places - rng.uniform(box[1].start, box[1].stop) - 1j * rng.uniform(box[0].start, box[0].stop)
        across = (through * np.exp(-1j * (np.angle(peak) + rng.normal(0, 0.2)))).real
        step = rng.normal(0, 0.33 if rivalled else 0.2)
        out += step * np.tanh((across + rng.normal(0, 0.003) * abs(through) ** 2) / rng.uniform(0.4, 1.5))
    if rng.random() < 0.85:
        turned = np.exp(1j * rng.uniform(0.35, 0.9) * rng.choice([-1, 1]))
        rival = peak * (rng.uniform(1.3, 1.9) ** rng.choice([-1, -1, 1]) if rng.random() < 0.75 else turned)
        power = abs(np.fft.rfft2(pattern[0])) ** 2
        near = np.minimum(abs(frequencies - rival), abs(frequencies + rival)) < 0.08 * abs(rival)
        if abs(rival) < 0.5 and power[near].sum() < 0.01 * power.sum():
            depth = rng.uniform(45, 130) - abs(places - complex(*(centre + rng.normal(0, 45, 2))[::-1]))
            outside = np.hypot(
                *(np.maximum(np.maximum(s.start - at, at - s.stop), 0) for s, at in zip(box, (y, x), strict=True))
            )
            cover = np.clip(np.minimum(depth, outside - 4) / rng.uniform(1, 10), 0, 1)
            wave = np.sin(2 * np.pi * ((places * np.conj(rival)).real + rng.random()))
            out += rng.uniform(0.8, 2.2) * pattern[0][box].std() * cover * wave
    return out


def _noise(rng: np.random.Generator, light: np.ndarray) -> np.ndarray:
    """It may be smooth, or follow the light, and it may have stars or hot pixels."""
    noise = rng.standard_normal(light.shape, "f4")
    if rng.random() < 0.2:
        noise = 2 * blur(noise, rng.uniform(0.5, 1))
    noise *= np.float32(0.001 * 30 ** rng.random()) * (np.sqrt(2 * abs(light) + 0.02) if rng.random() < 0.3 else 1)
    if rng.random() < 0.08:
        stars, count = np.zeros((SIDE, SIDE), "f4"), int(10 * 20 ** rng.random())
        stars[*rng.integers(SIDE, size=(2, count))] = (0.3 + rng.pareto(1, count).clip(max=1e3)) * 10 ** rng.random()
        noise += blur(stars, rng.uniform(0.3, 2))
    return noise


def _under_logarithm(
    rng: np.random.Generator, pattern: np.ndarray, rest: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """The pattern and the rest as `--mixing multiply` shows them. One time in four it should not have been chosen."""
    light = np.maximum(rest + np.float32(0.1 * rng.random() ** 2), 0.02)
    if rng.random() < 0.25:
        share = pattern / light
        logs = np.log1p(share.clip(-0.85))
        pattern = LOG_SCALE * (logs - blur(logs - share.clip(-0.85, 0.85), 2 * period))
    return pattern * np.float32(0.8), LOG_SCALE * np.log(light)


def _known(rng: np.random.Generator, values: np.ndarray) -> np.ndarray:
    """Perhaps less a block, or what is saturated."""
    known = np.ones(values.shape[1:], bool)
    if rng.random() < 0.06:
        (y, x), (rows, cols) = rng.integers(len(known), size=2), rng.integers(1, 40, 2)
        known[y : y + rows, x : x + cols] = False
    elif rng.random() < 0.05:
        light = blur(values.mean(0), rng.uniform(1, 4))
        known = light < np.quantile(light, rng.uniform(0.75, 0.98))
    return known


def example(scene: Scene, rng: np.random.Generator, side: int) -> Example:
    """A crop of this side, with the power spectra of a mark anywhere in the scene."""
    turns, flip = int(rng.integers(4)), rng.choice([1, -1])

    def turned(image: np.ndarray) -> np.ndarray:
        return np.rot90(image[..., ::flip], turns, (-2, -1)).astype("f4")

    pattern, rest = turned(scene.pattern) * np.float32(np.exp(rng.normal(-0.1, 0.35))), turned(scene.rest) + 0.5
    box, corner = _mark(rng, rest, turned(scene.fit), scene.period), rng.integers(SIDE - side + 1, size=2)
    if scene.followed:
        top, left = (corner + side // 2 - CELL // 2 + rng.integers(-60, 61, 2)).clip(0, SIDE - CELL)
        box = np.s_[top : top + CELL, left : left + CELL]
    error = turned(scene.start_error) if scene.start_error is not None and rng.random() < 0.75 else None
    rest += _noise(rng, rest)
    if error is None and rng.random() < 0.2:
        pattern, rest = _under_logarithm(rng, pattern, rest, scene.period)
    if error is None or rng.random() < 0.3:
        rest += _distractions(rng, pattern, box, corner + side / 2, scene.rivalled)
    rows, cols = (slice(max(span.start - 16, 0), span.stop + 16) for span in box)
    inside = np.zeros((SIDE, SIDE), bool)
    inside[box] = True
    limits = Limits.of((pattern + rest)[:, rows, cols], inside[rows, cols], 1)
    assert limits
    values, spikes = limits.suppress(pattern + rest, 1)
    detail = highpass.detail(values, ~spikes)
    window = power_spectra.tight_soft_window(inside[box])
    spectra = power_spectra.measure([(detail[:, *box], window * ~spikes[box] + 1e-6)], detail, ~spikes)
    crop = np.s_[..., corner[0] : corner[0] + side, corner[1] : corner[1] + side]
    known, floor = _known(rng, values[crop]), 2e-3 * float((pattern[:, *box] ** 2).mean()) + 1e-7
    seen, bridged = known & ~spikes[crop], known & spikes[crop]
    if error is None:
        return Example(spectra, detail[crop] * seen, seen, pattern[crop], floor, bridged)
    # What the stripes' fit missed of the broad bands is beyond the cascade's reach, so it is not asked for.
    start, truth = (highpass.detail(part, np.ones_like(spikes))[crop] for part in (pattern + error, pattern))
    residual = highpass.detail(values - pattern - error, ~spikes)[crop]
    return Example(spectra, residual * seen, seen, truth, floor, bridged, start)
