"""The cascade that pulls a pattern out of an image's detail, through windows of several sizes in turn.

Large windows tell frequencies apart, and small ones tell places apart. Each stage looks at the current
pattern and residual through one size and corrects them, with gains from a small network that compares them
with the mark's signature. A third image, the memory, carries what one stage has to tell the next.
The networks were fitted together, on generated scenes, by `benchmarks.training`.
"""

from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from refsep import threads
from refsep.jit.loading import buffer, lanes, round_up, run
from refsep.methods.separate import hints, signature
from refsep.numerics.filters import blur
from refsep.numerics.responses import bit_reversed, turns

SIZES = (32, 64, 16, 128, 8, 32, 16, 64, 8, 32, 64, 16)
RIPPLES = {2: 1.0, 6: 0.6, 9: 0.35}
"""The stages that see `hints.ripples` in place of the memory, and what they take for an edge, in contrasts."""
SHADING = (5, 10)
"""Those that see `hints.shading`."""
SKETCH = 16.0
"""The sigma of the blur that is taken off first, and always stays in the residual."""
BORDER = 128
"""Zeros round each working image, for the windows that overhang it."""


@dataclass(frozen=True)
class Plan:
    """One pattern's part in the cascade."""

    stages: list[tuple[np.ndarray, np.ndarray, np.ndarray]]
    """Each stage's table, biases and weights."""
    contrast: float


@dataclass(frozen=True)
class Network:
    """One stage's weights: two layers from a frequency's cues to its bias, and those that the kernel reads."""

    cues: np.ndarray
    biases: np.ndarray
    weights: np.ndarray

    def bias(self, cues: np.ndarray) -> np.ndarray:
        return np.hstack([np.maximum(cues @ self.cues, 0), cues]) @ self.biases


@cache
def fitted() -> list[Network]:
    with resources.files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        return [Network(*parts) for parts in zip(stored["cues"], stored["biases"], stored["weights"], strict=True)]


