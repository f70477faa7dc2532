"""Each format is read as a viewer shows it, and written back with what it came with."""

import struct
import sys
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import segyio
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps
from spectral.io import envi
from support import BOX, COPY, log, opened, part, saved, striped

from refsep.files import images

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8", ">u2"])
def test_tiff_keeps_its_type(cli, dtype, either_way):
    image = (striped().astype(int) - (128 if dtype[0] in "if" else 0)).astype(dtype)
    tifffile.imwrite("a.tif", image)
    cli(f"{COPY} a.tif {either_way}")
    back = tifffile.imread("refsep-out/a.pattern.tif")
    assert back.dtype == image.dtype.newbyteorder("=")
    np.testing.assert_allclose(back, image, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "lzw", "predictor": True, "rowsperstrip": 7},
        {"compression": "zstd", "tile": (32, 16)},
        {"compression": "packbits", "planarconfig": "separate", "rowsperstrip": 16},
        {"tile": (16, 32), "planarconfig": "separate", "bigtiff": True},
        {"planarconfig": "separate", "byteorder": ">"},
    ],
)
def test_tiff_layouts(cli, options, either_way):
    image = np.array([striped(channels=3, seed=seed).astype("u2") * 201 for seed in range(2)])
    stored = np.moveaxis(image, 3, 1) if "planarconfig" in options else image
    tifffile.imwrite("a.TIFF", stored, photometric="rgb", resolution=(300, 150), iccprofile=PROFILE, **options)
    cli(f"{COPY} a.TIFF {either_way}")
    with tifffile.TiffFile("refsep-out/a.pattern.TIFF") as file:
        assert np.array_equal(file.asarray(), stored)
        assert (file.pages[0].resolution, file.pages[0].iccprofile) == ((300, 150), PROFILE)
    cli(f"{COPY} a.TIFF --format npy {either_way}")
    np.testing.assert_allclose(part("a"), image, atol=0.02)


def test_a_three_slice_stack_is_not_taken_for_colour(cli, either_way):
    stack = np.array([striped(seed=seed) for seed in range(3)])
    tifffile.imwrite(
        "a.tif", stack, imagej=True, resolution=(4, 4), metadata={"axes": "TYX", "unit": "um", "finterval": 2.5}
    )
    cli(f"{COPY} a.tif {either_way} --float")
    with tifffile.TiffFile("refsep-out/a.pattern.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["unit"], file.imagej_metadata["finterval"]) == (
            "TYX",
            "um",
            2.5,
        )
        np.testing.assert_allclose(file.asarray(), stack, atol=1e-4)
    assert log("a")["inputs"][0]["axes"] == "TYX"


def test_ome_keeps_its_name_channels_and_pixel_size(cli, either_way):
    stack = np.array([[striped(seed=z + 3 * c) for c in range(2)] for z in range(3)])
    tifffile.imwrite(
        "a.ome.tif", stack, metadata={"axes": "ZCYX", "PhysicalSizeX": 0.25, "Channel": {"Name": ["DAPI", "µ"]}}
    )
    cli(f"{COPY} a.ome.tif --float {either_way}")
    with tifffile.TiffFile("refsep-out/a.pattern.ome.tif") as file:
        assert (file.series[0].kind, file.series[0].axes) == ("ome", "ZCYX")
        assert all(word in file.ome_metadata for word in ('PhysicalSizeX="0.25"', "DAPI", "µ", 'Type="float"'))
        np.testing.assert_allclose(file.asarray(), stack, atol=1e-4)


def test_geotiff_keeps_its_place_and_its_no_data(cli):
    image = striped().astype("i2")
    image[5:9, 50:] = -9999
    keys = (1, 1, 0, 1, 1024, 0, 1, 1)
    tags = [
        (33550, 12, 3, (30.0, 30.0, 0.0)),
        (33922, 12, 6, (0, 0, 0, 5e5, 4e6, 0)),
        (34735, 3, 8, keys),
        (42113, 2, 0, "-9999"),
    ]
    tifffile.imwrite("a.tif", image, extratags=tags)
    cli(f"nlf a.tif {BOX} --save score")
    assert log("a")["parameters"]["range"][0] > 0
    for name in ("pattern", "residual", "score"):
        with tifffile.TiffFile(f"refsep-out/a.{name}.tif") as file:
            assert file.geotiff_metadata["ModelTiepoint"][3] == 5e5
            assert np.array_equal(np.isnan(file.asarray()) | (file.asarray() == -9999), image == -9999)


