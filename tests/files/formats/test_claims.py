"""Files as programs really write them, and what their outputs then claim."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import segyio
import tifffile
import xarray
import zarr
from numcodecs import Pickle
from PIL import Image, ImageOps, PngImagePlugin
from skimage import color
from support import BLUR, COPY, as_read, box_mask, log, opened, process, striped

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
HOLE = box_mask()
XMP = '<x xmlns:tiff="http://ns.adobe.com/tiff/1.0/"><tiff:Orientation>8</tiff:Orientation><by>Ünal</by></x>'


def ome_set(layout):
    """`layout` gives each image's files, one for each plane. File k holds the picture of seed k."""
    names = list(dict.fromkeys(name for files in layout.values() for name in files))
    body = ""
    for k, (title, files) in enumerate(layout.items()):
        body += f'<Image ID="Image:{k}" Name="{title}"><Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="72" '
        body += f'SizeY="60" SizeC="1" SizeT="1" SizeZ="{len(files)}"><Channel/>'
        for z, name in enumerate(files):
            body += f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="{name}">urn:{name}</UUID></TiffData>'
        body += "</Pixels></Image>"
    for seed, name in enumerate(names):
        Path(name).parent.mkdir(exist_ok=True)
        text = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:{name}">{body}</OME>'
        tifffile.imwrite(name, striped(seed=seed), description=text, metadata=None)


def test_each_position_of_a_set_is_its_own_file_s(cli):
    ome_set({f"Well{k}": [f"p{k}.ome.tif"] for k in range(3)})
    Path("p0.ome.tif").unlink()
    assert "warning" not in cli(f"{COPY} p2.ome.tif").said
    with tifffile.TiffFile("refsep-out/p2.pattern.ome.tif") as file:
        assert [series.name for series in file.series] == ["Well2"] and "Well1" not in file.ome_metadata
        assert np.array_equal(file.asarray(), striped(seed=2))


def test_a_set_s_planes_are_read_from_its_own_folder_alone(cli):
    ome_set({"deep": ["a.ome.tif", "b.ome.tif"]})
    assert "1 file(s) beside it" in cli(f"{COPY} a.ome.tif").said
    assert np.array_equal(as_read("refsep-out/a.pattern.ome.tif"), [striped(), striped(seed=1)])
    ome_set({"deep": ["a.ome.tif", "far/b.ome.tif"]})
    assert "not followed" in cli(f"{COPY} a.ome.tif").said
    assert np.array_equal(as_read("refsep-out/a.pattern.ome.tif"), striped())


@pytest.mark.parametrize("dataset", ["2", "Right", "right"])
def test_dataset_chooses_among_a_tiff_s_images(cli, dataset):
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(striped(), metadata={"Name": "Left", "PhysicalSizeX": 1.5})
        file.write(striped(seed=1), metadata={"Name": "Right", "PhysicalSizeX": 2.5})
    assert "--dataset chooses from Left (60x72), Right (60x72)" in cli(f"{COPY} a.ome.tif -o first").said
    assert "warning" not in cli(f"{COPY} a.ome.tif --dataset {dataset}").said
    with tifffile.TiffFile("refsep-out/a.pattern.ome.tif") as file:
        assert np.array_equal(file.asarray(), striped(seed=1)) and 'PhysicalSizeX="2.5"' in file.ome_metadata
    assert log("a")["inputs"][0]["dataset"] == "Right"


def test_an_electron_micrograph_keeps_its_pixel_size(cli):
    zeiss = b"0\r\n0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 3.5 \xb5m\r\n\0"
    tags = [(34682, 2, 0, "[Scan]\r\nPixelWidth=4e-009\r\n", True), (34118, 1, len(zeiss), zeiss, True)]
    tifffile.imwrite("a.tif", striped(), metadata=None, extratags=tags, byteorder=">")
    cli(f"{COPY} a.tif")
    with tifffile.TiffFile("refsep-out/a.residual.tif") as file:
        assert file.fei_metadata["Scan"]["PixelWidth"] == 4e-9
        assert file.sem_metadata["ap_image_pixel_size"][1:] == (3.5, "µm")


