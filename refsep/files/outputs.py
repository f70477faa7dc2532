"""An output image, filled in tile by tile under a hidden name until it is published."""

from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import working_type
from refsep.files import atomic, limits, world
from refsep.files.images import FORMATS
from refsep.files.picture import Target
from refsep.files.raw import RawArray


class Output:
    def __init__(self, target: Target, fills: tuple[float, ...] = ()) -> None:
        """`fills` are those of `--nodata`."""
        self.target, self.code = target, FORMATS[target.format].code()
        self.fills = fills if not target.signed and (target.gain, target.offset) == (1, 0) else ()
        self.clipped = self.unmarked = 0
        self.draft, self._spare = atomic.temporary(target.path), atomic.temporary(target.path)
        self.path: Path = self.code.data_path(target) if hasattr(self.code, "data_path") else target.path
        self.beside: dict[Path, Path] = {}
        """The drafts of the small files that go with it, by their places."""
        self.array: Any = None
        self._direct = False
        self.remarks: list[str] = []

    def open(self) -> None:
        target, shape = self.target, self.target.axes.array_shape
        target.path.parent.mkdir(parents=True, exist_ok=True)
        self.array = self.code.create(self.draft, target) if hasattr(self.code, "create") else None
        self._direct = self.array is not None
        if not self._direct and target.nbytes > limits.STREAM_BYTES:
            if FORMATS[target.format].flat:
                limits.require_memory(2 * target.nbytes, f"writing {target.format}", "use --format tif")
            self.array = RawArray(self._spare, 0, shape, target.dtype, getattr(self.code, "ORDER", "C")).reserved()
        elif not self._direct:
            self.array = np.empty(shape, target.dtype)

    def write(self, plane: int, top: int, left: int, values: np.ndarray) -> None:
        like, stored = self.target.like, self._stored(values)
        if like.alpha and not self.target.is_map:
            alpha = like.stored(plane, slice(top, top + len(values)), slice(left, left + values.shape[1]))[..., -1:]
            if stored.dtype.kind == "u" and (stored.dtype != like.dtype or self.target.gain != 1):
                alpha = np.rint(alpha * (self.target.top / (like.peak or like.full_scale or 1)))
            opaque = not (self.target.signed and self.target.format == "npy")
            stored = np.concatenate([stored, (alpha * opaque).astype(stored.dtype)], 2)
        self.target.axes.write(self.array, plane, top, left, stored)

    def _stored(self, values: np.ndarray) -> np.ndarray:
        target, dtype, nodata = self.target, self.target.dtype, self.target.nodata
        if nodata is not None and np.isnan(nodata):
            nodata = None
        if dtype.kind == "f":
            with np.errstate(over="ignore"):
                stored = values.astype(dtype, copy=nodata is not None)
                if nodata is not None:
                    fill = dtype.type(nodata)
                    stored[stored == fill] = np.nextafter(fill, dtype.type(0 if fill else 1))
                    stored[np.isnan(values)] = fill
            return stored
        low, high = np.iinfo(dtype).min, target.top
        # The largest 64-bit integers round up as floats, and would wrap.
        top = high if dtype.itemsize < 8 else np.nextafter(float(high), 0)
        scaled = values.astype(np.result_type(values, working_type(dtype)))
        with np.errstate(over="ignore"):
            scaled *= target.gain
        scaled += target.offset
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
            self.code.write(self.draft, self.array[...] if FORMATS[target.format].flat else self.array, target)
            atomic.remove(self._spare)
        elif hasattr(self.array, "complete"):
            self.remarks = self.array.complete()
        self.array = None
        if hasattr(self.code, "finish"):
            self.code.finish(self.draft, target)
        texts = world.beside(target) | ({target.path: self.code.header(target)} if self.path != target.path else {})
        for path, content in texts.items():
            self.beside[path] = atomic.temporary(path)
            self.beside[path].write_bytes(content)
        drafts = [self.beside[target.path], self.draft] if self.path != target.path else [self.draft]
        record: dict[str, Any] = {"path": str(target.path), "sha256": atomic.sha256(*drafts)}
        if self.path != target.path:
            record["data"] = str(self.path)
        if others := [str(path) for path in self.beside if path != target.path]:
            record["beside"] = others
        return record | self.described()

    def described(self) -> dict[str, Any]:
        target = self.target
        layout = {"shape": list(target.axes.array_shape), "axes": target.axes.letters}
        return layout | {"dtype": target.dtype.name, "offset": target.offset, "gain": target.gain}

    @property
    def name(self) -> str:
        return self.target.path.name

    @property
    def warnings(self) -> list[str]:
        name, messages = self.name, [*self.remarks]
        if self.clipped:
            messages.append(f"{self.clipped} values were clipped in {name}; --float keeps them")
        masked = self.target.like.valid is not None and self.target.like.place and self.target.format == "tif"
        if self.unmarked and not self.target.is_map and not masked:
            messages.append(f"{self.unmarked} no-data values are 0 in {name}; --float keeps them as NaN")
        return messages

    def publish(self) -> None:
        for path, draft in {self.path: self.draft, **self.beside}.items():
            atomic.publish(draft, path)

    def discard(self) -> None:
        if hasattr(self.array, "abandon"):
            self.array.abandon()
        for draft in (self.draft, self._spare, *self.beside.values()):
            atomic.remove(draft)


def write_png(path: Path, pixels: np.ndarray) -> dict[str, Any]:
    """An illustration, with its record for the run log."""
    with atomic.replacing(path) as draft:
        draft.write_bytes(FORMATS["png"].code().encoded(pixels))
    return {"path": str(path), "sha256": atomic.sha256(path), "shape": list(pixels.shape), "dtype": "uint8"}
