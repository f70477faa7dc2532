"""TIFF in its many kinds, through tifffile."""

import itertools
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from refsep import threads
from refsep.engine.axes import Axes
from refsep.errors import RefsepError
from refsep.files import choosing, credits, geo, limits
from refsep.files.choosing import Entry
from refsep.files.failures import cut_short, reading, unsupported
from refsep.files.formats import tiff_colours, tiff_geo, tiff_ome, tiff_tags
from refsep.files.formats.tiff_colours import CONVERTED, GREY, MIN_IS_WHITE, PALETTE, RGB, YCBCR
from refsep.files.formats.tiff_segments import SegmentArray
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture, Target, upright
from refsep.files.raw import RawArray

_COLOURS = {0: "grey", 1: "grey", 2: "rgb", 3: "rgb", 5: "cmyk"} | dict.fromkeys(CONVERTED, "rgb")
_JPEG = (6, 7, 33003, 33005, 34712, 34892, 50001, 50002)
_LOSSLESS = (5, 8, 32946, 50000)
PAGE = "page "
_TILE = 512
_LONGEST_CAPTION = 2000
"""IPTC's limit. A longer description is a program's notes."""


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    with ExitStack() as stack:
        file = stack.enter_context(tifffile.TiffFile(path))
        if not file.pages:
            raise cut_short("it holds no image")
        options, warnings = tiff_ome.opening(file)
        file = stack.enter_context(tifffile.TiffFile(path, **options)) if options else file
        parts, name, said = _chosen(file, dataset)
        _require_whole(file, parts[0])
        picture = _picture(path, file, parts)
        picture.dataset = name
        picture.warnings += warnings + said
        tiff_geo.describe(picture, file, parts[0])
        return picture


def _is_document(file: Any) -> bool:
    """Its pages were written one by one, and are no program's planes of a volume."""
    return len(file.pages) > 1 and all(
        each.kind in ("generic", "uniform") or (each.kind == "shaped" and len(each.pages) == 1) for each in file.series
    )


def _chosen(file: Any, dataset: str | None) -> tuple[list[Any], str | None, list[str]]:
    """One series, or several alike that were written one by one and are a stack."""
    if (page := re.fullmatch(f"{PAGE}([0-9]+)", dataset or "")) or (dataset == choosing.EVERY and _is_document(file)):
        pages = [each for each in file.pages if not (each.aspage().is_reduced or each.aspage().is_mask)]
        entries = [Entry(f"{PAGE}{k}", (choosing.LEAST_SIDE,) * 2) for k in range(1, len(pages) + 1)]
        if not page or 0 < int(page[1]) <= len(pages):
            entry = choosing.chosen(entries, dataset)
            return [tifffile.TiffPageSeries([pages[entries.index(entry)].aspage()], kind="page")], entry.name, []
    candidates = list(file.series)
    candidates = [
        series for series in candidates if not series.keyframe.is_reduced and not series.keyframe.is_mask
    ] or candidates[:1]
    if not candidates:
        raise cut_short("none of its planes is there")
    alike = candidates[0].kind != "ome" and len({(series.shape, series.dtype) for series in candidates}) == 1
    if dataset is None and (alike or len(candidates) == 1):
        return candidates, None, []
    entries = [Entry(series.name or str(k), series.shape, k) for k, series in enumerate(candidates, 1)]
    entry, said = choosing.first(entries, dataset)
    return [candidates[entries.index(entry)]], entry.name, said


def _picture(path: Path, file: Any, parts: list[Any]) -> Picture:
    series, key = parts[0], parts[0].keyframe
    metadata, photometric, orientation = (
        tiff_tags.collected(file, series),
        int(key.photometric),
        key.tags.valueof(274, 1),
    )
    limits.require_size(series.shape)
    if key.dtype is None:
        raise unsupported(f"a sample of {key.bitspersample} bits in format {key.sampleformat}")
    if key.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise unsupported(
            f"its compression, {getattr(key.compression, 'name', key.compression)},", "save it with LZW or none"
        )
    if photometric == PALETTE and "imagej" in metadata:
        # To ImageJ a palette only colours the display of measured values.
        photometric, metadata["colormap"] = GREY, key.colormap
    if photometric in CONVERTED and (key.samplesperpixel < 3 or (photometric == YCBCR and key.compression in _JPEG)):
        photometric = GREY if key.samplesperpixel < 3 else RGB
    recoloured = photometric in (MIN_IS_WHITE, PALETTE, *CONVERTED) or tiff_colours.has_few_bits(key)
    metadata["recoloured"], turned = recoloured, orientation in range(2, 9)
    nodata, valid = _nodata(key), None
    array = None if recoloured or turned or parts[1:] else tiff_geo.pixels(path, file, series) or _on_disk(path, series)
    if array is None:
        limits.require_memory(series.nbytes * len(parts) * (4 if photometric == PALETTE else 1))
        letters = "Q" * (len(parts) > 1) + series.axes
        if photometric == YCBCR and key.is_subsampled:
            array, photometric = _by_libtiff(path, parts), RGB
        else:
            arrays = [part.asarray(maxworkers=threads.count()) for part in parts]
            array = np.stack(arrays) if parts[1:] else arrays[0]
        if nodata is not None and photometric in (PALETTE, *CONVERTED):
            valid, nodata = upright(array != nodata, orientation) if letters == "YX" else None, None
        elif nodata is not None and recoloured:
            held = array.dtype.kind in "bu" and 0 <= nodata < 2**key.bitspersample
            shown = (
                tiff_colours.as_shown(np.array([nodata], array.dtype), "X", photometric, key)[0] if held else [nodata]
            )
            nodata = float(shown[0])
        array, metadata["axes"] = tiff_colours.as_shown(array, letters, photometric, key)
        array = upright(array, orientation, metadata["axes"].index("Y"))
    elif isinstance(array, Lazy):
        array = array.opened()
    picture = Picture(path, "tif", array, _axes(metadata, array.shape), metadata=metadata, turned=turned)
    picture.alpha = bool(key.extrasamples) and key.extrasamples[-1] in (1, 2)
    picture.colours, picture.lossy = _COLOURS.get(photometric), key.compression in _JPEG
    picture.nodata, picture.valid = nodata, valid
    picture.spacing = {} if turned else tiff_tags.spacing(metadata)
    picture.credits, picture.names_axes = credits.of_tiff(key.tags), "ome" in metadata or "imagej" in metadata
    if "description" in metadata and len(metadata["description"]) < _LONGEST_CAPTION:
        picture.credits[credits.CAPTION] = metadata["description"].encode()
    picture.bits = key.bitspersample if isinstance(key.bitspersample, int) and key.bitspersample > 8 else None
    if photometric in CONVERTED[1:]:
        picture.warnings.append("its Lab colours were converted to sRGB, and any beyond that were clipped")
    else:
        picture.icc = key.tags.valueof(34675)
    if "resolution" in metadata and key.resolutionunit in (2, 3):
        picture.dpi = key.get_resolution(2)[:: -1 if orientation in range(5, 9) else 1]
    return picture


