"""Zarr arrays, and the full resolution of OME-Zarr images."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from refsep import threads
from refsep.engine.axes import Axes
from refsep.errors import RefsepError
from refsep.files.failures import reading
from refsep.files.picture import Picture, Target, extra


class _Guarded:
    """Chunks are read long after the array is opened, and any of them may be damaged."""

    def __init__(self, array: Any) -> None:
        self.array, self.dtype = array, array.dtype

    def __getitem__(self, index: Any) -> Any:
        with reading():
            return self.array[index]


class _ByChunks:
    """Given several chunks at once, zarr goes on writing the others after one has failed, and so makes a draft anew."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __setitem__(self, index: tuple[Any, ...], values: np.ndarray) -> None:
        axes = [axis for axis, place in enumerate(index) if isinstance(place, slice)]
        whole = [range(*index[axis].indices(self.array.shape[axis])) for axis in axes]
        cuts = [
            itertools.pairwise([span.start, *(at for at in span[1:] if at % self.array.chunks[axis] == 0), span.stop])
            for axis, span in zip(axes, whole, strict=True)
        ]

        def write(ends: tuple[tuple[int, int], ...]) -> None:
            there = dict(zip(axes, itertools.starmap(slice, ends), strict=True))
            here = tuple(slice(a - span.start, b - span.start) for (a, b), span in zip(ends, whole, strict=True))
            self.array[tuple(there.get(axis, place) for axis, place in enumerate(index))] = values[here]

        threads.parallel(write, itertools.product(*cuts))


def _library() -> Any:
    zarr = extra("zarr", "zarr", "Zarr")
    zarr.config.set({"threading.max_workers": threads.count()})
    return zarr


def read(path: Path, axes: str | None) -> Picture:
    zarr = _library()
    array = zarr.open(path, mode="r")
    metadata: dict[str, Any] = {"version": array.metadata.zarr_format}
    names: Any = None
    if isinstance(array, zarr.Group):
        metadata["group"] = attributes = dict(array.attrs)
        scales = attributes.get("ome", attributes).get("multiscales")
        if not scales:
            raise RefsepError("it is a Zarr group: give the path of one array in it")
        scales[:] = [scales[0] | {"datasets": scales[0]["datasets"][:1]}]
        array = array[scales[0]["datasets"][0]["path"]]
        scales[0]["datasets"][0]["path"] = "0"
        names = [axis["name"] if isinstance(axis, dict) else axis for axis in scales[0].get("axes", ())]
    metadata |= {"attributes": dict(array.attrs), "names": getattr(array.metadata, "dimension_names", None)}
    names = names or metadata["names"] or metadata["attributes"].get("_ARRAY_DIMENSIONS") or ()
    letters = "".join(
        {"y": "Y", "x": "X", "c": "C", "channel": "C", "band": "C"}.get(str(n).lower(), "Z") for n in names
    )
    stated = letters if "Y" in letters and "X" in letters else None
    return Picture(path, "zarr", _Guarded(array), Axes.of(array.shape, axes or stated), metadata=metadata)


def create(path: Path, target: Target) -> Any:
    zarr = _library()
    meta = target.like.metadata if target.native else {"version": 3}
    lengths = zip(target.axes.letters, target.axes.array_shape, strict=True)
    chunks = tuple(min(n, {"Y": 512, "X": 512, "C": 4}.get(letter, 1)) for letter, n in lengths)
    options = {
        "shape": target.axes.array_shape,
        "dtype": target.dtype,
        "chunks": chunks,
        "attributes": meta.get("attributes"),
    }
    if meta["version"] == 3:
        options["dimension_names"] = meta.get("names") if target.native else list(target.axes.letters.lower())
    if "group" in meta:
        group = zarr.create_group(path, zarr_format=meta["version"], attributes=meta["group"])
        return _ByChunks(group.create_array("0", **options))
    return _ByChunks(zarr.create_array(path, zarr_format=meta["version"], **options))
