"""What a header says of its values, axes and owner, and whether that reaches the outputs."""

import bz2
import gzip
import json
import lzma
import os
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from astropy.io import fits
from PIL import Image
from support import BLUR, COPY, as_read, box_mask, log, opened, process, saved, striped

GREY = striped()
HIGH = GREY + np.uint8(60)
FILM = np.array([striped(seed=seed) for seed in range(6)]).reshape(2, 3, 60, 72)


def ome_zarr(name="a.ome.zarr", levels=1):
    axes = [{"name": "t", "type": "time"}, *({"name": each, "type": "space", "unit": "nanometer"} for each in "zyx")]
    steps = [[{"type": "scale", "scale": [1.0, 2000.0, 500.0 * 2**k, 500.0 * 2**k]}] for k in range(levels)]
    sets = [{"path": f"s{k}", "coordinateTransformations": each} for k, each in enumerate(steps)]
    group = zarr.create_group(
        name, zarr_format=2, attributes={"multiscales": [{"version": "0.4", "axes": axes, "datasets": sets}]}
    )
    for k in range(levels):
        level, keys = FILM[..., :: 2**k, :: 2**k], {"name": "v2", "separator": "/"}
        group.create_array(f"s{k}", shape=level.shape, dtype=level.dtype, chunk_key_encoding=keys)[:] = level
    return name


def test_ome_zarr_opens_in_its_reference_reader_and_gives_a_tiff_its_voxels(cli):
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader

    cli(f"{COPY} {ome_zarr()}")
    assert json.loads(Path("refsep-out/a.pattern.ome.zarr/0/.zarray").read_text())["dimension_separator"] == "/"
    assert np.array_equal(next(Reader(parse_url("refsep-out/a.pattern.ome.zarr"))()).data[0], FILM)
    cli(f"{COPY} a.ome.zarr --format tif")
    with tifffile.TiffFile("refsep-out/a.pattern.tif") as file:
        assert (
            file.series[0].axes == "TZYX"
            and 'PhysicalSizeX="0.5"' in file.ome_metadata
            and 'SizeZ="2.0"' in file.ome_metadata
        )


@pytest.mark.parametrize(
    ("letters", "shape"), [("TZYX", (60, 72, 3, 2)), ("ZTYX", (60, 72, 2, 3)), ("TYX", (60, 72, 1, 3))]
)
def test_nifti_has_depth_third_and_time_fourth(cli, letters, shape, either_way):
    film = FILM[0] if letters == "TYX" else FILM
    tifffile.imwrite("a.ome.tif", film, photometric="minisblack", metadata={"axes": letters})
    cli(f"{COPY} a.ome.tif --format nii {either_way}")
    got = nibabel.load("refsep-out/a.pattern.nii").get_fdata()
    assert got.shape == shape and np.array_equal(
        got.squeeze(), film.transpose([letters.index(c) for c in "YXZT" if c in letters])
    )


def test_an_old_mrc_s_bytes_are_unsigned_if_its_range_says_so(cli):
    with mrcfile.new("a.mrc", HIGH.view("i1")) as file:
        file.flush()
        assert np.array_equal(as_read("a.mrc"), HIGH.view("i1"))
        file.header.dmin, file.header.dmax = HIGH.min(), HIGH.max()
    cli(f"{COPY} a.mrc")
    assert np.array_equal(as_read("a.mrc"), HIGH) and np.array_equal(as_read("refsep-out/a.pattern.mrc"), HIGH)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_netcdf_s_unsigned_bytes(cli, name, either_way):
    stored, notes = (
        np.where(box_mask(), 255, HIGH).astype("u1").view("i1"),
        {"_Unsigned": "true", "_FillValue": np.int8(-1)},
    )
    if name == "a.nc":
        with h5py.File(name, "w") as file:
            file.create_dataset("v", data=stored).attrs.update(notes | {"_Unsigned": np.bytes_("true")})
    else:
        xarray.Dataset({"v": (("y", "x"), stored, notes)}).to_zarr(name, zarr_format=2)
    cli(f"{COPY} {name} {either_way}")
    for each in (name, log("a")["outputs"][0]["path"]):
        np.testing.assert_array_equal(as_read(each), np.where(box_mask(), np.nan, HIGH))


def virtual(source, count=2, mapped=slice(None)):
    layout = h5py.VirtualLayout((2, 60, 72), "u1")
    layout[mapped] = h5py.VirtualSource(*source, (2, 60, 72))[mapped]
    with h5py.File("a.nxs", "w") as file, h5py.File("frames.h5", "w") as other:
        file["entry/link"], other["data"] = h5py.ExternalLink("frames.h5", "/data"), FILM[0, :count]
        file["entry"].attrs.update(NX_class="NXdata", signal="data")
        file["entry"].create_virtual_dataset("data", layout)


@pytest.mark.parametrize("source", [(".", "/entry/link"), ("frames.h5", "/data")], ids=["through a link", "direct"])
def test_a_virtual_dataset_is_read_only_if_asked_for_and_whole(cli, refusal, source):
    line = f"{COPY} a.nxs --dataset /entry/data"
    virtual(source)
    refusal(f"{COPY} a.nxs", "--dataset /entry/data")
    Path("frames.h5").unlink()
    refusal(line, "frames.h5", "missing")
    virtual(source, 1)
    refusal(line, "fewer of its frames")
    virtual(source, mapped=slice(1))
    assert "50% of it comes from no file" in cli(line).said
    virtual(source)
    assert "warning" not in cli(line).said and np.array_equal(as_read("refsep-out/a.pattern.nxs"), FILM[0, :2])


