"""MATLAB's files, as MATLAB shows an array: rows, columns, and then channels or planes."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes
from refsep.files import choosing, limits
from refsep.files.choosing import Entry
from refsep.files.failures import unsupported
from refsep.files.formats import hdf5
from refsep.files.formats.hdf5_tree import arrays, lies_elsewhere, walk, word
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture

_SIZES = {"double": 8, "single": 4, "logical": 1} | {f"{u}int{n}": n // 8 for u in ("", "u") for n in (8, 16, 32, 64)}
_PACKING = 8
"""Loaded, a file may be so many times its size."""


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    from scipy.io import matlab

    name, array = (_from_hdf5 if matlab.matfile_version(path, appendmat=False)[0] == 2 else _classic)(path, dataset)
    shape = array.shape
    letters = ("YXC" if shape[2:] and shape[2] <= 4 else "YX").ljust(len(shape), "Z")
    return Picture(path, "mat", array, Axes.of(shape, axes or letters), dataset=name)


def _entry(name: str, shape: tuple[int, ...], kind: str) -> Entry:
    return Entry(name, shape, aside="" if kind in _SIZES else f"a {kind}")


def _chosen(entries: list[Entry], dataset: str | None) -> Entry:
    if (entry := choosing.chosen(entries, dataset)).aside:
        raise unsupported(f"{entry.name}, which is {entry.aside},", "save the image as a variable of its own")
    return entry


def _members(name: str, value: Any, depth: int = 8) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays within a structure or a cell array, as MATLAB would name them."""
    if not isinstance(value, np.ndarray) or not depth:
        return
    if value.dtype.kind in "biuf":
        yield name, value
    for k, item in enumerate(value.ravel("F") if value.dtype.kind in "OV" else (), 1):
        if value.dtype.kind == "O":
            yield from _members(f"{name}{{{k}}}", item, depth - 1)
        for field in value.dtype.names or ():
            yield from _members(f"{name}{f'({k})' * (value.size > 1)}.{field}", item[field], depth - 1)


def _classic(path: Path, dataset: str | None) -> tuple[str, Any]:
    from scipy.io import matlab

    classes = {_entry(*variable): variable[2] for variable in matlab.whosmat(path, appendmat=False)}
    plain = [entry for entry in classes if not entry.aside]
    nests = [entry.name for entry, kind in classes.items() if kind in ("struct", "cell")]
    if nests and not any(entry.is_image if dataset is None else entry.name == dataset for entry in plain):
        # Their fields are listed only by loading them.
        limits.require_memory(_PACKING * path.stat().st_size, way_out="save it with -v7.3")
        held = matlab.loadmat(path, appendmat=False, variable_names=nests, mat_dtype=True)
        inner = {Entry(name, array.shape): array for nest in nests for name, array in _members(nest, held[nest])}
        entry = _chosen([*(entry for entry in classes if entry.name not in nests), *inner], dataset)
        if entry in inner:
            return entry.name, inner[entry]
    entry = _chosen(list(classes), dataset)
    limits.require_memory(2 * math.prod(entry.shape) * _SIZES[classes[entry]], way_out="save it with -v7.3")
    array = matlab.loadmat(path, appendmat=False, variable_names=[entry.name])[entry.name]
    # MATLAB stores whole numbers in the smallest type that holds them, whatever their class.
    wanted = "bool" if classes[entry] == "logical" else classes[entry]
    return entry.name, array.astype(wanted, copy=False) if array.dtype.kind in "biuf" else array


def _from_hdf5(path: Path, dataset: str | None) -> tuple[str, Any]:
    """Version 7.3 stores each array transposed, and a structure as a group."""
    file = hdf5.opened(path, "a MATLAB 7.3 file")
    datasets = {
        _entry(name[1:].replace("/", "."), data.shape[::-1], word(data.attrs.get("MATLAB_class", "double"))): data
        for name, data in arrays(dict(walk(file))).items()
        if not name.startswith("/#") and not lies_elsewhere(data) and data.ndim > 1
    }
    entry = _chosen(list(datasets), dataset)
    stored = hdf5.pixels(datasets[entry])
    dtype = bool if word(datasets[entry].attrs.get("MATLAB_class", "")) == "logical" else stored.dtype
    return entry.name, Lazy(entry.shape, dtype, lambda index: stored[index[::-1]].T).opened()
