"""Films, through PyAV: a stack of frames that are decoded as they are needed, and turned as a player shows them."""

import bisect
import itertools
from collections import OrderedDict
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes
from refsep.errors import NoImage
from refsep.files import images, limits
from refsep.files.failures import unsupported
from refsep.files.formats.video_encoder import Encoder, opened
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture, Target

KEPT_FRAMES = 12
"""Neighbouring planes are read again, and not quite in order."""


def _layout(stored: Any) -> tuple[str, int]:
    """The pixel format that frames are read in, and its bits. Grey keeps its numbers, as a thermal camera's count."""
    bits, alpha = max(part.bits for part in stored.components), any(part.is_alpha for part in stored.components)
    if stored.name.startswith("gray") and bits <= 16:
        return "gray" if bits == 8 else f"gray{bits}le", bits
    if bits > 8:
        return "rgba64le" if alpha else "rgb48le", 16
    return "rgba" if alpha and not stored.has_palette else "rgb24", 8


class Film:
    """It is decoded once from end to end, as no header can be trusted with the number of frames."""

    def __init__(self, path: Path, format: str) -> None:
        self.path, self.format = path, format
        self._frames, self._next = self._from_the_start(), 0
        if (first := next(self._frames, None)) is None:
            raise NoImage("it holds no frames")
        (self.layout, self.bits), self.turns = _layout(first.format), round(first.rotation / 90) % 4
        self.times: list[Any] = []
        self._keys: list[int] = []
        for number, frame in enumerate(itertools.chain([first], self._frames)):
            if (frame.width, frame.height) != (first.width, first.height):
                raise unsupported("a film whose frames change in size", "cut it where they do")
            self._keys += [number] * frame.key_frame
            self.times.append(frame.pts)
        if None in self.times or any(a >= b for a, b in itertools.pairwise(self.times)):
            # Its frames can be told apart only by counting them.
            self.times, self._keys = [None] * len(self.times), []
        self._next, self._kept = len(self.times), OrderedDict({0: self._pixels(first)})

    def _from_the_start(self) -> Iterator[Any]:
        self.file = opened(self.path, self.format)
        moving = [each for each in self.file.streams.video if not each.disposition & each.disposition.attached_pic]
        if not moving:
            raise NoImage("it holds no pictures")
        self.stream = moving[0]
        if self.stream.codec_context is None:
            raise unsupported("its codec", "convert it to FFV1 or H.264")
        limits.require_memory(
            8 * KEPT_FRAMES * self.stream.width * self.stream.height, "a dozen of its frames", "crop it"
        )
        self.stream.thread_count = 1
        return iter(self.file.decode(self.stream))

    def _pixels(self, frame: Any) -> np.ndarray:
        return np.rot90(frame.to_ndarray(format=self.layout, src_color_range=frame.color_range, threads=1), self.turns)

    def _go_to(self, number: int) -> None:
        """To the last key frame that is not after it, unless that is behind where the decoder is."""
        key = self._keys[at - 1] if (at := bisect.bisect(self._keys, number)) else 0
        if key <= self._next <= number:
            return
        if key:
            self.file.seek(self.times[key], stream=self.stream)
            frames = itertools.dropwhile(lambda frame: frame.pts < self.times[key], self.file.decode(self.stream))
            if (first := next(frames, None)) is not None and first.pts == self.times[key]:
                self._frames, self._next = itertools.chain([first], frames), key
                return
        self._frames, self._next = self._from_the_start(), 0

    def frame(self, number: int) -> np.ndarray:
        if number not in self._kept:
            self._go_to(number)
            while self._next <= number:
                decoded, self._next = next(self._frames), self._next + 1
                if number - self._next < KEPT_FRAMES // 2:
                    self._kept[self._next - 1] = self._pixels(decoded)
        self._kept.move_to_end(number)
        while len(self._kept) > KEPT_FRAMES:
            self._kept.popitem(last=False)
        return self._kept[number]

    def doubts(self, interval: Fraction) -> list[str]:
        stream, count = self.stream, len(self.times)
        stated = self.file.duration / 1e6 if self.file.duration and len(self.file.streams) == 1 else 0
        stated = float(stream.duration * stream.time_base) if stream.duration else stated
        first, last = self.times[0], self.times[-1]
        lasts = float(count * interval if first is None else (last - min(first, 0)) * stream.time_base + interval)
        short = f"it ends after {count} frames, at {lasts:.1f} of its {stated:.1f} s: it may be cut short"
        others = "it has several streams of pictures, and only the first is processed"
        return [short] * (stated > lasts + max(3 * float(interval), 0.2)) + [others] * (
            len(self.file.streams.video) > 1
        )


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    film = Film(path, format := images.format_of(path))
    first = film.frame(0)
    array = Lazy.of_frames((len(film.times),), first.shape, first.dtype, film.frame).opened()
    picture = Picture(path, format, array, Axes("TYXC"[: len(array.shape)], array.shape), names_axes=True)
    picture.alpha, picture.colours = first.shape[2:] == (4,), "rgb" if first.shape[2:] else "grey"
    picture.interval = 1 / Fraction(film.stream.guessed_rate or film.stream.average_rate or 25)
    picture.white, picture.turned = 2**film.bits - 1 if film.bits % 8 else None, bool(film.turns)
    picture.metadata, picture.warnings = {"film": film}, film.doubts(picture.interval)
    return picture


def create(path: Path, target: Target) -> Encoder:
    return Encoder(path, target)
