"""MRC, FITS, NIfTI and Netpbm: each is written, and its outputs reopened, with its field's library."""

import gzip
import io
import struct
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from support import BLUR, COPY, as_read, box_mask, log, opened, striped

STACK = np.array([striped(seed=seed) for seed in range(3)])
HOLE = box_mask()


def both(suffix):
    return [f"refsep-out/a.{name}.{suffix}" for name in ("pattern", "residual")]


@pytest.mark.parametrize(
    ("suffix", "dtype"), [("mrc", ">i2"), ("map.gz", "f4"), ("mrcs", "u2"), ("st", "f2"), ("rec", "i1")]
)
def test_mrc_keeps_its_header_and_gets_new_statistics(cli, suffix, dtype, either_way):
    with mrcfile.new(f"a.{suffix}", (STACK // 2).astype(dtype), "gzip" if "gz" in suffix else None) as file:
        if suffix == "mrcs":
            file.set_image_stack()
        file.set_extended_header(np.arange(30, dtype="u1"))
        file.voxel_size, file.header.exttyp, file.header.origin = (1.5, 2, 3), b"SERI", (4, 5, 6)
    cli(f"{BLUR} a.{suffix} {either_way}")
    total = -log("a")["outputs"][1]["offset"]
    for name in both(suffix):
        with mrcfile.open(name) as file:
            assert (file.voxel_size.item(), file.header.origin.item()) == ((1.5, 2, 3), (4, 5, 6))
            assert (file.data.dtype, file.is_image_stack()) == (dtype, suffix == "mrcs")
            assert file.extended_header.tobytes() == bytes(range(30))
            values = file.data.astype("f8")
            stated = [file.header[key] for key in ("dmin", "dmax", "dmean", "rms")]
            np.testing.assert_allclose(stated, [values.min(), values.max(), values.mean(), values.std()], 1e-5, 1e-6)
            total = total + values
    np.testing.assert_allclose(total, STACK // 2, atol=1)


def test_imod_s_bytes_are_unsigned_and_other_modes_are_named(cli, refusal):
    mrcfile.write("a.mrc", STACK[0].view("i1"))
    data = bytearray(Path("a.mrc").read_bytes())
    Path("a.mrc").write_bytes(data[:12] + struct.pack("<i", 101) + data[16:])
    refusal(f"{COPY} a.mrc", "4 bits", "not supported")
    data[152:160], data[208:216] = struct.pack("<ii", 1146047817, 0), bytes(8)
    Path("a.mrc").write_bytes(data)
    cli(f"{COPY} a.mrc")
    assert np.array_equal(as_read("refsep-out/a.pattern.mrc"), STACK[0])


def test_a_voxel_s_size_crosses_formats(cli):
    mrcfile.write("a.mrc", STACK.astype("f4"), voxel_size=(10, 20, 50))
    cli(f"{COPY} a.mrc --format tif")
    cli(f"{COPY} a.mrc --format nii")
    with tifffile.TiffFile("refsep-out/a.pattern.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert [pixels[f"PhysicalSize{letter}"] for letter in "XYZ"] == pytest.approx([1e-3, 2e-3, 5e-3])
    cli(f"{COPY} refsep-out/a.pattern.nii --format mrc -o back")
    assert mrcfile.validate("back/a.pattern.pattern.mrc", io.StringIO())
    with mrcfile.open("back/a.pattern.pattern.mrc") as file:
        assert file.voxel_size.item() == pytest.approx((10, 20, 50)) and np.allclose(file.data, STACK, atol=1e-4)


@pytest.mark.parametrize(
    ("dtype", "suffix"),
    [
        *zip(
            ["u1", "i1", "u2", "i2", "u4", "i8", "f4", "f8", "f4"],
            ["fits", "fits.fz", "fits.fz", "fits.gz"] * 2 + ["fits"],
            strict=True,
        )
    ],
)
def test_fits_keeps_its_type_and_its_header_stays_true(cli, dtype, suffix, either_way):
    image, cards = (
        (STACK // 2).astype(dtype),
        fits.Header({"CRVAL1": 12.5, "DATAMIN": -7, "DATAMAX": 999, "HISTORY": "flat"}),
    )
    if suffix.endswith("fz"):
        hdus = [fits.PrimaryHDU(), fits.CompImageHDU(image, cards, compression_type="GZIP_1", quantize_level=0)]
    else:
        hdus = [fits.PrimaryHDU(image, cards)]
    fits.HDUList(hdus).writeto(f"a.{suffix}", checksum=True)
    cli(f"{BLUR} a.{suffix} {either_way}")
    total = -log("a")["outputs"][1]["offset"]
    for name in both(suffix):
        with fits.open(name, checksum=True) as file:
            file.verify("exception")
            data, header = file[-1].data, file[-1].header
            kept = dtype if "pattern" in name else dtype.replace("u", "i")
            assert (type(file[-1]), data.dtype.str[1:], header["CRVAL1"]) == (type(hdus[-1]), kept, 12.5)
            assert (header["DATAMIN"], header["DATAMAX"]) == pytest.approx((data.min(), data.max()))
            assert "CHECKSUM" not in header and list(header["HISTORY"]) == ["flat"]
            total = total + data.astype("f8")
    np.testing.assert_allclose(total, image, atol=1)


@pytest.mark.parametrize(("dtype", "blank"), [("i2", 0), ("u1", 255)])
@pytest.mark.parametrize(
    ("suffix", "more"), [("fits", ""), ("fits", "--float"), ("fits.fz", ""), ("fits", "--format npy")]
)
def test_scaled_fits_sums_in_its_own_units(cli, dtype, blank, suffix, more, either_way):
    hdu = (fits.CompImageHDU if "fz" in suffix else fits.ImageHDU)(np.where(HOLE, blank, STACK[0]).astype(dtype))
    hdu.header.update(BSCALE=0.25, BZERO=1000, BLANK=blank)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(f"a.{suffix}")
    cli(f"{BLUR} a.{suffix} {more} {either_way}")
    parts = map(np.load, both("npy")) if "npy" in more else map(as_read if blank == 0 else fits.getdata, both(suffix))
    np.testing.assert_allclose(sum(parts), np.where(HOLE, np.nan, STACK[0] * 0.25 + 1000), atol=1e-3 if more else 0.26)


def test_fits_extensions(cli, refusal):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])], name="STARS")
    names = [("SCI", 1), ("ERR", 1), ("SCI", 2), ("ERR", 2), ("WCSDVARR", 1)]
    hdus = [fits.ImageHDU(striped(seed=k), name=name, ver=ver) for k, (name, ver) in enumerate(names)]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"OBSERVER": "us"})), *hdus, table]).writeto("a.fits")
    refusal(f"{COPY} a.fits", "SCI,1 (60x72)", "SCI,2")
    for dataset in ("sci,2", "3"):
        cli(f"{COPY} a.fits --dataset {dataset}")
        with fits.open(both("fits")[0]) as cleaned, fits.open(both("fits")[1]) as signed:
            assert [(hdu.name, hdu.ver) for hdu in cleaned[1:]] == [*names[2:], ("STARS", 1)]
            assert [hdu.name for hdu in signed[1:]] == ["SCI", "WCSDVARR", "STARS"] and signed[0].header[
                "OBSERVER"
            ] == "us"
            assert np.array_equal(cleaned["SCI"].data, striped(seed=2)) and cleaned["STARS"].data["flux"][1] == 2
    fits.HDUList(
        [fits.PrimaryHDU(STACK[0], fits.Header({"OBSERVER": "us"})), fits.ImageHDU(STACK[1], name="FLAT")]
    ).writeto("b.fits")
    assert "only PRIMARY is processed" in cli(f"{COPY} b.fits").said
    cli(f"{COPY} b.fits --dataset FLAT")
    with fits.open("refsep-out/b.pattern.fits") as file:
        assert file[0].data is None and file[0].header["OBSERVER"] == "us" and np.array_equal(file[1].data, STACK[1])


