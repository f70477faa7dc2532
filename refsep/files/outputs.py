"""An output image, filled in tile by tile under a hidden name until it is published."""

from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import working_type
from refsep.engine.tiles import Scale
from refsep.errors import RefsepError
from refsep.files import atomic, images, limits
from refsep.files.images import FORMATS
from refsep.files.picture import Picture, Target
from refsep.files.raw import RawArray


def chosen_format(like: Picture, asked: str | None, floats: bool) -> tuple[str, str]:
    """The outputs' format and suffix."""
    planes, _, _, channels = like.axes.shape
    fits_flat = planes == 1 and channels <= 4 and like.colours != "cmyk"
    name = asked or like.format
    if not asked and FORMATS[name].flat:
        name = "tif" if floats or not fits_flat else "png" if like.lossy or name == "gif" else name
    if FORMATS[name].flat and not (
        fits_flat and (name != "jpg" or channels in (1, 3)) and (name == "png" or channels != 2)
    ):
        raise RefsepError(f"{name} cannot hold its {planes} plane(s) of {channels} channel(s): use --format tif")
    if name in ("sgy", "su") and name != like.format:
        raise RefsepError(f"--format {name} takes its headers from an input of that format: use --format npy")
    if name == "envi" and planes > 1:
        raise RefsepError(f"an ENVI cube cannot hold its {planes} planes: use --format tif, or --axes CYX")
    own = images.named_format(like.path) == name == like.format
    return name, images.suffix(like.path) if own else FORMATS[name].suffixes.split()[0]