def detail(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The values less their sketch, and zero where they are not known."""
    cover = blur(known, SKETCH, "constant")
    return (values - blur(values * known, SKETCH, "constant") / np.maximum(cover, 1e-6)) * known


@cache
def _neighbours(n: int) -> np.ndarray:
    """Each bin's two neighbours across and down, one bin away and then two. The half plane is mirrored."""
    y, x = np.mgrid[: n // 2 + 1, :n]

    def index(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        beyond = y % n > n // 2
        return np.where(beyond, -y, y) % n * n + np.where(beyond, -x, x) % n

    steps = ((0, 1), (1, 0), (0, 2), (2, 0))
    return np.array([np.stack([index(y + j, x + i), index(y - j, x - i)], -1) for j, i in steps], "i4")


@dataclass(frozen=True)
class Band:
    """Some rows of one stage's windows, as blocks of half their side."""

    n: int
    top: int
    left: int
    down: int
    """Rows of windows; there is one more of blocks."""
    across: int

    @property
    def pitch(self) -> int:
        # An odd number of cache lines keeps a window's pixels from sharing a few cache sets.
        return round_up((self.down + 1) * self.across + 17, 16) | 16

    def view(self, image: np.ndarray) -> np.ndarray:
        half = self.n // 2
        region = image[self.top : self.top + (self.down + 1) * half, self.left : self.left + self.across * half]
        return region.reshape(self.down + 1, half, self.across, half).transpose(1, 3, 0, 2)

    def blocks(self, packed: np.ndarray) -> np.ndarray:
        return packed[..., : (self.down + 1) * self.across].reshape(*packed.shape[:-1], -1, self.across)

    def packed(self, images: list[np.ndarray]) -> np.ndarray:
        out = buffer(len(images), self.n // 2, self.n // 2, self.pitch)
        for target, image in zip(self.blocks(out), images, strict=True):
            target[...] = self.view(image)
        return out

    def arguments(self, images: list[np.ndarray], sums: np.ndarray) -> tuple[Any, ...]:
        """A kernel's first arguments. `sums` is the summed-area table of the pixels that are known."""
        n, half = self.n, self.n // 2
        corners = sums[self.top :: half, self.left :: half][: self.down + 2, : self.across + 2]
        counts = corners[2:, 2:] - corners[2:, :-2] - corners[:-2, 2:] + corners[:-2, :-2]
        cover = buffer(2, self.pitch)
        cover[0, : counts.size], cover[1, : counts.size] = 1 - counts.ravel() / n**2, 1
        layout = (len(images) // 3, self.pitch, self.across, self.down * self.across, n)
        return (self.packed(images), cover, *layout, signature.taper(n), turns(n), bit_reversed(n), _neighbours(n))


def bands(stage: int, origin: tuple[int, int], shape: tuple[int, int], parts: int) -> list[Band]:
    """The stage's windows. They are anchored to the whole image, and each stage's lie across the last's."""
    n = SIZES[stage]
    half, turn = n // 2, SIZES[:stage].count(n)
    before = [(start + turn * (half // 2 + shift)) % half for start, shift in zip(origin, (0, 1), strict=True)]
    down, across = (-(-(length + extra) // half) + 1 for length, extra in zip(shape, before, strict=True))
    top, left = (BORDER - extra - half for extra in before)
    return [
        Band(n, top + rows.start * half, left, rows.stop - rows.start, across)
        for rows in threads.even_spans(down, -(-down // parts))
    ]


class Workspace:
    """Working images with their borders, and where they are known."""

    def __init__(self, known: np.ndarray) -> None:
        self.known, self.complete = known, bool(known.all())
        self.inside = np.s_[..., BORDER:-BORDER, BORDER:-BORDER]
        before, after = BORDER + 1, BORDER + max(SIZES) // 2
        self.sums = np.pad(np.pad(known.cumsum(0, dtype="i4").cumsum(1, dtype="i4"), (0, after), "edge"), (before, 0))

    def zeros(self, *lead: int) -> np.ndarray:
        return np.zeros((*lead, self.known.shape[0] + 2 * BORDER, self.known.shape[1] + 2 * BORDER), "f4")

    def inputs(
        self,
        stage: int,
        pattern: np.ndarray,
        memory: np.ndarray,
        residual: np.ndarray,
        contrast: float,
        spare: np.ndarray,
    ) -> list[np.ndarray]:
        """The images that a stage reads, channel by channel."""
        if stage in RIPPLES:
            spare[self.inside] = hints.ripples(residual[self.inside], RIPPLES[stage] * contrast)
        elif stage in SHADING:
            spare[self.inside] = hints.shading(pattern[self.inside], residual[self.inside])
        second = spare if stage in RIPPLES or stage in SHADING else memory
        return [image for channel in zip(pattern, second, residual, strict=True) for image in channel]

    def gathered(self, parts: list[Band], results: list[np.ndarray], index: int, spare: np.ndarray) -> np.ndarray:
        """One plane of the bands' results, as an image."""
        spare[self.inside] = 0
        for band, result in zip(parts, results, strict=True):
            band.view(spare)[...] += band.blocks(result[index])
        return spare[self.inside] if self.complete else spare[self.inside] * self.known


def changes(band: Band, arguments: tuple[Any, ...]) -> np.ndarray:
    """To each channel's pattern and memory, packed."""
    channels, bins = len(arguments[0]) // 3, (band.n // 2 + 1) * band.n
    out = buffer(2 * channels, band.n // 2, band.n // 2, band.pitch)
    run(
        "refsep.methods.separate.stage_kernel.stage",
        *arguments,
        buffer(lanes() * (1024 + bins * (24 + 6 * channels))),
        out,
    )
    return out


def extracted(values: np.ndarray, known: np.ndarray, origin: tuple[int, int], plans: list[Plan]) -> np.ndarray:
    """(patterns, channels, rows, cols) from an image's detail. They take turns on one residual."""
    space, channels = Workspace(known), len(values)
    states, residual, spare = space.zeros(len(plans), channels, 2), space.zeros(channels), space.zeros(2)
    residual[space.inside] = values
    hint = space.zeros(channels)

    def correct(stage: int, parts: list[Band], state: np.ndarray, plan: Plan) -> None:
        images = space.inputs(stage, state[:, 0], state[:, 1], residual, plan.contrast, hint)
        learnt = plan.stages[stage]
        results = threads.parallel(lambda band: changes(band, band.arguments(images, space.sums) + learnt), parts)

        def update(kind: int) -> None:
            for channel in range(channels):
                change = space.gathered(parts, results, 2 * channel + kind, spare[kind])
                state[channel, kind][space.inside] += change
                if kind == 0:
                    residual[channel][space.inside] -= change

        threads.parallel(update, (0, 1))

    for stage in range(len(SIZES)):
        parts = bands(stage, origin, known.shape, threads.count() * -(-known.size // (2**18 * threads.count())))
        for state, plan in zip(states, plans, strict=True):
            correct(stage, parts, state, plan)
    return states[:, :, 0][space.inside]


def planned(found: signature.Signature, networks: list[Network]) -> Plan:
    tables = signature.tables(found)
    stages = [(tables[n][0], net.bias(tables[n][1]), net.weights) for n, net in zip(SIZES, networks, strict=True)]
    return Plan(stages, signature.variance(found) ** 0.5 + 1e-9)