def test_tiles_of_fits_stay_compressed_under_any_name(cli):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(GREY.astype("i2"))]).writeto("a.fits")
    cli(f"{COPY} a.fits")
    with fits.open("refsep-out/a.pattern.fits") as file:
        assert isinstance(file[1], fits.CompImageHDU) and np.array_equal(file[1].data, GREY)


def test_a_pgm_s_comments_stay_line_for_line(cli):
    notes = "".join(f"# {'a long remark ' * 9}{k}, at 6.5 µm\n" for k in range(3)).encode()
    Path("a.pgm").write_bytes(data := b"P5\n" + notes + b"72 60\n255\n" + GREY.tobytes())
    cli(f"{COPY} a.pgm")
    assert Path("refsep-out/a.pattern.pgm").read_bytes() == data


@pytest.mark.parametrize(("ending", "library"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
@pytest.mark.parametrize("name", ["a.fts", "a.mrc", "a.st"])
def test_a_packed_file_comes_out_packed(cli, name, ending, library):
    fits.writeto(name, GREY) if name == "a.fts" else mrcfile.new(name, GREY.astype("i2")).close()
    Path("in").mkdir()
    Path("in", name + ending).write_bytes(library.compress(Path(name).read_bytes()))
    cli(f"{COPY} in")
    Path(name).write_bytes(library.decompress(Path(f"refsep-out/a.pattern{name[1:]}{ending}").read_bytes()))
    assert np.array_equal(as_read(name), GREY)


def test_a_packed_pair_counts_once(cli):
    Path("in").mkdir()
    nibabel.save(nibabel.Nifti1Pair(GREY, np.eye(4)), "in/a.img.gz")
    for name in ("in", "in/a.img.gz", "in/a.hdr.gz"):
        assert cli(f"{COPY} {name}").said.startswith("refsep: 1 done") and np.array_equal(
            as_read("refsep-out/a.pattern.nii"), GREY
        )


def test_a_folder_gives_what_runs_alone_and_still_runs_as_it_did(cli):
    Path("in").mkdir()
    for name in ("a.nc", "b.emd", "c.h5", "c.nc", "c.h5.bak"):
        with h5py.File(f"in/{name}", "w") as file:
            file["image"] = GREY
    Path("in/d.mp4").write_bytes(bytes(99))
    said = cli(f"{COPY} in").said
    assert "3 done, 2 left" in said and log("c")["inputs"][0]["path"] == "in/c.h5"


@pytest.mark.parametrize("claim", ['SizeZ="100000000"', 'SizeZ="3"><TiffData PlaneCount="100000000"/'])
def test_an_ome_tiff_s_claims_are_judged_before_its_planes_are_listed(refusal, claim):
    text = f'<OME><Image><Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="72" SizeY="60" SizeC="1" SizeT="1" {claim}>'
    tifffile.imwrite(
        "a.ome.tif", FILM[0], description=f"{text}</Pixels></Image></OME>", metadata=None, photometric="minisblack"
    )
    refusal(f"{COPY} a.ome.tif", "cannot hold the 10000000")


@pytest.mark.parametrize("source", ["jpg", "png", "webp", "tif"])
@pytest.mark.parametrize("format", ["png", "jpg", "tif", "webp"])
def test_a_photograph_keeps_its_credits(cli, source, format):
    texts = {
        315: ("City" if source == "tif" else "Città").encode(),
        33432: b"CC-BY",
        270: b"Box 12",
        306: b"2001:02:03 04:05:06",
    }
    (exif := Image.Exif()).update(texts)
    exif[0x8769] = {36867: "1999:01:01 00:00:00"}
    saved(f"a.{source}", GREY, exif=exif.tobytes())
    cli(f"{BLUR} a.{source} --format {format}")
    with Image.open(f"refsep-out/a.pattern.{format}") as image:
        got = dict(image.getexif()) | image.getexif().get_ifd(0x8769)
    assert {tag: got[tag].encode("latin-1") for tag in texts} == texts and got[36867].startswith("1999")


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9] + bytes(9)], ids=["emptied", "changed"])
@pytest.mark.parametrize("name", ["refsep-out/a.pattern.png", "m.npz"])
def test_a_damaged_output_is_made_again(cli, name, damage):
    cli(line := f"nlf {saved('a.png', GREY)} --box 9,9,30,30 --save-model m.npz --skip-existing")
    Path(name).write_bytes(damage(Path(name).read_bytes()))
    assert "1 done" in cli(line).said and "1 skipped" in cli(line).said and opened("refsep-out/a.pattern.png").any()


def test_accented_names_work_under_an_ascii_locale(cli):
    saved("é/ü.png", GREY), saved("é/m.png", box_mask())
    Path("c.toml").write_text('output = "Zoë"\nmask = "é/m.png"\n', encoding="utf-8")
    cli("nlmeans é/ü.png --config c.toml -o first")
    bare = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for words in (("é/ü.png", "--config", "c.toml"), ("--config", "first/ü.run.json")):
        assert (done := process("nlmeans", *words, env=bare)).returncode == 0, done.stderr
    assert Path("Zoë/ü.pattern.png").exists() and Path("refsep-out/ü.pattern.png").exists()