class Output:
    """A stored number is value * `gain` + `offset`."""

    def __init__(self, target: Target, gain: float = 1.0, offset: float = 0.0, opaque: bool = True) -> None:
        self.target, self.gain, self.offset, self.opaque = target, gain, offset, opaque
        self.clipped = self.unmarked = 0
        self.fills: tuple[float, ...] = ()
        self.code = FORMATS[target.format].code()
        self.draft, self._spare = atomic.temporary(target.path), atomic.temporary(target.path)
        self.array: Any = None
        self._direct = False

    @classmethod
    def part(
        cls, path: Path, format: str, like: Picture, floats: bool, signed: bool, scale: Scale, fills: tuple[float, ...]
    ) -> "Output":
        """A pattern or a residual. The one that swings about zero is `signed`. `fills` are those of `--nodata`."""
        types, gain, offset = FORMATS[format].types.split(), 1.0, 0.0
        dtype = np.dtype("u1") if like.dtype == bool else like.dtype
        if floats or "u1" not in types:
            dtype = working_type(dtype)
        elif dtype.str[1:] not in types:
            dtype = np.dtype("u2" if "u2" in types else "u1") if FORMATS[format].flat else working_type(dtype)
            if dtype.kind == "u":
                gain = np.iinfo(dtype).max / scale.span
                offset = -scale.low * gain
        if signed and dtype.kind == "u":
            offset = 2.0 ** (8 * dtype.itemsize - 1)
        axes = like.axes if format == like.format else like.axes.usual()
        made = cls(Target(path, format, axes, dtype, like), gain, offset, opaque=not (signed and format == "npy"))
        made.fills = fills if not signed and (gain, offset) == (1, 0) else ()
        return made

    @classmethod
    def map(cls, path: Path, like: Picture, layers: int | None, dtype: str = "f4") -> "Output":
        """One number a pixel, or several layers of them. As integers they run from 0 to 1."""
        target = Target(
            path, images.named_format(path) or "", like.axes.with_layers(layers), np.dtype(dtype), like, True
        )
        return cls(target, 255.0 if dtype == "u1" else 1.0)

    @property
    def paths(self) -> list[Path]:
        return [*([self.code.data_path(self.target)] if self.target.format == "envi" else []), self.target.path]

    def open(self) -> None:
        target, shape = self.target, self.target.axes.array_shape
        target.path.parent.mkdir(parents=True, exist_ok=True)
        self.array = self.code.create(self.draft, target) if hasattr(self.code, "create") else None
        self._direct = self.array is not None
        if not self._direct and target.nbytes > limits.STREAM_BYTES:
            if target.format != "tif":
                limits.require_memory(2 * target.nbytes, f"writing {target.format}", "use --format tif")
            self.array = RawArray(self._spare, 0, shape, target.dtype).reserved()
        elif not self._direct:
            self.array = np.empty(shape, target.dtype)

    def write(self, plane: int, top: int, left: int, values: np.ndarray) -> None:
        like, stored = self.target.like, self._stored(values)
        if like.alpha and not self.target.is_map:
            alpha = like.stored(plane, slice(top, top + len(values)), slice(left, left + values.shape[1]))[..., -1:]
            if stored.dtype.kind == "u" and stored.dtype != like.dtype:
                alpha = np.rint(alpha * (np.iinfo(stored.dtype).max / (like.full_scale or 1)))
            stored = np.concatenate([stored, (alpha * self.opaque).astype(stored.dtype)], 2)
        self.target.axes.write(self.array, plane, top, left, stored)

    def _stored(self, values: np.ndarray) -> np.ndarray:
        dtype, nodata = self.target.dtype, self.target.like.nodata
        if not self.target.native or self.target.format == "npy" or nodata is None or np.isnan(nodata):
            nodata = None
        if dtype.kind == "f":
            return (values if nodata is None else np.where(np.isnan(values), nodata, values)).astype(dtype, copy=False)
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
        # The largest 64-bit integers round up as floats, and would wrap.
        top = high if dtype.itemsize < 8 else np.nextafter(float(high), 0)
        scaled = values.astype(np.result_type(values, working_type(dtype)))
        with np.errstate(over="ignore"):
            scaled *= self.gain
        scaled += self.offset
        np.rint(scaled, out=scaled)
        missing = None
        if not low <= scaled.min() <= scaled.max() <= top:
            missing = np.isnan(scaled)
            self.clipped += int(np.count_nonzero((scaled < low) | (scaled > top)))
            self.unmarked += 0 if nodata is not None else int(missing.sum())
            scaled = np.nan_to_num(scaled.clip(low, top), copy=False)
        for fill in self.fills:
            # Data that only rounds to a fill must not turn into one.
            scaled[(scaled == fill) & (values != fill)] += 1 if fill < high else -1
        if nodata is not None and low <= nodata <= high:
            scaled[scaled == nodata] += 1 if nodata < high else -1
            if missing is not None:
                scaled[missing] = nodata
        return scaled.astype(dtype)

    def finish(self) -> dict[str, Any]:
        """Complete the draft, and describe it for the run log."""
        target = self.target
        if not self._direct:
            whole = self.array if target.format == "tif" else self.array[...]
            self.code.write(self.draft, whole, target)
            atomic.remove(self._spare)
        self.array = None
        record = {"path": str(target.path), "sha256": atomic.sha256(self.draft), "shape": list(target.axes.array_shape)}
        if target.format == "envi":
            self.code.write_header(self._spare, target)
            record |= {"sha256": atomic.sha256(self._spare, self.draft), "data": str(self.paths[0])}
        return record | {"dtype": target.dtype.name, "offset": self.offset, "gain": self.gain}

    @property
    def warnings(self) -> list[str]:
        name, found = self.target.path.name, []
        if self.clipped:
            found.append(f"{self.clipped} values were clipped in {name}; --float keeps them")
        if self.unmarked and not self.target.is_map:
            found.append(f"{self.unmarked} no-data values are 0 in {name}; --float keeps them as NaN")
        return found

    def publish(self) -> None:
        for draft, path in zip((self.draft, self._spare), self.paths, strict=False):
            atomic.publish(draft, path)

    def discard(self) -> None:
        atomic.remove(self.draft)
        atomic.remove(self._spare)


def write_png(path: Path, pixels: np.ndarray) -> dict[str, Any]:
    """An illustration, with its record for the run log."""
    with atomic.replacing(path) as draft:
        draft.write_bytes(FORMATS["png"].code().encoded(pixels))
    return {"path": str(path), "sha256": atomic.sha256(path), "shape": list(pixels.shape), "dtype": "uint8"}