def test_tiffs_that_are_not_plain_grey_are_read_as_shown(cli):
    grey, table = striped(), np.random.default_rng(0).integers(0, 256, (3, 256))
    for stored, options, shown in [
        (255 - grey, {"photometric": "miniswhite"}, grey),
        (grey > 120, {"photometric": "miniswhite"}, 255 * (grey <= 120)),
        (grey, {"colormap": (table * 257).astype("u2")}, table.T[grey]),
        (grey, {"extratags": [(274, 3, 1, 6)]}, np.rot90(grey, -1)),
        (striped(channels=4), {"photometric": "separated"}, striped(channels=4)),
    ]:
        tifffile.imwrite("a.tif", stored, **options)
        cli(f"{COPY} a.tif")
        assert np.array_equal(opened("refsep-out/a.pattern.tif"), shown)
    with Image.open("refsep-out/a.pattern.tif") as image:
        assert image.mode == "CMYK"


def test_pages_written_one_by_one_are_a_stack(cli):
    for seed in range(3):
        tifffile.imwrite("a.tif", striped(seed=seed), append=True)
    cli(f"{COPY} a.tif")
    assert np.array_equal(tifffile.imread("refsep-out/a.pattern.tif")[2], striped(seed=2))
    tifffile.imwrite("a.tif", striped(9, 9), append=True)
    assert "4 separate images" in cli(f"{COPY} a.tif").said


@given(st.sampled_from(["u1", "u2"]), st.integers(1, 4), st.integers(1, 9), st.integers(1, 9))
def test_png_round_trip(cli, dtype, channels, rows, cols):
    image = np.random.default_rng(rows).integers(np.iinfo(dtype).max, size=(rows, cols, channels), dtype=dtype)
    Path("a.png").write_bytes(imagecodecs.png_encode(image))
    cli(f"{COPY} a.png")
    assert np.array_equal(np.atleast_3d(imagecodecs.png_decode(Path("refsep-out/a.pattern.png").read_bytes())), image)


@pytest.mark.parametrize("name", ["é b.PNG", "a.tif", "a.webp"])
def test_alpha_is_carried_and_not_filtered(cli, name):
    image = striped(channels=4)
    image[..., 3] = np.random.default_rng(0).integers(1, 256, image.shape[:2])
    cli(f"nlf {BOX}", saved(name, image, lossless=True))
    stem, suffix = name.split(".")
    for which in ("pattern", "residual"):
        assert np.array_equal(opened(f"refsep-out/{stem}.{which}.{suffix}")[..., 3], image[..., 3])
    cli(f"nlf {BOX} --format npy", name)
    np.testing.assert_allclose(part(stem) + part(stem, "residual"), image, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "written"), [("a.png", "png"), ("a.jpg", "png"), ("a.webp", "png"), ("a.bmp", "bmp"), ("a.gif", "png")]
)
def test_everyday_formats(cli, name, written):
    cli(f"{COPY} {saved(name, striped(channels=3), dpi=(254, 254), icc_profile=PROFILE)}")
    with Image.open(name) as before, Image.open(f"refsep-out/a.pattern.{written}") as after:
        assert np.array_equal(before.convert("RGB"), after)
        assert after.info.get("icc_profile") == before.info.get("icc_profile")
        assert after.info.get("dpi", 0) == pytest.approx(before.info.get("dpi", 0))


