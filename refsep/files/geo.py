"""Georeferenced rasters, through rasterio: their pixels, masks, place and units, as GDAL understands them."""

import glob
import importlib.util
import os
import re
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from refsep.errors import RefsepError
from refsep.files.lazy import Index, Lazy
from refsep.files.picture import Picture, Target, extra
from refsep.files.raw import RawArray
from refsep.threads import spans

_OF_THE_FILE = ("TIFFTAG_", "STATISTICS_", "AREA_OR_POINT")
_PLACING = ("crs", "transform", "rpcs")
_LOCK = threading.RLock()


@dataclass(frozen=True)
class Place:
    """What GDAL finds in a file and in those beside it."""

    placing: dict[str, Any]
    gcps: tuple[list[Any], Any]
    tags: list[dict[str, str]]
    """The image's, and then each band's."""
    bands: dict[str, tuple[Any, ...]]
    masked: bool


def available() -> bool:
    return importlib.util.find_spec("rasterio") is not None


@contextmanager
def _gdal(path: Path) -> Iterator[Any]:
    """GDAL opens a mask or an overview beside a file in any format, and some formats are links to elsewhere."""
    rasterio = extra("rasterio", "geo", "a georeferenced raster")
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    options: dict[str, Any] = {"GDAL_CACHEMAX": 2**26, "GDAL_TIFF_INTERNAL_MASK": True}
    for other in path.parent.glob(f"{glob.escape(path.name)}.[mMoO][sSvV][kKrR]"):
        with open(other, "rb") as file:
            if not re.match(rb"II[*+]\0|MM\0[*+]", file.read(4)):
                options["GDAL_DISABLE_READDIR_ON_OPEN"] = "EMPTY_DIR"
    with _LOCK, rasterio.Env(**options):
        yield rasterio


def opened(path: Path, driver: str) -> Any:
    with _gdal(path) as rasterio:
        file = rasterio.open(path.absolute(), driver=driver)
        # The files beside it are looked for on first use, which must be under these options too.
        _ = file.mask_flag_enums
        return file


def _window(rows: slice, cols: slice) -> tuple[tuple[int, int], ...]:
    return (rows.start, rows.stop), (cols.start, cols.stop)


def pixels(file: Any, letters: str) -> Lazy:
    """`letters` is YX, CYX or YXC."""
    lengths = {"C": file.count, "Y": file.height, "X": file.width}
    grain = dict(zip("YX", file.block_shapes[0], strict=True))

    def fetch(index: Index) -> np.ndarray:
        at = {"C": slice(0, 1)} | dict(zip(letters, index, strict=True))
        with _gdal(Path(file.name)):
            block = file.read(list(range(at["C"].start + 1, at["C"].stop + 1)), window=_window(at["Y"], at["X"]))
        return block.transpose(1, 2, 0) if letters == "YXC" else block if "C" in letters else block[0]

    return Lazy(tuple(lengths[a] for a in letters), file.dtypes[0], fetch, tuple(grain.get(a, 1) for a in letters))


def describe(picture: Picture, file: Any, values: bool = True) -> None:
    """Give a picture its place and its mask. If it holds the file's own `values`, their units and no-data too."""
    flags = {flag.name for flag in file.mask_flag_enums[0]}
    if "per_dataset" in flags:

        def fetch(index: Index) -> np.ndarray:
            with _gdal(Path(file.name)):
                return file.read_masks(1, window=_window(*index))

        picture.valid = Lazy(file.shape, "u1", fetch).opened()
    placing = {name: getattr(file, name) for name in _PLACING}
    placing["transform"] = None if file.transform.is_identity else file.transform
    bands = {name: getattr(file, name) for name in ("descriptions", "units", "scales", "offsets") if values}
    tags = [
        {key: text for key, text in file.tags(band).items() if not key.startswith(_OF_THE_FILE)}
        for band in range(1 + file.count * values)
    ]
    picture.place = Place(placing, file.gcps, tags, bands, picture.valid is not None and "alpha" not in flags)
    if values:
        picture.nodata = file.nodata


@contextmanager
def _spelt(path: Path) -> Iterator[Path]:
    """GDAL takes only names that are Unicode. A folder with another is reached through a link."""
    if not re.search("[\ud800-\udfff]", str(path.absolute())):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "link").symlink_to(path.parent.absolute())
        yield Path(folder, "link", path.name)


def stamp(path: Path, target: Target) -> None:
    """Make a written TIFF say all that its input did. Its own tags came across, and only what they lack is set."""
    like = target.like
    place: Place = like.place
    # On a full disk GDAL prints lines of its own, so the room is tried first.
    spare = 2**16 + place.masked * like.shape[1] * like.shape[2] // 8
    RawArray(path, size := path.stat().st_size, (spare,), np.dtype("u1")).reserved()
    os.truncate(path, size)
    with _gdal(path) as rasterio, _spelt(path) as spelt:
        with rasterio.open(spelt.absolute(), "r+", driver="GTiff") as file:
            if file.shape != like.shape[1:3] and not target.native:
                return
            for name, value in place.placing.items():
                if value and getattr(file, name) != value:
                    setattr(file, name, value)
            if place.gcps[0] and not file.gcps[0]:
                file.gcps = place.gcps[0], place.gcps[1] or rasterio.CRS()
            if not target.is_map:
                _stamp_values(file, place, target)
            if place.masked:
                for rows in spans(file.height, max(1, 2**24 // file.width)):
                    file.write_mask(like.valid[rows, :] != 0, window=_window(rows, slice(0, file.width)))
        # GDAL only logs a failure to write as it closes, as on a full disk.
        with rasterio.open(spelt.absolute(), driver="GTiff") as file:
            if place.masked and "per_dataset" not in {flag.name for flag in file.mask_flag_enums[0]}:
                raise OSError("its mask band was not stored")
    with suppress(FileNotFoundError):
        os.unlink(f"{path}.aux.xml")


def _stamp_values(file: Any, place: Place, target: Target) -> None:
    alike = len(place.tags) == file.count + 1
    for band, tags in enumerate(place.tags if alike else place.tags[:1]):
        if tags.items() - file.tags(band).items():
            file.update_tags(band, **{key: text for key, text in tags.items() if key not in ("bidx", "ns")})
    if not alike or not place.bands:
        return
    stated = list(zip(place.bands["scales"], place.bands["offsets"], strict=True))
    wanted = {name: place.bands[name] for name in ("descriptions", "units")}
    if set(stated) != {(1, 0)}:
        wanted["scales"], wanted["offsets"] = zip(*(target.scaling(*pair) for pair in stated), strict=True)
    for name, value in wanted.items():
        if getattr(file, name) != value:
            setattr(file, name, ["" if item is None else item for item in value])


def to_pixels(points: np.ndarray, crs: str | None, place: Place) -> np.ndarray:
    """Points in a named coordinate system, or with None in the image's own, as columns and rows."""
    rasterio, own = extra("rasterio", "geo", "a region on a map"), place.placing["crs"]
    x, y = points.T
    if crs is not None:
        if not own:
            raise RefsepError(f"it is in map coordinates ({crs}), and the image states no CRS: draw it in pixels")
        from rasterio import warp

        try:
            with rasterio.Env():
                x, y = np.array(warp.transform(rasterio.CRS.from_authority(*crs.split(":")), own, x, y))
        except Exception:
            # PROJ refuses points that lie beyond a projection, by an error class that rasterio keeps private.
            return np.full_like(points, np.nan)
    a, b, c, d, e, f = (~place.placing["transform"])[:6]
    return np.stack([a * x + b * y + c, d * x + e * y + f], 1)
