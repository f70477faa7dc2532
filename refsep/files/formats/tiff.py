"""TIFF in its many kinds, through tifffile."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from refsep import threads
from refsep.engine.axes import Axes
from refsep.errors import RefsepError
from refsep.files import limits
from refsep.files.formats import tiff_tags
from refsep.files.formats.tiff_segments import SegmentArray
from refsep.files.picture import Picture, Target, upright
from refsep.files.raw import RawArray

_MIN_IS_WHITE, _PALETTE = 0, 3
_COLOURS = {0: "grey", 1: "grey", 2: "rgb", 3: "rgb", 5: "cmyk", 6: "rgb"}
_JPEG = (6, 7, 33003, 33005, 34712, 34892, 50001, 50002)
_LOSSLESS = (5, 8, 32946, 50000)
_TILE = 512


def read(path: Path, axes: str | None) -> Picture:
    with tifffile.TiffFile(path) as file:
        if not file.series:
            raise RefsepError("it is cut short or holds no image: copy or export it again")
        series, metadata, warnings = file.series[0], tiff_tags.collected(file), []
        key = series.keyframe
        limits.require_size(series.shape)
        _require_whole(file)
        others = [other for other in file.series[1:] if not other.keyframe.is_reduced]
        stacked = (
            bool(others)
            and series.kind != "ome"
            and all((o.shape, o.dtype) == (series.shape, series.dtype) for o in others)
        )
        if others and not stacked:
            warnings.append(f"it holds {len(others) + 1} separate images, and only the first is processed")
        photometric, orientation = int(key.photometric), key.tags.valueof(274, 1)
        if photometric == _PALETTE and "imagej" in metadata:
            # To ImageJ a palette only colours the display of measured values.
            photometric, metadata["colormap"] = 1, key.colormap
        as_stored = photometric not in (_MIN_IS_WHITE, _PALETTE) and key.bitspersample > 1 and orientation in (0, 1)
        array = _on_disk(path, series) if as_stored and not stacked else None
        if array is None:
            limits.require_memory(series.nbytes * (1 + stacked * len(others)) * (4 if photometric == _PALETTE else 1))
            array = (
                np.stack([part.asarray(maxworkers=threads.count()) for part in (series, *others)])
                if stacked
                else series.asarray(maxworkers=threads.count())
            )
            array, metadata["axes"] = _as_shown(array, "Q" * stacked + series.axes, photometric, key)
            array = upright(array, orientation, metadata["axes"].index("Y"))
        picture = Picture(path, "tif", array, _axes(metadata, array.shape), metadata=metadata, warnings=warnings)
        picture.alpha = bool(key.extrasamples) and key.extrasamples[-1] in (1, 2)
        picture.colours, picture.icc = _COLOURS.get(photometric), key.tags.valueof(34675)
        picture.lossy = key.compression in _JPEG
        if "resolution" in metadata and key.resolutionunit in (2, 3):
            picture.dpi = key.get_resolution(2)
        with suppress(ValueError):
            picture.nodata = float(key.tags.valueof(tiff_tags.NODATA_TAG, "").replace(",", "."))
        return picture


def _require_whole(file: Any) -> None:
    """tifffile reads what it can of a cut file, and fills the rest with zeros or leaves pages out."""
    series, stated = file.series[0], (file.imagej_metadata or {}).get("images", 1)
    pages = [] if series.dataoffset else series.pages
    last = file.pages[-1]
    file.filehandle.seek(file.pages.next_page_offset)
    ends = [max(np.add(p.dataoffsets, p.databytecounts)) for p in (*pages, last) if p is not None and p.parent is file]
    dangling = int.from_bytes(file.filehandle.read(file.tiff.offsetsize), "little" if file.byteorder == "<" else "big")
    short = max(ends) > file.filehandle.size or dangling >= file.filehandle.size
    if short or None in list(pages) or stated > series.size // series.keyframe.size * len(file.series):
        raise RefsepError("it is cut short, or some of its planes are missing: copy or export it again")


def _on_disk(path: Path, series: Any) -> Any:
    key = series.keyframe
    if series.nbytes <= limits.STREAM_BYTES or series.is_multifile:
        return None
    if series.dataoffset is not None:
        return RawArray(path, series.dataoffset, series.shape, series.dtype.newbyteorder(key.parent.byteorder)).opened()
    regular = key.imagedepth == 1 and series.shape[-key.ndim :] == key.shape
    return SegmentArray(path, series) if regular and len(key.dataoffsets) * len(series.pages) > 1 else None


def _as_shown(array: np.ndarray, letters: str, photometric: int, key: Any) -> tuple[np.ndarray, str]:
    if photometric == _PALETTE:
        if "S" in letters:
            raise RefsepError("it has a palette and further channels: convert it to RGB")
        table = key.colormap.T
        return (table >> 8 if table.max() > 255 else table).astype("u1")[array], letters + "S"
    white = 2**key.bitspersample - 1
    if key.bitspersample < 8:
        array, white = array.astype("u1") * np.uint8(255 // white), 255
    if photometric == _MIN_IS_WHITE and array.dtype.kind == "u":
        grey = array[(slice(None),) * letters.index("S") + (0,)] if "S" in letters else array
        np.subtract(white, grey, out=grey)
    return array, letters


def _axes(metadata: dict[str, Any], shape: tuple[int, ...]) -> Axes:
    letters = metadata["axes"]
    if "S" in letters:
        letters = letters.replace("C", "Z").replace("S", "C")
    if letters.endswith("QYX") and shape[-1] <= 4 < shape[-2] and "shaped" in metadata:
        # An array saved with no word on its axes follows the rule for arrays.
        return Axes.of(shape)
    if letters.count("Y") != 1 or letters.count("X") != 1 or letters.count("C") > 1:
        return Axes.of(shape)
    return Axes(letters, shape)


def _compression(target: Target) -> dict[str, Any]:
    meta = target.like.metadata if target.like.format == "tif" else {}
    if "imagej" in meta or meta.get("compression", 1) == 1:
        return {"tile": meta.get("tile")}
    codec = meta["compression"] if meta["compression"] in _LOSSLESS else 8
    predicted = target.dtype.kind in "iu" and target.dtype.itemsize < 8
    effort = {} if codec == 5 else {"compressionargs": {"level": 1}}
    return {"compression": codec, "predictor": predicted, "tile": meta["tile"], "maxworkers": 1} | effort


def create(path: Path, target: Target) -> RawArray | None:
    if target.nbytes <= limits.STREAM_BYTES or any(_compression(target).values()):
        return None
    shape = target.axes.array_shape
    place = tifffile.imwrite(path, shape=shape, dtype=target.dtype, returnoffset=True, **tiff_tags.options(target))
    assert place is not None
    return RawArray(path, place[0], shape, target.dtype).reserved()


def write(path: Path, array: Any, target: Target) -> None:
    options = tiff_tags.options(target) | _compression(target)
    if isinstance(array, np.ndarray):
        tifffile.imwrite(path, array, **options)
        return
    options["tile"] = options["tile"] or (_TILE, _TILE)
    tiles = _tiles(array, options["tile"], options.get("planarconfig") == "contig")
    tifffile.imwrite(path, tiles, shape=array.shape, dtype=array.dtype, **options)


def _tiles(array: Any, tile: tuple[int, int], interleaved: bool) -> Iterator[np.ndarray]:
    *lead, rows, cols = array.shape[: -1 if interleaved else None]
    for plane, top in itertools.product(np.ndindex(*lead), range(0, rows, tile[0])):
        band = array[*plane, top : top + tile[0]]
        yield from (band[:, left : left + tile[1]] for left in range(0, cols, tile[1]))
