"""A scanning probe's files, through SurfaceTopography: one channel, in its own unit, lying as Gwyddion shows it."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes
from refsep.errors import NoImage
from refsep.files import choosing, images, limits
from refsep.files.choosing import Entry
from refsep.files.picture import Picture, extra, micrometres

_READERS = {"bruker": "DIReader", "ibw": "IBWReader", "jpk": "JPKReader", "gwy": "GWYReader"}
_HEIGHT = re.compile(r"height|z.?sensor|topo", re.IGNORECASE)


def _units(channel: Any) -> tuple[str | None, str | None]:
    """Of its sides, and of its values. The library gives any length in the unit of the sides."""
    if isinstance(channel.unit, tuple):
        return channel.unit[0], channel.unit[1] or "counts"
    return channel.unit, channel.unit if micrometres({"Z": (1, channel.data_unit)}) else channel.data_unit


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    name = images.format_of(path)
    library = extra("SurfaceTopography.IO", "probe", "a scanning probe's file")
    limits.require_memory(8 * path.stat().st_size)
    # Given a name, the library would take some for addresses.
    with open(path, "rb") as stream:
        reader = getattr(library, _READERS[name])(stream)
        maps = [channel for channel in reader.channels if channel.dim == 2]
        channels = {
            Entry(each.name or str(k), tuple(each.nb_grid_pts[::-1]), k): each for k, each in enumerate(maps, 1)
        }
        if not channels:
            raise NoImage("it holds no map of heights")
        heights = [entry for entry in channels if _HEIGHT.search(entry.name)] or [*channels]
        channel = channels[entry := heights[0] if dataset is None else choosing.chosen([*channels], dataset)]
        limits.require_memory(24 * math.prod(entry.shape))
        stream.seek(0)
        values = reader.topography(channel_index=channel.index).heights()
    # The library hides what Gwyddion's user has masked, which is data all the same.
    array = np.ascontiguousarray((np.ma.getdata(values) if name == "gwy" else np.ma.filled(values, np.nan)).T, "f4")
    picture = Picture(path, name, array, Axes("YX", array.shape), colours="grey", names_axes=True, dataset=entry.name)
    lateral, picture.unit = _units(channel)
    sides = zip("XY", channel.physical_sizes or (), channel.nb_grid_pts, strict=False)
    picture.spacing = micrometres({letter: (size / count, lateral) for letter, size, count in sides})
    return picture
