"""Beamlines' detectors and scanning probes. The probes' files are built here from their known layouts."""

import struct
from pathlib import Path

import fabio
import numpy as np
import pytest
import tifffile
from support import BLUR, COPY, as_read, box_mask, log, striped

COUNTS = striped().astype("i4") * 300


@pytest.mark.parametrize("name", ["a.edf", "a.edf.gz"])
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_edf_keeps_each_frame_s_header(cli, name, dtype, either_way):
    file = fabio.edfimage.EdfImage(COUNTS.astype(dtype), {"motor": "0"})
    for k in (1, 2):
        file.append_frame(data=(COUNTS + k).astype(dtype), header={"motor": str(k)})
    file.write(name)
    cli(f"{BLUR} {name} {either_way}")
    parts = [fabio.open(f"refsep-out/a.{part}{name[1:]}") for part in ("pattern", "residual")]
    for k in range(3):
        frames = [part.get_frame(k) for part in parts]
        assert {frame.header["motor"] for frame in frames} == {str(k)} and frames[0].data.dtype == dtype
        values = sum(frame.data + float(frame.header.get("DataValueOffset", 0)) for frame in frames)
        np.testing.assert_allclose(values, COUNTS + k, atol=1)


def test_edf_s_dummy_is_no_data_and_a_cut_file_is_refused(cli, refusal):
    fabio.edfimage.EdfImage(np.where(box_mask(), -10, COUNTS), {"Dummy": "-10"}).write("a.edf")
    assert np.array_equal(np.isnan(as_read("a.edf")), box_mask())
    Path("b.edf").write_bytes(Path("a.edf").read_bytes()[:-99])
    refusal(f"{COPY} b.edf", "cut short")
    Path("b.edf").write_bytes(b"0       a record of an EEG" * 40)
    refusal(f"{COPY} b.edf", "record of signals")


def test_cbf_keeps_its_text_and_its_detector_s_marks(cli, refusal):
    counts = np.where(box_mask(), -1, COUNTS)
    counts[50, 60] = -2
    fabio.cbfimage.CbfImage(counts, {"Pixel_size": "172e-6 m x 172e-6 m"}).write("a.cbf")
    data = Path("a.cbf").read_bytes()
    for damaged, cause in [
        (data[:-999], "cut short"),
        (data[:400], "cut short"),
        (data[:-99] + b"x" + data[-98:], "checksum"),
    ]:
        Path("b.cbf").write_bytes(damaged)
        refusal(f"{COPY} b.cbf", cause)
    assert "warning" not in cli(f"{BLUR} a.cbf").said
    cleaned, rest = (fabio.open(f"refsep-out/a.{part}.cbf") for part in ("pattern", "residual"))
    assert abs(cleaned.data + rest.data - counts).max() <= 1 and np.array_equal(
        cleaned.data.clip(max=0), counts.clip(max=0)
    )
    assert Path("refsep-out/a.pattern.cbf").read_bytes().startswith(data[: data.index(b"X-Binary-Size")])
    assert as_read("refsep-out/a.pattern.cbf")[0, 0] == cleaned.data[0, 0] and cleaned.data[11, 9:41].min() > 9000


HEIGHTS = striped().astype("i2")
"""In nanometres, as they are shown, over 3.6 by 3 micrometres."""


def bruker(name):
    text = "\\*File list\n\\Version: 0x06130001\n\\*Scanner list\n\\@Sens. Zsens: V 1 nm/V\n"
    for k, title in enumerate(("Deflection", "Height")):
        text += f"\\*Ciao image list\n\\Data offset: {4096 + k * HEIGHTS.nbytes}\n\\Data length: {HEIGHTS.nbytes}\n"
        text += "\\Bytes/pixel: 2\n\\Samps/line: 72\n\\Number of lines: 60\n\\Scan size: 3.6 3 ~m\n"
        text += f'\\@2:Image Data: S [{title}] "{title}"\n\\@2:Z scale: V [Sens. Zsens] (1 V/LSB) 65536 V\n'
    head = f"{text}\\*File list end\n".replace("\n", "\r\n").encode().ljust(4096, b"\0")
    Path(name).write_bytes(head + (-HEIGHTS).tobytes() + HEIGHTS[::-1].tobytes())


