"""An output film, which is encoded as its frames are finished. The cleaned one gets the input's sound."""

import heapq
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from refsep.files.picture import Target, extra

CONTAINERS = {"mkv": "matroska", "avi": "avi", "mov": "mov", "mp4": "mp4"}
USUAL_INTERVAL = Fraction(1, 25)
_LAYOUTS = {1: ("gray", "gray16le"), 3: ("rgb24", "rgb48le"), 4: ("rgba", "rgba64le")}
"""By the number of channels, for 8 and 16 bits."""


def library() -> Any:
    return extra("av", "video", "a film")


def opened(path: Path, format: str) -> Any:
    """As that container and no other, so never as a playlist; and with no way to open anything that it names."""
    options = {"protocol_whitelist": "none"}
    return library().open(open(path, "rb"), format=CONTAINERS[format], options=options, metadata_errors="replace")


def _codec(target: Target, layout: str) -> tuple[str, str, dict[str, str]]:
    """With its pixel format and options. Only the MP4's loses anything."""
    _, rows, cols, _ = target.axes.shape
    if target.format == "mp4":
        return "libx264", "yuv444p" if rows % 2 or cols % 2 else "yuv420p", {"crf": "17", "preset": "fast"}
    if target.format == "mov" and layout in sum(_LAYOUTS.values(), ()):
        return "png", layout.replace("le", "be"), {"compression_level": "1"}
    return "ffv1", {"rgb24": "bgr0", "rgba": "bgra"}.get(layout, layout), {"g": "1"}


class Encoder:
    """It is filled in as an array of (frames, rows, cols, channels) is, a frame at a time."""

    def __init__(self, path: Path, target: Target) -> None:
        like, (_, rows, cols, channels) = target.like, target.axes.shape
        self.film: Any = like.metadata.get("film")
        self.name, self.remarks = target.path.name, list[str]()
        self.interval, self._stack = like.interval or USUAL_INTERVAL, ExitStack()
        self.layout = _LAYOUTS[channels][target.dtype.itemsize - 1]
        if channels == 1 and target.top not in (255, 65535):
            self.layout = f"gray{target.top.bit_length()}le"
        stream = self._stack.enter_context(open(path, "w+b"))  # noqa: SIM115
        self.file = library().open(stream, "w", CONTAINERS[target.format], options={"fflags": "+bitexact"})
        codec, stored, options = _codec(target, self.layout)
        self.stream = self.file.add_stream(codec, 1 / self.interval, options, width=cols, height=rows, pix_fmt=stored)
        self.stream.thread_count, self.step = 1, self.interval
        if stored.startswith("yuv"):
            # ITU-R BT.709, within the range of television.
            self.stream.codec_context.colorspace = self.stream.codec_context.color_range = 1
        self.times: Any = range(target.axes.shape[0])
        self.sound: Iterator[Any] = iter(())
        if self.film:
            self._as_the_input(target)
        self._frame, self._done, self._filled = np.empty((rows, cols, channels), target.dtype), 0, 0
        self._packet = next(self.sound, None)

    def _as_the_input(self, target: Target) -> None:
        film, source = self.film, self.film.stream
        self.file.metadata.update({key: value for key, value in film.file.metadata.items() if key.lower() != "encoder"})
        if aspect := source.sample_aspect_ratio:
            self.stream.codec_context.sample_aspect_ratio = 1 / aspect if film.turns % 2 else aspect
        if film.times[0] is not None and len(film.times) == len(self.times) and target.format != "avi":
            self.times, self.step = film.times, source.time_base
            self.stream.codec_context.time_base = self.step
        tracks = []
        for track in () if target.signed else film.file.streams.audio:
            if track.codec_context and track.codec_context.codec.canonical_name in self.file.supported_codecs:
                tracks.append(self._copied(track.index))
            else:
                self.remarks.append(
                    f"{self.name} cannot hold its sound, which is left out: another --format may keep it"
                )
        self.sound = heapq.merge(*tracks, key=lambda packet: packet.dts * packet.time_base)

    def _copied(self, index: int) -> Iterator[Any]:
        file = self._stack.enter_context(opened(self.film.path, self.film.format))
        copy = self.file.add_stream_from_template(file.streams[index])

        def moved(packet: Any) -> Any:
            packet.stream = copy
            return packet

        return (moved(packet) for packet in file.demux(file.streams[index]) if packet.dts is not None)

    def __setitem__(self, index: tuple[Any, ...], values: np.ndarray) -> None:
        assert index[0] == self._done
        self._frame[index[1:]], self._filled = values, self._filled + values.size
        if self._filled < self._frame.size:
            return
        frame = library().VideoFrame.from_ndarray(
            self._frame if self._frame.shape[2] > 1 else self._frame[..., 0], self.layout
        )
        if self.stream.pix_fmt.startswith("yuv"):
            frame = frame.reformat(format=self.stream.pix_fmt, dst_colorspace="itu709", dst_color_range=1, threads=1)
        frame.pts, frame.time_base = self.times[self._done], self.step
        self._add_sound(frame.pts * self.step)
        self.file.mux(self.stream.encode(frame))
        self._frame, self._done, self._filled = np.empty_like(self._frame), self._done + 1, 0

    def _add_sound(self, until: Fraction | float) -> None:
        while self._packet is not None and self._packet.dts * self._packet.time_base <= until:
            self.file.mux(self._packet)
            self._packet = next(self.sound, None)

    def complete(self) -> list[str]:
        with self._stack:
            self.file.mux(self.stream.encode(None))
            self._add_sound(np.inf)
            self.file.close()
        return self.remarks

    def abandon(self) -> None:
        with suppress(Exception), self._stack:
            self.file.close()