@pytest.mark.parametrize(
    ("kind", "suffix", "written"),
    [
        ("Nifti1Image", "nii.gz", "nii.gz"),
        ("Nifti2Image", "nii", "nii"),
        ("Nifti1Pair", "img", "nii"),
        ("Nifti1Pair", "hdr", "nii"),
    ],
)
def test_nifti_keeps_its_affine_and_its_scale_is_true(cli, kind, suffix, written, either_way):
    affine, stored = (
        np.array([[0, 2, 0, 5], [-1, 0, 0, 6], [0, 0, 4, 7], [0, 0, 0, 1]]),
        np.stack([STACK.T, STACK.T // 2], 3),
    )
    image = getattr(nibabel, kind)(stored, affine)
    image.header.set_slope_inter(2, -50)
    image.header["descrip"], image.header["cal_max"] = "a head", 400
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"noted"))
    image.to_filename(f"a.{suffix}")
    cli(f"{BLUR} a.{suffix} {either_way}")
    parts = [nibabel.load(name) for name in both(written)]
    for part, brightest in zip(parts, (400, 0), strict=True):
        assert np.array_equal(part.affine, affine) and part.get_data_dtype() == "u1"
        assert (part.header["descrip"], part.header["cal_max"]) == (b"a head", brightest)
        assert part.header.extensions[0].get_content() == b"noted"
    np.testing.assert_allclose(sum(part.get_fdata() for part in parts), stored * 2.0 - 50, atol=2.01)
    assert log("a")["inputs"][0]["axes"] == "YXZT"