@pytest.mark.parametrize("kind", ["png", "deflated png", "tif"])
def test_what_was_turned_upright_is_not_turned_again(cli, kind):
    name, exif, text = f"a.{kind[-3:]}", Image.Exif(), PngImagePlugin.PngInfo()
    exif[274] = 8
    text.add_itxt("XML:com.adobe.xmp", XMP, zip=kind != "png")
    if kind == "tif":
        tags = [(274, 3, 1, 8), (700, 1, len(XMP.encode()), XMP.encode())]
        tifffile.imwrite(name, striped(), extratags=tags, resolution=(254, 508))
    else:
        Image.fromarray(striped()).save(name, exif=exif, pnginfo=text, dpi=(254, 508))
    cli(f"{COPY} {name}")
    with Image.open(log("a")["outputs"][0]["path"]) as image:
        assert image.info["xmp"].decode() == XMP.replace(">8<", ">1<") and image.info["dpi"] == (508, 254)
        assert np.array_equal(ImageOps.exif_transpose(image), np.rot90(striped()))


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("photometric", ["cielab", "icclab"])
def test_lab_becomes_the_colours_that_it_shows(cli, dtype, photometric):
    rgb, top = (striped(channels=3) * [1, 0.6, 0.3]) / 255, np.iinfo(dtype).max
    matrix = np.array([[0.4361, 0.3851, 0.1431], [0.2225, 0.7169, 0.0606], [0.0139, 0.0971, 0.7142]])
    lab = color.xyz2lab(np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92) @ matrix.T, "D50")
    stored = np.rint(lab * [top / 100, (top + 1) / 256, (top + 1) / 256]).astype(int)
    stored[..., 1:] += (top + 1) // 2 * (photometric == "icclab")
    tifffile.imwrite("a.tif", stored.astype(dtype), photometric=photometric)
    assert "converted to sRGB" in cli(f"{COPY} a.tif").said
    assert abs(tifffile.imread("refsep-out/a.pattern.tif") / top - rgb).max() < (0.015 if dtype == "u1" else 0.002)


@pytest.mark.parametrize("compression", [None, "tiff_lzw", "jpeg"])
def test_ycbcr_becomes_rgb(cli, compression):
    rgb = (striped(channels=3) * [1, 0.6, 0.3]).astype("u1")
    Image.fromarray(rgb).convert("YCbCr").save("a.tif", compression=compression)
    cli(f"{COPY} a.tif")
    assert abs(opened("refsep-out/a.pattern.tif") - rgb.astype(float)).mean() < (4 if compression == "jpeg" else 1.5)


def test_a_codec_that_is_lacking_is_not_called_damage(cli):
    tifffile.imwrite("a.tif", striped())
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(32809)
    done = cli(f"{COPY} a.tif", check=False)
    assert done.refused("THUNDERSCAN", "not supported", "LZW") and "damaged" not in done.said


def section(code=5, dtype="f4"):
    segyio.tools.from_array2D("a.sgy", striped().T.astype(dtype, "C"), format=code)
    return Path("a.sgy").read_bytes()


def test_segy_floats_are_in_a_format_that_its_revision_has(cli):
    section(2, "i4")
    cli(f"{COPY} a.sgy --float")
    written = Path("refsep-out/a.pattern.sgy").read_bytes()
    assert (written[3225], written[3500]) == (5, 1)


def test_segy_may_have_anything_where_revision_0_assigns_nothing(cli, refusal):
    data = section()
    Path("a.sgy").write_bytes(data[:3504] + b"  " + data[3506:])
    refusal(f"{COPY} a.sgy --axes ZYX", "inlines")
    cli(f"{COPY} a.sgy")
    np.testing.assert_allclose(as_read("refsep-out/a.pattern.sgy"), striped(), atol=1e-4)


@pytest.mark.parametrize("encoding", ["cp037", "ascii"])
def test_segy_s_extended_headers_may_be_uncounted(cli, encoding, either_way):
    data, texts = section(), "".join(text.ljust(3200) for text in ("((A note))", "((SEG: EndText))")).encode(encoding)
    head = data[:3504] + b"\xff\xff" + data[3506:3600] + texts
    Path("a.sgy").write_bytes(head + data[3600:])
    cli(f"{COPY} a.sgy {either_way}")
    assert Path("refsep-out/a.pattern.sgy").read_bytes().startswith(head)
    np.testing.assert_allclose(as_read("refsep-out/a.pattern.sgy"), striped(), atol=1e-4)


