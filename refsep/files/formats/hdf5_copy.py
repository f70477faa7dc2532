"""An output's HDF5 file: the input's groups, attributes, angles and notes, around a new array in the old one's place.

Other images are left out, as they would pass for results. Those that the cleaned image needs come with it:
DXchange's flat and dark fields, and coordinates.
"""

import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from refsep.files import attributes, choosing
from refsep.files.formats.hdf5_tree import is_field, library, lies_elsewhere, within, word
from refsep.files.picture import Target


@contextmanager
def planted(path: Path, target: Target, **storage: Any) -> Iterator[Any]:
    """The new dataset, not yet filled. With Python's own file and no cache, a full disk is an ordinary error."""
    with open(path, "w+b") as stream, library().File(stream, "w", libver=("v108", "v110"), rdcc_nbytes=0) as file:
        data = file.create_dataset(None if target.native else "data", target.axes.array_shape, target.dtype, **storage)
        if target.native:
            _surround(data, target)
        yield data


def _has_references(kind: Any) -> bool:
    """They are addresses in the old file."""
    h5t = library().h5t
    return bool(kind.detect_class(h5t.REFERENCE)) or (
        isinstance(kind, h5t.TypeVlenID) and _has_references(kind.get_super())
    )


def _copy_attributes(old: Any, new: Any, changes: dict[str, Any]) -> None:
    for key in old.attrs:
        stored = old.attrs.get_id(key)
        # h5py has no NumPy type for a few of HDF5's.
        with suppress(TypeError, UnicodeError):
            if key not in changes and not _has_references(stored.get_type()):
                value = old.attrs[key]
                value = value.encode(errors="surrogateescape") if isinstance(value, str) else value
                new.attrs.create(key, value, dtype=stored.dtype)
    new.attrs.update({key: value for key, value in changes.items() if value is not None})


def _is_wanted(path: str, data: Any, target: Target) -> bool:
    if lies_elsewhere(data) or data.is_virtual or _has_references(data.id.get_type()):
        return False
    if not choosing.is_image(data.shape or ()):
        return True
    own = target.like.metadata["data"]
    naming = [attrs.get(key, "") for attrs in (own.attrs, own.parent.attrs) for key in ("axes", "coordinates")]
    names = re.split(r"[\s:,]+", " ".join(word(item) for value in naming for item in np.ravel(value)))
    return posixpath.basename(path) in names or (not target.signed and is_field(path))


def _replotted(old: Any, new: Any, data: Any) -> dict[str, Any]:
    """NeXus's pointers to what is plotted, which must not lead to an image that was left out."""
    changes: dict[str, Any] = {"auxiliary_signals": None}
    if isinstance(new, library().Group):
        if "signal" in old.attrs and word(old.attrs["signal"]) not in new:
            changes["signal"] = next((name for name in new if new[name] == data), None)
        inner = within(new.file, posixpath.join(new.name, word(old.attrs.get("default", "."))))
        if "default" in old.attrs and not _leads_to(inner, data):
            changes["default"] = next((name for name in new if _leads_to(new[name], data)), None)
    return changes


def _leads_to(group: Any, data: Any) -> bool:
    return isinstance(group, library().Group) and any(item == data for item in _beneath(group))


def _beneath(group: Any) -> list[Any]:
    names: list[str] = []
    group.visit_links(names.append)
    return [group.get(name) for name in names]


def _surround(data: Any, target: Target) -> None:
    h5py, source, own = library(), target.like.metadata["file"], target.like.metadata["data"]
    file = data.file
    made, links = {source["/"].id: (source["/"], file["/"]), own.id: (own, data)}, {}
    for path, item in target.like.metadata["items"].items():
        if isinstance(item, h5py.SoftLink):
            links[path] = item.path
        elif isinstance(item, h5py.Group | h5py.Dataset) and item.id in made:
            file[path] = made[item.id][1]
        elif isinstance(item, h5py.Group):
            made[item.id] = item, file.create_group(path)
        elif isinstance(item, h5py.Dataset) and _is_wanted(path, item, target):
            source.copy(item, file, path, without_attrs=True)
            made[item.id] = item, file[path]
    name = target.like.dataset or ""
    if within(source, name) is None:
        # It came through a link to another file, and now lies where the link did.
        file[name] = data
    for path, there in links.items():
        kept = (item := within(source, path)) is not None and item.id in made
        if kept and path not in file:
            file[path] = h5py.SoftLink(there)
    for old, new in made.values():
        changes = attributes.changes(old.attrs, old.dtype, target) if new is data else _replotted(old, new, data)
        _copy_attributes(old, new, changes)
    for old, new in made.values():
        for axis, scales in enumerate(old.dims) if "DIMENSION_LIST" in old.attrs else ():
            for scale in (scale for scale in scales.values() if scale.id in made):
                new.dims[axis].attach_scale(made[scale.id][1])
