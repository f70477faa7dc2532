"""What a georeferenced raster says stays true of its outputs, as GDAL reads them."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio import warp
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from support import BLUR, BOX, COPY, as_read, box_mask, log, saved, striped

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
GRID = rasterio.Affine(20, 0, 410000, 0, -20, 5600000)
HOLE = box_mask(x=32, y=16, width=16, height=32)
PATTERN, RESIDUAL = (f"refsep-out/a.{name}.tif" for name in ("pattern", "residual"))


def raster(name, array, **options):
    bands = array.reshape(-1, *array.shape[-2:])
    options = {"driver": "GTiff", "crs": "EPSG:25832", "transform": GRID} | options
    file = rasterio.open(name, "w", width=72, height=60, count=len(bands), dtype=array.dtype, **options)
    file.write(bands)
    return file


def told(name, what):
    with rasterio.open(name) as file:
        return value() if callable(value := getattr(file, what)) else value


def holes(name):
    return told(name, "dataset_mask") == 0


@pytest.mark.parametrize(
    ("dtype", "nodata", "options"),
    [
        ("f4", -3.4028234663852886e38, {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": True}),
        ("i2", -999, {"blockysize": 4, "sparse_ok": True, "compress": "deflate"}),
        ("f4", np.nan, {"compress": "lerc"}),
        ("i2", 0, {}),
        ("f8", 0, {}),
        ("u2", 32768, {}),
    ],
)
def test_no_data_stays_just_where_it_was(cli, dtype, nodata, options, either_way):
    image = np.where(np.arange(72) < 55, striped().astype(int), 77)
    raster("a.tif", np.where(HOLE, nodata, image).astype(dtype), nodata=nodata, **options).close()
    cli(f"{BLUR} a.tif {either_way}")
    assert np.array_equal(holes(PATTERN), HOLE) and np.array_equal(holes(RESIDUAL), HOLE)
    assert abs(told(RESIDUAL, "read")[0, :, 60:] - log("a")["outputs"][1]["offset"]).max() < 1e-3


@pytest.mark.parametrize("inside", [True, False])
@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_a_mask_band_is_no_data_and_is_written_again(cli, inside, interleave, either_way):
    image = np.moveaxis(striped(channels=3), 2, 0) * ~HOLE
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=inside), raster("a.tif", image, interleave=interleave) as file:
        file.write_mask(~HOLE)
    assert "warning" not in cli(f"{COPY} a.tif {either_way}").said
    assert np.array_equal(holes(PATTERN), HOLE) and np.array_equal(told(PATTERN, "read"), image)
    assert np.array_equal(np.isnan(as_read(RESIDUAL)).all(2), HOLE)
    assert len(list(Path("refsep-out").iterdir())) == 3


@pytest.mark.parametrize("more", ["", "--float"])
def test_the_parts_sum_to_the_input_in_physical_units(cli, more):
    with raster("a.tif", np.array([striped(), striped(seed=1)], "u2") * 50) as file:
        file.scales, file.offsets, file.units, file.descriptions = (0.02, 2), (270, -5), ("K", "m"), ("hot <&>", "high")
        file.update_tags(1, STATISTICS_MEAN=3, LENS="wide")
    cli(f"{BLUR} a.tif {more}")

    def physical(name):
        return told(name, "read").T * told(name, "scales") + told(name, "offsets")

    assert (abs(physical(PATTERN) + physical(RESIDUAL) - physical("a.tif")) <= [0.021, 2.1]).all()
    with rasterio.open(RESIDUAL) as file:
        assert (file.tags(1), file.units, file.descriptions) == ({"LENS": "wide"}, ("K", "m"), ("hot <&>", "high"))


def test_every_way_of_placing_an_image_is_kept(cli):
    one, east, north = np.eye(20)[:3].tolist()
    rpcs = RPC(10, 200, 51, 0.2, one, north, 30, 30, 7, 0.3, one, east, 36, 36, 1.5, 0.5)
    gcps = [GroundControlPoint(r, c, 7 + c / 99, 51 - r / 99) for r, c in [(0, 0), (0, 70), (50, 3)]]
    for what, options in [
        ("rpcs", {"rpcs": rpcs, "crs": None, "transform": None}),
        ("rpcs", {"rpcs": rpcs, "crs": None, "transform": None, "profile": "baseline", "rpb": "yes"}),
        ("crs", {"profile": "baseline"}),
        ("transform", {"profile": "baseline"}),
        ("gcps", {"gcps": gcps, "transform": None, "crs": "EPSG:4326"}),
    ]:
        raster("a.tif", striped(), **options).close()
        cli(f"nlf a.tif {BOX} --save score")
        for name in (RESIDUAL, "refsep-out/a.score.tif"):
            assert told("a.tif", what) and repr(told(name, what)) == repr(told("a.tif", what)), options


@pytest.mark.parametrize(
    ("name", "world"), [("a.png", "a.pgw"), ("a.jpg", "a.JGW"), ("a.tif", "a.wld"), ("a.bmp", "a.bmpw")]
)
def test_a_world_file_goes_with_each_output(cli, name, world):
    Path(world).write_text("20\r\n0\r\n0\r\n-20\r\n410010\r\n5599990\r\n")
    Path("a.prj").write_text("as it was")
    cli(f"{COPY} {saved(name, striped())}")
    for record in log("a")["outputs"]:
        assert told(record["path"], "transform") == GRID and Path(record["beside"][1]).read_text() == "as it was"


def test_a_png_keeps_the_place_but_not_the_statistics_that_lie_beside_it(cli):
    with raster("a.png", striped(), driver="PNG") as file:
        file.update_tags(1, STATISTICS_MEAN=3)
    cli(f"{COPY} a.png")
    with rasterio.open("refsep-out/a.residual.png") as file:
        assert (file.crs.to_epsg(), file.transform, file.tags(1)) == (25832, GRID, {})


def test_a_world_file_is_not_laid_on_a_picture_that_was_turned(cli):
    exif = Image.Exif()
    exif[274] = 6
    Path("a.jgw").write_text("1\n0\n0\n-1\n0\n0\n")
    assert "world file" in cli(f"{COPY} {saved('a.jpg', striped(), exif=exif)}").said
    assert not list(Path("refsep-out").glob("*w"))


@pytest.mark.parametrize("bits", [1, 2, 3, 5, 7])
def test_few_bits_reach_white_and_their_no_data_follows(cli, bits):
    top = 2**bits - 1
    image = np.where(HOLE, top, striped() % top).astype("u1")
    raster("a.tif", image, nbits=bits, nodata=top).close()
    cli(f"{COPY} a.tif")
    assert np.array_equal(told(PATTERN, "read")[0], np.rint(image * (255 / top))) and np.array_equal(
        holes(PATTERN), HOLE
    )


def test_a_palette_s_no_data_becomes_a_mask(cli):
    with raster("a.tif", np.where(HOLE, 0, striped()), nodata=0, photometric="palette") as file:
        file.write_colormap(1, {k: (k, 255 - k, 0, 255) for k in range(256)})
    cli(f"{COPY} a.tif")
    assert np.array_equal(holes(PATTERN), HOLE) and told(PATTERN, "read")[1, 0, 0] == 255 - striped()[0, 0]


def test_without_rasterio_the_place_is_kept_and_the_rest_is_spoken_of(cli, monkeypatch):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), raster("a.tif", striped()) as file:
        file.scales = (3,)
        file.write_mask(~HOLE)
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "rasterio", None)
        assert "mask band needs the geo extra" in cli(f"{COPY} a.tif").said
    assert (told(RESIDUAL, "transform"), told(RESIDUAL, "crs").to_epsg()) == (GRID, 25832)
    assert (told(PATTERN, "scales"), told(RESIDUAL, "scales")) == ((3,), (1,))


def test_a_mask_beside_it_that_is_a_link_is_not_followed(cli):
    raster("a.tif", striped()).close()
    tifffile.imwrite("other.tif", (~HOLE * 255).astype("u1"))
    Path("a.tif.msk").write_text(
        '<VRTDataset rasterXSize="72" rasterYSize="60"><Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
        '<VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename relativeToVRT="1">other.tif'
        "</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    assert holes("a.tif").any() and np.array_equal(as_read("a.tif"), striped())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_an_envi_header_keeps_its_words_and_its_crs(cli, encoding, ending):
    with raster("a.img", striped().astype("u2"), driver="ENVI", crs="EPSG:3035") as file:
        file.scales, file.offsets = (0.5,), (100,)
    Path("a.img.aux.xml").unlink(missing_ok=True)
    content = Path("a.hdr").read_text() + "; a remark = {\nSensor  Type = {Zürich,\n  5 µm \u2026}\n"
    Path("a.hdr").write_bytes(content.replace("\n", ending).encode(encoding))
    cli(f"{COPY} a.hdr")
    written = Path("refsep-out/a.residual.hdr").read_bytes()
    assert "{Zürich,\n  5 µm \u2026}".encode("cp1252" if encoding == "cp1252" else "utf-8") in written
    assert (told("refsep-out/a.pattern.img", "crs").to_epsg(), told("refsep-out/a.pattern.img", "offsets")) == (
        3035,
        (100,),
    )
    assert told("refsep-out/a.residual.img", "offsets") == (-0.5 * 32768,)


@pytest.mark.parametrize(
    ("name", "given", "options", "more"),
    [
        ("a.bil", "a.hdr", {"driver": "EHdr"}, ""),
        ("a.img", "a.img", {"driver": "ENVI"}, "--format tif"),
        ("a.jp2", "a.jp2", {"driver": "JP2OpenJPEG", "reversible": "yes", "quality": 100}, ""),
    ],
)
def test_other_rasters_become_geotiffs(cli, name, given, options, more, either_way):
    image = np.array([striped(), striped(seed=1)], "i2") * ~HOLE
    raster(name, image, nodata=0, **options).close()
    cli(f"{COPY} {given} {more} {either_way}")
    assert np.array_equal(told(PATTERN, "read"), image) and np.array_equal(holes(RESIDUAL), HOLE)
    assert (told(PATTERN, "transform"), told(PATTERN, "crs").to_epsg()) == (GRID, 25832)


def area(crs, /, **members):
    corners = [(410000 + 20 * x, 5600000 - 20 * y) for x, y in [(10, 12), (40, 12), (40, 38), (10, 38), (10, 12)]]
    shape = warp.transform_geom("EPSG:25832", crs, {"type": "Polygon", "coordinates": [corners]})
    Path("m.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [shape]} | members))


@pytest.mark.parametrize(
    ("crs", "name"),
    [
        ("EPSG:4326", None),
        ("EPSG:25832", None),
        ("EPSG:4326", "urn:ogc:def:crs:OGC:1.3:CRS84"),
        ("EPSG:3857", "urn:ogc:def:crs:EPSG::3857"),
        ("EPSG:3857", "urn:ogc:def:crs:EPSG:6.3:3857"),
        ("EPSG:3857", "EPSG:3857"),
    ],
)
def test_geojson_on_a_map(cli, crs, name):
    raster("a.tif", striped()).close()
    area(crs, **({"crs": {"type": "name", "properties": {"name": name}}} if name else {}))
    cli("nlf a.tif --mask m.geojson")
    assert log("a")["mark"][0]["box"] == [10, 12, 30, 26]


def test_geojson_in_pixels_still_marks_a_map(cli):
    raster("a.tif", striped()).close()
    Path("m.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [[[5, 6], [35, 6], [35, 30], [5, 30]]]}))
    cli("nlf a.tif --mask m.geojson")
    assert log("a")["mark"][0]["box"] == [5, 6, 30, 24]


def test_degrees_are_not_taken_for_pixels(refusal):
    area("EPSG:4326")
    refusal(f"nlf {saved('a.png', striped())} --mask m.geojson", "degrees", "no map")
    raster("b.tif", striped(), crs="EPSG:25833").close()
    refusal("nlf b.tif --mask m.geojson", "degrees", "outside")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_unicode(cli):
    raster("a.tif", striped()).close()
    cli(f"{COPY} a.tif -o", odd := "h\udcf6he")
    Path(odd, "a.pattern.tif").rename(f"{odd}.tif")
    cli(COPY, f"{odd}.tif")
    Path("refsep-out", f"{odd}.pattern.tif").rename("b.tif")
    assert told("b.tif", "transform") == GRID
