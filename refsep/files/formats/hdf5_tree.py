"""What an HDF5 file holds, found without following a link out of it."""

import posixpath
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from refsep.files.picture import extra

MOST_LINKS = 16


def library(purpose: str = "HDF5") -> Any:
    return extra("h5py", "hdf5", purpose)


def word(value: Any) -> str:
    """An attribute's text, which may be bytes, and may be in an array of one."""
    value = value.flat[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def is_field(path: str) -> bool:
    """DXchange's flat or dark frames."""
    return re.fullmatch(r"/exchange[^/]*/data_(white|dark)", path) is not None


def walk(file: Any) -> Iterator[tuple[str, Any]]:
    """Each path with its group, its dataset, or its link unfollowed. A group with two names is entered once."""
    h5py, waiting, seen = library(), [("/", file["/"])], {file["/"].id}
    while waiting:
        folder, group = waiting.pop()
        for name in (name for name in group if isinstance(name, str)):
            link, path = group.get(name, getlink=True), posixpath.join(folder, name)
            yield path, (item := group[name] if isinstance(link, h5py.HardLink) else link)
            if isinstance(item, h5py.Group) and item.id not in seen:
                seen.add(item.id)
                waiting.append((path, item))


def within(file: Any, path: str, links: int = MOST_LINKS) -> Any:
    """What a path leads to without leaving the file, or None."""
    h5py, item = library(), file["/"]
    for name in filter(None, posixpath.normpath(path).split("/")):
        link = item.get(name, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.SoftLink) and links:
            item = within(file, posixpath.join(item.name, link.path), links - 1)
        else:
            item = item[name] if isinstance(link, h5py.HardLink) else None
    return item


def arrays(items: dict[str, Any]) -> dict[str, Any]:
    """Each dataset of a `walk` once."""
    datasets = {item.id: (path, item) for path, item in items.items() if isinstance(item, library().Dataset)}
    return {path: item for path, item in datasets.values() if item.shape is not None}


def lies_elsewhere(data: Any, depth: int = MOST_LINKS) -> bool:
    """Some of its values are in another file, or are reached through a link that leads nowhere within this one."""
    for source in data.virtual_sources() if data.is_virtual else ():
        inner = within(data.file, source.dset_name) if source.file_name == "." else None
        if not (depth and isinstance(inner, library().Dataset)) or lies_elsewhere(inner, depth - 1):
            return True
    return bool(data.external)
