"""Training examples: each scene of the stock is seen many times, under another mark, contrast, noise and turn."""

import numpy as np

from refsep.methods.separate import cascade, signature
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
    rng: np.random.Generator, pattern: np.ndarray, box: tuple[slice, slice], centre: np.ndarray
) -> np.ndarray:
    """What is hardest to tell from the marked peak: an edge along it in the mark, and a look-alike near `centre`."""
    frequencies = np.fft.fftfreq(SIDE)[:, None] * 1j + np.fft.rfftfreq(SIDE)
    marked = pattern[0][box] * np.outer(*map(np.hanning, pattern[0][box].shape))
    peak = frequencies.flat[(abs(np.fft.rfft2(marked, (SIDE, SIDE))) * abs(frequencies) ** 0.5).argmax()]
    y, x = np.ogrid[:SIDE, :SIDE]
    out, places = np.zeros((SIDE, SIDE), "f4"), x + 1j * y
    if rng.random() < 0.4:
        through = places - rng.uniform(box[1].start, box[1].stop) - 1j * rng.uniform(box[0].start, box[0].stop)
        across = (through * np.exp(-1j * (np.angle(peak) + rng.normal(0, 0.2)))).real
        out += rng.normal(0, 0.2) * np.tanh((across + rng.normal(0, 0.003) * abs(through) ** 2) / rng.uniform(0.4, 1.5))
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


def example(scene: Scene, rng: np.random.Generator, side: int) -> Example:
    """A crop of this side, with the signature of a mark anywhere in the scene."""
    turns, flip = int(rng.integers(4)), rng.choice([1, -1])
    pattern, rest, fit = (
        np.rot90(a[..., ::flip], turns, (-2, -1)).astype("f4") for a in (scene.pattern, scene.rest, scene.fit)
    )
    pattern = pattern * np.float32(np.exp(rng.normal(-0.1, 0.35)))
    noise = rng.standard_normal(rest.shape, "f4")
    if rng.random() < 0.2:
        noise = 2 * blur(noise, rng.uniform(0.5, 1))
    values = pattern + rest + noise * np.float32(0.001 * 25 ** rng.random())
    box, known = _mark(rng, rest, fit, scene.period), np.ones((SIDE, SIDE), bool)
    top, left = corner = rng.integers(SIDE - side + 1, size=2)
    detail = cascade.detail(values + _distractions(rng, pattern, box, corner + side / 2), known)
    window = signature.soft_window(np.pad(known[box], signature.THICKNESS))
    window = window[signature.THICKNESS : -signature.THICKNESS, signature.THICKNESS : -signature.THICKNESS]
    found = signature.measure([(detail[:, *box], window)], detail, known)
    crop = np.s_[..., top : top + side, left : left + side]
    known = known[crop]
    if rng.random() < 0.08:
        (y, x), (rows, cols) = rng.integers(side, size=2), rng.integers(1, 40, 2)
        known[y : y + rows, x : x + cols] = False
    floor = 2e-3 * float((pattern[:, *box] ** 2).mean()) + 1e-7
    return Example(found, detail[crop] * known, known, pattern[crop], floor)