def test_a_packed_header_that_promises_too_much_is_refused_at_once(refusal):
    header = nibabel.Nifti1Header()
    header.set_data_shape((10000, 10000, 10000))
    header.set_data_dtype("f8")
    header["vox_offset"] = 352
    Path("a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(1000)))
    refusal(f"{COPY} a.nii.gz", "TMPDIR")


@pytest.mark.parametrize(("top", "channels"), [(255, None), (200, 3), (4095, None), (65535, 3)])
@pytest.mark.parametrize("as_text", [False, True])
def test_netpbm_keeps_its_maxval(cli, top, channels, as_text, either_way):
    image = (striped(channels=channels) / 255 * top).astype(">u2" if top > 255 else "u1")
    pixels = " ".join(map(str, image.flat)).encode() + b"\n" if as_text else image.tobytes()
    suffix, kind = "ppm" if channels else "pgm", 5 + bool(channels) - 3 * as_text
    Path(f"a.{suffix}").write_bytes(f"P{kind}\n# by a scanner\n72 60\n{top}\n".encode() + pixels)
    cli(f"{COPY} a.{suffix} {either_way}")
    pattern, residual = (Path(name).read_bytes() for name in both(suffix))
    assert pattern.endswith(image.tobytes()) and pattern[: -image.nbytes].split()[-1] == b"%d" % top
    assert b"by a scanner" in pattern and residual.endswith(np.full_like(image, (top + 1) // 2).tobytes())
    cli(f"{COPY} a.{suffix} --format png")
    np.testing.assert_allclose(
        as_read("refsep-out/a.pattern.png") / (255 if top < 256 else 65535), image / top, atol=3e-3
    )


def test_a_bitmap_s_ones_are_black(cli):
    Path("a.pbm").write_bytes(b"P4 72 60\n" + np.packbits(HOLE, 1).tobytes())
    cli(f"{COPY} a.pbm")
    assert np.array_equal(opened("refsep-out/a.pattern.pgm"), 255 * ~HOLE)


@pytest.mark.parametrize("kept", [2880 * 3 + 999, 2880 * 4 + 999])
def test_fits_that_is_cut_after_its_image(refusal, kept):
    fits.HDUList([fits.PrimaryHDU(STACK[0]), fits.ImageHDU(STACK[1], name="ERR")]).writeto("a.fits")
    Path("a.fits").write_bytes(Path("a.fits").read_bytes()[:kept])
    refusal(f"{COPY} a.fits", "cut short")


def test_a_stack_of_one_plane_with_an_illegal_card_becomes_a_picture(cli):
    fits.writeto("a.fits", STACK[None, :1], fits.Header({"OBJECT": "a_b", "BUNIT": "Jy"}))
    Path("a.fits").write_bytes(Path("a.fits").read_bytes().replace(b"a_b", b"a\tb"))
    cli(f"{COPY} a.fits --format png")
    assert np.array_equal(opened("refsep-out/a.pattern.png"), STACK[0])
    cli("nlf a.fits --box 9,9,30,30 --save support")
    assert opened("refsep-out/a.support.png").shape == (60, 72) and fits.getval(both("fits")[0], "BUNIT") == "Jy"


def test_imagej_s_voxels_and_channels_reach_nifti(cli):
    stack, stated = np.stack([STACK, STACK // 2], 1), {"axes": "ZCYX", "unit": "um", "spacing": 3}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(2, 4), metadata=stated)
    cli(f"{BLUR} a.tif --format nii")
    parts = [nibabel.load(name) for name in both("nii")]
    assert parts[0].header.get_zooms()[:3] == pytest.approx((25e-5, 5e-4, 3e-3))
    np.testing.assert_allclose(sum(part.get_fdata() for part in parts)[:, :, :, 0], stack.transpose(2, 3, 0, 1), atol=1)
