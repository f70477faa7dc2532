"""Formats that are read, and come out as TIFF or PNG."""

import struct
import zlib
from pathlib import Path

import h5py
import imagecodecs
import numpy as np
import pydicom
import pypdfium2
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


def pdf(*pages, rotate=0):
    """Each page is a list of an image's dictionary, its bytes and its matrix. A page is 72 by 60 points."""
    objects, kids = [b"<</Type/Catalog/Pages 2 0 R>>", b""], []

    def added(entries, data=None):
        stream = b"" if data is None else b"stream\n" + data + b"\nendstream"
        objects.append(f"<<{entries}{'' if data is None else f'/Length {len(data)}'}>>".encode() + stream)
        return f"{len(objects)} 0 R"

    for page in pages:
        common = "/Subtype/Image/Width 72/Height 60/Filter/FlateDecode"
        names = "".join(
            f"/I{k} {added(common + entries, zlib.compress(data))}" for k, (entries, data, _) in enumerate(page)
        )
        drawing = added("", " ".join(f"q {matrix} cm /I{k} Do Q" for k, (*_, matrix) in enumerate(page)).encode())
        uses = f"/Contents {drawing}/Resources<</XObject<<{names}>>>>"
        kids.append(added(f"/Type/Page/Parent 2 0 R/MediaBox[0 0 72 60]/Rotate {rotate}{uses}"))
    objects[1] = f"<</Type/Pages/Count {len(kids)}/Kids[{' '.join(kids)}]>>".encode()
    data, table = b"%PDF-1.4\n", f"xref\n0 {len(objects) + 1}\n{0:010} 65535 f \n"
    for number, body in enumerate(objects, 1):
        table += f"{len(data):010} 00000 n \n"
        data += b"%d 0 obj\n%b\nendobj\n" % (number, body)
    Path("a.pdf").write_bytes(
        data + f"{table}trailer<</Root 1 0 R/Size {len(objects) + 1}>>\nstartxref\n{len(data)}\n%%EOF".encode()
    )


FULL, BITS = "72 0 0 60 0 0", np.packbits(GREY > 120, 1).tobytes()
PLAIN = ("/ColorSpace/DeviceGray/BitsPerComponent 8", GREY.tobytes())


@pytest.mark.parametrize(
    ("image", "matrix", "rotate"),
    [
        *((PLAIN, matrix, 0) for matrix in (FULL, "72 0 0 -60 0 60", "-72 0 0 60 72 0")),
        *((PLAIN, FULL, rotate) for rotate in (90, 180, 270)),
        (("/ColorSpace/DeviceRGB/BitsPerComponent 8", COLOUR.tobytes()), FULL, 0),
        ((PLAIN[0] + "/Decode[1 0]", PLAIN[1]), FULL, 0),
        (("/ColorSpace[/Indexed/DeviceRGB 1<ff0000 0000ff>]/BitsPerComponent 1", BITS), FULL, 0),
        (("/ColorSpace/DeviceGray/BitsPerComponent 1", BITS), FULL, 0),
        (("/ImageMask true", BITS), FULL, 0),
        (("/ImageMask true/Decode[1 0]", BITS), FULL, 0),
    ],
    ids=range(12),
)
def test_a_scan_is_as_its_page_shows_it(cli, image, matrix, rotate):
    pdf([(*image, matrix)], rotate=rotate)
    cli(f"{COPY} a.pdf")
    with Image.open("refsep-out/a.pattern.png") as got:
        assert np.array_equal(got.convert("RGB"), pypdfium2.PdfDocument("a.pdf")[0].render().to_pil().convert("RGB"))
        assert got.info["dpi"] == pytest.approx((72, 72), abs=0.1)


@pytest.mark.parametrize(("matrix", "turns"), [("0 60 -72 0 72 0", 1), ("0 -60 72 0 0 60", -1)])
def test_a_scan_that_is_laid_sideways(cli, matrix, turns):
    pdf([(*PLAIN, matrix)])
    assert np.array_equal(as_read("a.pdf"), np.rot90(GREY, turns))


def test_a_pdf_s_pages_count_from_1_and_a_logo_is_no_scan(cli, refusal):
    logo = (*PLAIN, "9 0 0 9 0 0")
    pdf([logo], [])
    refusal(f"{COPY} a.pdf", "no image", "a small part of its page")
    pdf([(*PLAIN, FULL)], [], [logo, (PLAIN[0], GREY[::-1].tobytes(), FULL)])
    refusal(f"{COPY} a.pdf", "2 images", "1 (60x72), 3.1", "3 (60x72)")
    cli(f"{COPY} a.pdf --dataset 3")
    assert np.array_equal(opened("refsep-out/a.pattern.png"), GREY[::-1])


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


def test_a_matlab_structure_is_named(refusal):
    scipy.io.savemat("a.mat", {"scan": {"frame": GREY}})
    refusal(f"{COPY} a.mat", "scan", "a struct")
    refusal(f"{COPY} a.mat --dataset scan", "a variable of its own")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(cli, refusal, save, either_way):
    save("a.npz", seconds=2.0, frames=np.asfortranarray(STACK), names=np.full((9, 9), None))
    refusal(f"{COPY} a.npz --dataset names", "object")
    cli(f"{COPY} a.npz {either_way}")
    assert np.array_equal(tifffile.imread("refsep-out/a.pattern.tif"), STACK)
    assert log("a")["inputs"][0]["dataset"] == "frames"
