"""A seismic file as its gathers: each run of traces with one value of a header field is a plane."""

from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes, working_type
from refsep.errors import RefsepError, UsageError
from refsep.files import images
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture, extra

_USUAL = "FieldRecord, CDP, EnergySourcePoint or INLINE_3D"


def _byte(key: str) -> int:
    """From segyio's name for a field, Seismic Unix's, or its first byte."""
    segyio = extra("segyio", "seismic", "--gather")
    fields = {name.lower(): int(byte) for name, byte in segyio.tracefield.keys.items()}
    short = {name: byte for name, byte in vars(segyio.su.words).items() if isinstance(byte, int) and byte <= 240}
    byte = (short | fields | {str(byte): byte for byte in fields.values()}).get(key.lower())
    if byte is None:
        raise UsageError(f"--gather {key}: no trace header field has that name or starts at that byte; try {_USUAL}")
    return byte


def of(traces: Picture, key: str) -> Picture:
    """Its planes are as wide as the longest, with no data beyond a shorter one. Its metadata has their `starts`."""
    if traces.format not in ("sgy", "su"):
        raise RefsepError("it has no trace headers, so it has no gathers: leave --gather out")
    values: Any = traces.metadata["file"].attributes(_byte(key))[:]
    starts = np.r_[0, np.flatnonzero(np.diff(values)) + 1, len(values)]
    if (widest := int(np.diff(starts).max())) == 1:
        raise RefsepError(f"no two neighbouring traces have the same {key}: sort it by that, or try {_USUAL}")
    samples = traces.shape[1]

    def gather(k: int) -> np.ndarray:
        own = traces.read(0, slice(None), slice(int(starts[k]), int(starts[k + 1])))[..., 0]
        return np.pad(own, [(0, 0), (0, widest - own.shape[1])], constant_values=np.nan)

    array = Lazy.of_frames((len(starts) - 1,), (samples, widest), working_type(traces.dtype), gather)
    picture = Picture(traces.path, traces.format, array, Axes("ZYX", array.shape), warnings=[*traces.warnings])
    picture.white, picture.reopen = (
        int(traces.full_scale or 0) or None,
        partial(_reopened, traces.path.absolute(), key, traces.path.stat().st_mtime_ns),
    )
    picture.metadata = {"starts": starts, "values": values[starts[:-1]].tolist()}
    if len(starts) == 2:
        picture.warnings.append(f"all its traces have the same {key}, so it is one gather: try {_USUAL}")
    return picture


@lru_cache(maxsize=1)
def _reopened(path: Path, key: str, changed: int) -> Picture:
    """A worker reads the headers once."""
    return of(images.open_image(path), key)
