"""Formats that are read, and come out as TIFF or PNG."""

import struct
from pathlib import Path

import h5py
import imagecodecs
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
from PIL import Image
from support import COPY, as_read, box_mask, log, opened, striped

GREY, COLOUR = striped(), striped(channels=3)
STACK = np.array([striped(seed=seed) for seed in range(5)], "u2") * 15


@pytest.mark.parametrize(
    ("name", "image", "written"),
    [
        ("a.jp2", STACK[0], "png"),
        ("a.j2k", COLOUR, "png"),
        ("a.jp2", GREY.astype("i2") - 99, "tif"),
        ("a.j2k", striped(channels=4), "tif"),
    ],
    ids=["deep", "colour", "signed", "four bands"],
)
def test_jpeg_2000(cli, name, image, written):
    Path(name).write_bytes(imagecodecs.jpeg2k_encode(image, codecformat=name[-3:], reversible=True))
    cli(f"{COPY} {name}")
    assert np.array_equal(as_read(f"refsep-out/a.pattern.{written}"), image)


@pytest.mark.parametrize(("image", "space"), [(COLOUR, "adobergb"), (GREY, "gray")], ids=["colour", "grey"])
def test_jpeg_2000_s_profile_is_kept_and_not_applied(cli, image, space):
    data, profile = (
        bytes(imagecodecs.jpeg2k_encode(image, codecformat="jp2", reversible=True)),
        imagecodecs.cms_profile(space, gamma=1.8),
    )
    header, box = data.index(b"jp2h") - 4, data.index(b"colr") - 4
    (length,) = struct.unpack_from(">I", data, header)
    own = struct.pack(">I4s3B", 11 + len(profile), b"colr", 2, 0, 0) + profile
    Path("a.jp2").write_bytes(
        data[:header] + struct.pack(">I", length + len(own) - 15) + data[header + 4 : box] + own + data[box + 15 :]
    )
    cli(f"{COPY} a.jp2")
    with Image.open("refsep-out/a.pattern.png") as got:
        assert np.array_equal(got, image) and got.info["icc_profile"] == profile


@pytest.mark.parametrize(("name", "bits"), [("a.jp2", 12), ("a.jp2", 4), ("a.tif", 12)])
def test_few_bits_are_stretched_to_white_in_a_png(cli, name, bits):
    image = STACK[0] if bits == 12 else GREY // 16
    if name == "a.tif":
        try:
            tifffile.imwrite(name, image, bitspersample=bits)
        except NotImplementedError:
            pytest.skip("this imagecodecs reads 12 bits, and cannot write them")
    else:
        Path(name).write_bytes(imagecodecs.jpeg2k_encode(image, codecformat="jp2", reversible=True, bitspersample=bits))
    cli(f"{COPY} {name} --format png")
    shown = opened("refsep-out/a.pattern.png") / np.iinfo(image.dtype).max
    assert abs(shown - image / (2**bits - 1)).max() < 0.003 and np.array_equal(as_read(name), image)


def test_jpeg_2000_s_size_is_judged_from_its_header(refusal):
    data = bytes(imagecodecs.jpeg2k_encode(GREY, codecformat="j2k"))
    Path("a.j2k").write_bytes(data[:8] + struct.pack(">II", 10**6, 10**6) + data[16:])
    refusal(f"{COPY} a.j2k", "GB of memory")


def dicom(array, photometric="MONOCHROME2", bits=12, **more):
    data = pydicom.Dataset()
    data.SOPClassUID, data.PatientName = pydicom.uid.SecondaryCaptureImageStorage, "Phantom"
    data.set_pixel_data(array, photometric, bits)
    data.update(more)
    return data


@pytest.mark.parametrize("codec", ["none", "deflate", "rle", "lossless jpeg", "jpeg-ls", "jpeg 2000"])
def test_dicom_is_rescaled(cli, codec, either_way):
    data = dicom(STACK, RescaleSlope=2, RescaleIntercept=-1024, PixelSpacing=[0.5, 0.25])
    encoders = {
        "lossless jpeg": (lambda frame: imagecodecs.jpeg8_encode(frame, lossless=True, bitspersample=12), "70"),
        "jpeg-ls": (imagecodecs.jpegls_encode, "80"),
        "jpeg 2000": (lambda frame: imagecodecs.jpeg2k_encode(frame, codecformat="j2k", reversible=True), "90"),
    }
    if codec in encoders:
        data.PixelData = pydicom.encaps.encapsulate([bytes(encoders[codec][0](frame)) for frame in STACK])
        data["PixelData"].VR, data.file_meta.TransferSyntaxUID = "OB", f"1.2.840.10008.1.2.4.{encoders[codec][1]}"
    elif codec == "rle":
        data.compress(pydicom.uid.RLELossless)
    elif codec == "deflate":
        data.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
    data.save_as("a.dcm", enforce_file_format=True)
    cli(f"{COPY} a.dcm {either_way}")
    with tifffile.TiffFile("refsep-out/a.pattern.tif") as file:
        np.testing.assert_allclose(file.asarray(), STACK * 2.0 - 1024, atol=0.01)
        assert 'PhysicalSizeX="250.0"' in file.ome_metadata and 'PhysicalSizeY="500.0"' in file.ome_metadata
    assert not any(b"Phantom" in path.read_bytes() for path in Path("refsep-out").iterdir())