@pytest.mark.parametrize("orientation", range(10))
@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_exif_orientation(cli, name, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    cli(f"{COPY} {saved(name, striped(), exif=exif)}")
    with Image.open(name) as image:
        assert np.array_equal(opened("refsep-out/a.pattern.png"), ImageOps.exif_transpose(image))


def test_an_animation_is_a_stack_and_a_misnamed_file_is_known_by_its_content(cli):
    frames = [Image.fromarray(striped(seed=seed)) for seed in range(3)]
    frames[0].save("a.gif", save_all=True, append_images=frames[1:])
    cli(f"{COPY} a.gif {saved('b.png', striped(), format='TIFF')}")
    assert np.array_equal(tifffile.imread("refsep-out/a.pattern.tif")[..., 0], frames)
    assert np.array_equal(tifffile.imread("refsep-out/b.pattern.tif"), striped())


def test_the_signed_part_is_centred_and_nothing_wraps(cli):
    image = np.where(np.arange(72) % 9 == 0, 255, 0).astype("u1") * np.ones((60, 1), "u1")
    assert "clipped in a.pattern.png" in cli(f"nlf {saved('a.png', image)} {BOX}").said
    assert [output["offset"] for output in log("a")["outputs"]] == [128, 0]
    pattern = opened("refsep-out/a.pattern.png")
    assert (pattern[:, 18] == 255).all() and (pattern[:, 22] < 128).all()


def test_floats_written_as_png_can_be_recovered_from_the_log(cli):
    image = striped() * 1e-3 - 0.1
    cli(f"{COPY} {saved('a.npy', image)} --format png")
    record = log("a")["outputs"][0]
    np.testing.assert_allclose((opened(record["path"]) - record["offset"]) / record["gain"], image, atol=1e-5)


@pytest.mark.parametrize(("axes", "shape"), [("CYX", (5, 60, 72)), ("XYC", (72, 60, 5)), ("YZX", (60, 5, 72))])
def test_an_array_keeps_its_layout(cli, axes, shape, either_way):
    array = np.asfortranarray(np.random.default_rng(0).random(shape))
    cli(f"{COPY} {saved('a.npy', array)} --axes {axes} {either_way}")
    assert part("a").dtype == "f8"
    np.testing.assert_allclose(part("a"), array, atol=1e-6)


def seismic(path, code, endian):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount, spec.endian = code, range(60), 72, endian
    with segyio.create(path, spec) as file:
        file.text[0] = b"C 1 A SECTION".ljust(3200)
        for k, trace in enumerate(striped().T.astype(int) - 120):
            file.header[k] = {189: k // 24, 193: k % 24, 115: 60, 117: 4000, 73: 1000 + k}
            file.trace[k] = trace.astype(file.dtype)


@pytest.mark.parametrize("more", ["", "--float", "--axes ZYX"])
@pytest.mark.parametrize(("code", "endian"), [(1, "big"), (5, "little"), (3, "big"), (2, "little")])
def test_segy_keeps_every_header(cli, code, endian, more):
    seismic("a.sgy", code, endian)
    cli(f"{COPY} a.sgy {more}")
    with (
        segyio.open("a.sgy", ignore_geometry=True, endian=endian) as a,
        segyio.open("refsep-out/a.pattern.sgy", ignore_geometry=True, endian=endian) as b,
    ):
        assert a.text[0] == b.text[0] and [dict(h) for h in a.header] == [dict(h) for h in b.header]
        np.testing.assert_allclose(b.trace.raw[:], a.trace.raw[:], atol=1e-4)
        assert b.dtype.kind == ("f" if more == "--float" else a.dtype.kind)
    assert log("a")["inputs"][0]["shape"] == ([3, 60, 24] if "ZYX" in more else [60, 72])


@pytest.mark.parametrize("samples", [60, 257])
@pytest.mark.parametrize("order", "<>")
def test_su_in_either_byte_order(cli, order, samples):
    traces = (striped(samples).T - 120.5).astype(f"{order}f4")
    header = bytes(114) + struct.pack(f"{order}HH", samples, 4000) + bytes(122)
    Path("a.su").write_bytes(b"".join(header + trace.tobytes() for trace in traces))
    assert np.array_equal(images.open_image(Path("a.su")).array, traces.T)
    cli(f"{COPY} a.su")
    back = np.fromfile("refsep-out/a.pattern.su", [("header", "V240"), ("trace", f"{order}f4", samples)])
    assert back["header"][71].tobytes() == header
    np.testing.assert_allclose(back["trace"], traces, atol=1e-4)


@pytest.mark.parametrize(("interleave", "given"), [("bil", "a.hdr"), ("bsq", "a.img"), ("bip", "a.hdr")])
def test_envi_keeps_its_wavelengths(cli, interleave, given, either_way):
    cube = striped(channels=6).astype("u2")
    envi.save_image("a.hdr", cube, interleave=interleave, byteorder=1, metadata={"wavelength": list(range(400, 406))})
    cli(f"{COPY} {given} {either_way}")
    back = envi.open("refsep-out/a.pattern.hdr")
    assert (
        np.array_equal(back[:, :, :], cube)
        and back.bands.centers[5] == 405
        and back.metadata["interleave"] == interleave
    )


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_is_replaced_whole(cli, version):
    options = {"chunks": (16, 16), "zarr_format": version, "attributes": {"unit": "nm"}}
    zarr.create_array("a.zarr", shape=(60, 72), dtype="u1", **options)[...] = striped()
    for _ in range(2):
        cli(f"{COPY} a.zarr --tile 25")
    back = zarr.open("refsep-out/a.pattern.zarr")
    assert np.array_equal(back[:], striped()) and back.attrs["unit"] == "nm"
    assert len(list(Path("refsep-out").iterdir())) == 3


def test_ome_zarr_follows_its_axes(cli):
    scales = [{"axes": [{"name": n} for n in "cyx"], "datasets": [{"path": "full"}, {"path": "half"}]}]
    cube = np.moveaxis(striped(channels=6), 2, 0)
    group = zarr.create_group("a.ome.zarr", attributes={"ome": {"multiscales": scales}})
    group.create_array("full", shape=cube.shape, dtype=cube.dtype)[...] = cube
    cli(f"{COPY} a.ome.zarr")
    back = images.open_image(Path("refsep-out/a.pattern.ome.zarr"))
    assert back.axes.letters == "CYX" and np.array_equal(back.array[...], cube)


@pytest.mark.parametrize(
    "name", ["a.png", "a.jpg", "a.tif", "a.bmp", "a.webp", "a.gif", "a.npy", "a.sgy", "stack.tif", "imagej.tif"]
)
@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.9])
def test_a_cut_file_is_named(refusal, name, kept):
    if name == "a.sgy":
        seismic(name, 5, "big")
    elif name.startswith("a."):
        saved(name, striped())
    else:
        options = {"imagej": True} if name == "imagej.tif" else {"compression": "lzw", "metadata": None}
        tifffile.imwrite(name, np.array([striped()] * 7), **options)
    Path(name).write_bytes(Path(name).read_bytes()[: int(kept * Path(name).stat().st_size)])
    assert refusal(f"{COPY} {name}", name) == 1


