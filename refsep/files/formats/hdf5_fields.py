"""A tomography scan's own flat and dark frames: DXchange's arrays of them, or NXtomo's frames among the projections."""

import posixpath
from typing import Any, NamedTuple

import numpy as np

from refsep.files.formats import hdf5
from refsep.files.formats.hdf5_tree import library, lies_elsewhere, within
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture

PROJECTION, FLAT, DARK = 0, 1, 2
"""NXtomo's image keys."""


class Frames(NamedTuple):
    """The first two can be sliced as arrays are."""

    flat: Any = None
    dark: Any = None
    keys: np.ndarray | None = None
    """NXtomo's, for each frame of the image."""


def _array(picture: Picture, folder: str, name: str) -> Any:
    data = within(picture.metadata["file"], posixpath.join(folder, name))
    return (
        data if isinstance(data, library().Dataset) and data.shape and data.size and not lies_elsewhere(data) else None
    )


def _chosen(array: Any, indices: np.ndarray) -> Lazy | None:
    def frame(k: int) -> np.ndarray:
        return np.asarray(array[int(indices[k]), *[slice(None)] * (len(array.shape) - 1)])

    return Lazy.of_frames(indices.shape, tuple(array.shape[1:]), array.dtype, frame) if indices.size else None


def frames(picture: Picture) -> Frames:
    folder, name = posixpath.split(picture.dataset or "")
    if name == "data" and folder.startswith("/exchange"):
        flat, dark = (_array(picture, folder, each) for each in ("data_white", "data_dark"))
        return Frames(*(None if data is None else hdf5.pixels(data) for data in (flat, dark)))
    own, entry = picture.metadata["data"], posixpath.dirname(folder)
    beside = [posixpath.dirname(path) for path, item in picture.metadata["items"].items() if item == own]
    for group in (folder, *beside, posixpath.join(entry, "instrument/detector")):
        if (data := _array(picture, group, "image_key")) is not None and data.shape == own.shape[:1] and own.ndim == 3:
            keys = data[:]
            flat, dark = (_chosen(picture.array, np.flatnonzero(keys == key)) for key in (FLAT, DARK))
            return Frames(flat, dark, keys)
    return Frames()
