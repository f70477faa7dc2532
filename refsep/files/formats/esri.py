"""ESRI's raw rasters, whose header is a `.hdr` too. They are read through GDAL, and written as GeoTIFF."""

from pathlib import Path

from refsep.engine.axes import Axes
from refsep.files import geo
from refsep.files.failures import cut_short
from refsep.files.formats import envi
from refsep.files.picture import Picture, extra


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    extra("rasterio", "geo", "a raster with an ESRI header")
    data = envi.data_of(path)
    file = geo.opened(data, "EHdr")
    array = geo.pixels(file, letters := "YXC" if file.count > 1 else "YX")
    bits = int(file.tags(1, "IMAGE_STRUCTURE").get("NBITS", 8 * array.dtype.itemsize))
    if (missing := file.count * file.height * file.width * bits // 8 - data.stat().st_size) > 0:
        raise cut_short(f"{missing} bytes of its pixels are missing")
    picture = Picture(path, "esri", array.opened(), Axes(letters, array.shape))
    geo.describe(picture, file)
    return picture