def test_nothing_is_unpickled(refusal):
    np.save("a.npy", np.array([{"a": 1}]), allow_pickle=True)
    refusal(f"{COPY} a.npy", "a.npy", "object")


def test_a_header_that_promises_more_than_memory_is_refused_at_once(refusal):
    data = bytearray(Path(saved("a.png", striped())).read_bytes())
    data[16:24] = struct.pack(">II", 10**6, 10**6)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    Path("a.png").write_bytes(data)
    refusal(f"{COPY} a.png", "GB of memory", "TIFF")


@pytest.mark.parametrize(
    ("name", "start", "module", "extra"),
    [
        ("a.sgy", bytes(3224) + b"\0\5" + bytes(400), "segyio", "seismic"),
        ("a.h5", b"\x89HDF\r\n", "h5py", "hdf5"),
        ("a.mrc", bytes(1024), "mrcfile.dtypes", "mrc"),
        ("a.fits", b"SIMPLE  =", "astropy.io.fits", "fits"),
        ("a.nii", b"1", "nibabel", "nifti"),
        ("a.dcm", b"1", "pydicom", "dicom"),
        ("a.pdf", b"%PDF-", "pypdfium2", "pdf"),
        ("a.czi", b"ZISRAWFILE", "pylibCZIrw.czi", "microscopy"),
        ("a.hdr", b"NROWS 4", "rasterio", "geo"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_missing_extra_is_named(refusal, monkeypatch, name, start, module, extra):
    Path(name).write_bytes(start)
    monkeypatch.setitem(sys.modules, module, None)
    refusal(f"{COPY} {name}", f"pip install 'refsep[{extra}]'")


@pytest.mark.parametrize("format", ["h5", "mrc", "fits", "nii", "envi", "zarr", "tif"])
@pytest.mark.parametrize("dtype", ["u1", "i1", "u4"])
def test_any_array_can_be_written_in_each_format(cli, format, dtype, either_way):
    image = (striped(channels=2) // 2).astype(dtype)
    cli(f"{COPY} {saved('a.npy', image)} --format {format} {either_way}")
    back = images.open_image(Path(log("a")["outputs"][0]["path"]))
    # Where a format has no channels, they come back as planes.
    np.testing.assert_allclose(np.dstack(back.planes(slice(0, back.shape[0]))), image, atol=1e-4)