def _nodata(key: Any) -> float | None:
    with suppress(ValueError):
        return float(key.tags.valueof(tiff_tags.NODATA_TAG, "").replace(",", "."))
    return None


def _by_libtiff(path: Path, parts: list[Any]) -> np.ndarray:
    """tifffile does not spread out subsampled colour."""
    from PIL import Image

    if parts[1:] or parts[0].axes != "YXS" or parts[0].keyframe.index:
        raise unsupported("a stack with subsampled YCbCr", "convert it to RGB")
    with Image.open(path) as image:
        return np.asarray(image.convert("RGB"))


def _require_whole(file: Any, series: Any) -> None:
    """tifffile reads what it can of a cut file, and fills the rest with zeros or leaves pages out."""
    stated = (file.imagej_metadata or {}).get("images", 1) if series.kind != "ome" else 1
    pages = [] if series.dataoffset else series.pages
    last = file.pages[-1]
    file.filehandle.seek(file.pages.next_page_offset)
    ends = [max(np.add(p.dataoffsets, p.databytecounts)) for p in (*pages, last) if p is not None and p.parent is file]
    dangling = int.from_bytes(file.filehandle.read(file.tiff.offsetsize), "little" if file.byteorder == "<" else "big")
    if max(ends) > file.filehandle.size or dangling >= file.filehandle.size:
        raise cut_short("it points past its own end")
    if None in list(pages) or (
        series.kind != "page" and stated > series.size // series.keyframe.size * len(file.series)
    ):
        raise RefsepError(
            "some of its planes are missing: copy it again, with the other files of its set if it has any"
        )


def _on_disk(path: Path, series: Any) -> Any:
    key = series.keyframe
    if series.nbytes <= limits.STREAM_BYTES or series.is_multifile:
        return None
    if series.dataoffset is not None:
        return RawArray(path, series.dataoffset, series.shape, series.dtype.newbyteorder(key.parent.byteorder)).opened()
    regular = key.imagedepth == 1 and series.shape[-key.ndim :] == key.shape
    return SegmentArray(path, series) if regular and len(key.dataoffsets) * len(series.pages) > 1 else None


def _axes(metadata: dict[str, Any], shape: tuple[int, ...]) -> Axes:
    letters = metadata["axes"]
    if "S" in letters:
        letters = letters.replace("C", "E").replace("S", "C")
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


def append(writer: Any, array: np.ndarray, target: Target) -> None:
    """As one more page of an open file."""
    options = tiff_tags.options(target) | _compression(target) | {"metadata": None}
    writer.write(array, **{key: value for key, value in options.items() if key not in ("bigtiff", "ome", "imagej")})


def require_written(path: Path) -> None:
    # tifffile writes through NumPy, which does not tell when the disk refuses the last bytes.
    try:
        with reading(), tifffile.TiffFile(path) as file:
            _require_whole(file, file.series[0])
    except RefsepError as error:
        raise OSError("the disk did not take all of it") from error


def finish(path: Path, target: Target) -> None:
    require_written(path)
    if target.like.place:
        geo.stamp(path, target)


def _tiles(array: Any, tile: tuple[int, int], interleaved: bool) -> Iterator[np.ndarray]:
    *lead, rows, cols = array.shape[: -1 if interleaved else None]
    for plane, top in itertools.product(np.ndindex(*lead), range(0, rows, tile[0])):
        band = array[*plane, top : top + tile[0]]
        yield from (band[:, left : left + tile[1]] for left in range(0, cols, tile[1]))