def test_segy_that_segyio_lacks_is_not_called_damaged(refusal):
    data = section()
    Path("a.sgy").write_bytes(data + bytes(114) + struct.pack(">H", 9) + bytes(124 + 36))
    refusal(f"{COPY} a.sgy", "not all of the length", "not supported")
    Path("a.sgy").write_bytes(data[:3225] + b"\7" + data[3226:])
    refusal(f"{COPY} a.sgy", "3-byte integers", "not supported")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "u2", "_FillValue": 65535, "scale_factor": 0.25, "add_offset": 20.0},
        {"dtype": "i2", "_FillValue": 0},
        {"dtype": "f4", "_FillValue": -999.0},
        {"dtype": "f8"},
    ],
)
def test_xarray_reopens_the_parts_and_they_sum(cli, version, encoding):
    values = np.where(HOLE, np.nan, np.where(np.arange(72) < 55, striped(), 77))
    grid = {"x": np.arange(72) * 2.0, "lat": (("y", "x"), np.ones((60, 72)))}
    xarray.Dataset({"heat": (("y", "x"), values)}, grid).to_zarr(
        "a.zarr", zarr_format=version, encoding={"heat": encoding}
    )
    cli(f"{BLUR} a.zarr")
    parts = [xarray.open_zarr(f"refsep-out/a.{name}.zarr", consolidated=False).heat for name in ("pattern", "residual")]
    np.testing.assert_allclose(sum(parts), values, atol=1)
    assert parts[1].x[3] == 6 and parts[1].lat.shape == (60, 72)


def test_xarray_s_integers_without_a_fill_keep_their_zeros(cli):
    xarray.Dataset({"v": (("y", "x"), striped() * ~HOLE)}).to_zarr("a.zarr", zarr_format=2)
    cli(f"{COPY} a.zarr")
    assert np.array_equal(xarray.open_zarr("refsep-out/a.pattern.zarr", consolidated=False).v, striped() * ~HOLE)


def test_bioformats2raw_s_series(cli, refusal):
    root = zarr.create_group("a.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    root.create_group("OME")
    for seed in range(2):
        scales = [{"axes": [{"name": name} for name in "tczyx"], "datasets": [{"path": "0"}, {"path": "1"}]}]
        series = root.create_group(str(seed), attributes={"multiscales": scales})
        series.create_array("0", shape=(1, 1, 1, 60, 72), dtype="u1")[0, 0, 0] = striped(seed=seed)
        series.create_array("1", shape=(1, 1, 1, 30, 36), dtype="u1")
    refusal(f"{COPY} a.zarr", "--dataset from 0 (1x1x1x60x72), 1 (1x1x1x60x72)")
    cli(f"{COPY} a.zarr --dataset 1")
    assert np.array_equal(as_read("refsep-out/a.pattern.zarr"), striped(seed=1))


def test_a_zarr_s_pickle_is_not_loaded(refusal):
    for codecs in ({"filters": [Pickle()]}, {"compressors": Pickle()}):
        zarr.create_array("a.zarr", shape=(60, 72), dtype="u1", zarr_format=2, overwrite=True, **codecs)
        refusal(f"{COPY} a.zarr", "pickle")


@pytest.mark.parametrize("name", ["a.tif", "a.h5"])
def test_a_disk_that_refuses_the_last_bytes(cli, name):
    resource, image = pytest.importorskip("resource"), striped(200, 201).astype("u2")
    tifffile.imwrite("a.tif", image)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("v", data=image, compression="gzip")
    cli(f"{BLUR} {name} -o whole")
    most = Path("whole", name.replace(".", ".pattern.")).stat().st_size - 99
    done = process(*BLUR.split(), name, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most)))
    assert (done.returncode, done.stderr.count("\n")) == (1, 1) and "cannot be written" in done.stderr
    assert not list(Path("refsep-out").iterdir())