def asylum(name):
    data = (np.array([-HEIGHTS, HEIGHTS[::-1]]) * 1e-9).astype("<f4").tobytes()
    wave = bytearray(320)
    struct.pack_into("<ih", wave, 12, 2 * HEIGHTS.size, 2)
    struct.pack_into("<4i4d4d4s4s4s", wave, 68, 72, 60, 2, 0, 5e-8, 5e-8, 1, 1, 0, 0, 0, 0, b"m", b"m", b"m")
    labels = b"".join(label.ljust(32, b"\0") for label in (b"", b"DeflectionTrace", b"HeightTrace"))
    sizes = struct.pack("<hh4i4i4i3i", 5, 0, 320 + len(data), 0, 0, 0, *[0] * 4, 0, 0, len(labels), 0, 0, 0, 0)
    Path(name).write_bytes(sizes + wave + data + labels)


def jpk(name):
    def tags(*pairs):
        kinds = {str: 2, int: 4, float: 12}
        return [(code, kinds[type(value)], 0 if isinstance(value, str) else 1, value) for code, value in pairs]

    with tifffile.TiffWriter(name) as file:
        scan = tags((0x8003, "2020-01-02 03:04:05"), (0x8042, 3.6e-6), (0x8043, 3e-6))
        file.write(np.zeros((8, 8), "u1"), extratags=scan, metadata=None)
        slot = (0x8081, "calibrated"), (0x8090, "calibrated"), (0x80A2, "m"), (0x80A3, "LinearScaling"), (0x80A4, 1e-9)
        file.write(HEIGHTS[::-1].astype("i4"), extratags=tags((0x8051, 0), (0x8052, "Height"), *slot), metadata=None)


def gwyddion(name):
    def thing(kind, **parts):
        body = b"".join(key.encode() + b"\0" + value for key, value in parts.items())
        return kind.encode() + b"\0" + struct.pack("<I", len(body)) + body

    metres, values = b"o" + thing("GwySIUnit", unitstr=b"sm\0"), (HEIGHTS * 1e-9).astype("<f8").tobytes()
    sizes = {key: struct.pack("<ci", b"i", n) for key, n in (("xres", 72), ("yres", 60))}
    sizes |= {key: struct.pack("<cd", b"d", n) for key, n in (("xreal", 3.6e-6), ("yreal", 3e-6))}
    field = b"o" + thing(
        "GwyDataField",
        **sizes,
        si_unit_xy=metres,
        si_unit_z=metres,
        data=struct.pack("<cI", b"D", HEIGHTS.size) + values,
    )
    Path(name).write_bytes(b"GWYP" + thing("GwyContainer", **{"/0/data": field, "/0/data/title": b"sHeight\0"}))


@pytest.mark.parametrize(("build", "name"), [(bruker, "a.spm"), (asylum, "a.ibw"), (jpk, "a.jpk"), (gwyddion, "a.gwy")])
def test_a_probe_s_heights_come_out_as_floats_with_their_units(cli, refusal, build, name):
    build(name)
    Path(f"cut{name}").write_bytes(Path(name).read_bytes()[:-4000])
    refusal(f"{COPY} cut{name}", f"cut{name}")
    cli(f"{COPY} {name}")
    read = log("a")["inputs"][0]
    with tifffile.TiffFile("refsep-out/a.pattern.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        np.testing.assert_allclose(file.asarray() * {"m": 1e9, "nm": 1}[read["unit"]], HEIGHTS, rtol=1e-4)
    assert [pixels["PhysicalSizeX"], pixels["PhysicalSizeY"]] == pytest.approx([0.05, 0.05]) and pixels[
        "Type"
    ] == "float"
    assert read["dataset"].startswith("Height") and pixels["Channel"]["Name"] == f"{read['dataset']} ({read['unit']})"


def test_bruker_s_numbered_files_are_each_their_own(cli):
    Path("in").mkdir()
    bruker("in/mica.001"), bruker("in/mica.002")
    assert "2 done" in cli(f"{COPY} in --dataset Deflection").said
    np.testing.assert_allclose(tifffile.imread("refsep-out/mica.002.pattern.tif"), -HEIGHTS[::-1], rtol=1e-4)