def test_dicom_looks_as_a_viewer_shows_it(cli):
    groups = [pydicom.Dataset() for _ in STACK]
    for k, group in enumerate(groups):
        group.PixelValueTransformationSequence = [pydicom.Dataset()]
        group.PixelValueTransformationSequence[0].update({"RescaleSlope": k + 1, "RescaleIntercept": 0})
    padded = dicom(np.where(box_mask(), -2000, GREY.astype("i2")), bits=16)
    padded.add_new("PixelPaddingValue", "SS", -2000)
    for data, shown in [
        (dicom(STACK[0], "MONOCHROME1"), 4095 - STACK[0]),
        (dicom(COLOUR, "RGB", 8), COLOUR),
        (padded, np.where(box_mask(), np.nan, GREY)),
        (dicom(STACK, PerFrameFunctionalGroupsSequence=groups), STACK * np.arange(1, 6)[:, None, None]),
    ]:
        data.save_as("a.dcm", enforce_file_format=True)
        cli(f"{COPY} a.dcm")
        np.testing.assert_allclose(tifffile.imread("refsep-out/a.pattern.tif"), shown, atol=0.01)


def test_a_folder_of_dicom_files_without_suffixes(cli):
    Path("in").mkdir()
    for name in ("IM0001", "IM.0002", "IM.0003"):
        dicom(GREY, bits=8).save_as(f"in/{name}", enforce_file_format=True)
    assert "3 done" in cli(f"{COPY} in").said


@pytest.mark.parametrize("version", ["4", "5", "7.3"])
@pytest.mark.parametrize("array", [GREY.astype("f8"), COLOUR, np.dstack(STACK)], ids=["grey", "colour", "stack"])
def test_matlab_s_rows_are_rows(cli, version, array, either_way):
    array = GREY.astype("f8") if version == "4" else array
    if version == "7.3":
        with h5py.File("a.mat", "w", userblock_size=512) as file:
            for name, value in {"scan/frame": array, "gain": np.ones((1, 1)), "#refs#/a": array}.items():
                kind = value.dtype.name.replace("float64", "double")
                file.create_dataset(name, data=value.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_(kind)
        with open("a.mat", "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    else:
        scipy.io.savemat("a.mat", {"frame": array, "gain": 2.0, "note": "text"}, format=version)
    cli(f"{COPY} a.mat {either_way}")
    wanted = STACK if array.shape[-1] == 5 else array
    np.testing.assert_allclose(tifffile.imread("refsep-out/a.pattern.tif"), wanted, atol=1e-4)


def test_the_arrays_within_matlab_s_structures_and_cells(cli, refusal):
    scipy.io.savemat("a.mat", {"scan": {"frame": GREY, "label": "x", "gain": 2}})
    cli(f"{COPY} a.mat -o one")
    assert (
        np.array_equal(tifffile.imread("one/a.pattern.tif"), GREY)
        and log("a", "one")["inputs"][0]["dataset"] == "scan.frame"
    )
    runs = np.array([(GREY,), (COLOUR,)], [("frame", object)])
    scipy.io.savemat("a.mat", {"runs": runs, "deep": {"cells": np.array([1, STACK[0]], object)}})
    refusal(f"{COPY} a.mat", "runs(1).frame (60x72), runs(2).frame (60x72x3), deep.cells{2}")
    assert np.array_equal(as_read("a.mat", dataset="runs(2).frame"), COLOUR)
    assert np.array_equal(as_read("a.mat", dataset="deep.cells{2}"), STACK[0])


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(cli, refusal, save, either_way):
    save("a.npz", seconds=2.0, frames=np.asfortranarray(STACK), names=np.full((9, 9), None))
    refusal(f"{COPY} a.npz --dataset names", "object")
    cli(f"{COPY} a.npz {either_way}")
    assert np.array_equal(tifffile.imread("refsep-out/a.pattern.tif"), STACK)
    assert log("a")["inputs"][0]["dataset"] == "frames"
