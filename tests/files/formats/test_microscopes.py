"""Microscope makers' formats. Zeiss's library writes its own; the others are built here from their known layouts."""

import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from pylibCZIrw import czi
from support import COPY, striped

SCENES = np.array([striped(seed=seed) for seed in range(12)], "u2").reshape(2, 3, 2, 60, 72) * 9
"""Scene, Z, channel, row, column."""


def written():
    """The pattern, its axes, and a voxel's sides in micrometres."""
    with tifffile.TiffFile("refsep-out/a.pattern.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        sides = [round(pixels[key], 6) for letter in "XYZ" if (key := f"PhysicalSize{letter}") in pixels]
        return file.asarray().tolist(), file.series[0].axes, sides


def test_czi(cli, refusal, either_way):
    with czi.create_czi("a.czi") as file:
        for scene, z, c in np.ndindex(SCENES.shape[:3]):
            for left in (0, 36):
                tile = SCENES[scene, z, c, :, left : left + 36, None].copy()
                file.write(tile, (left - 50 + 200 * scene, 7), {"Z": z + 2, "C": c}, scene=scene)
        file.write_metadata(scale_x=2e-7, scale_y=3e-7, scale_z=1e-6)
    refusal(f"{COPY} a.czi", "1 (60x72), 2 (60x72)")
    cli(f"{COPY} a.czi --dataset 2 {either_way}")
    assert written() == (SCENES[1].tolist(), "ZCYX", [0.2, 0.3, 1])


def test_czi_s_colours_are_stored_backwards(cli):
    with czi.create_czi("a.czi") as file:
        file.write(striped(channels=3)[..., ::-1].copy())
    cli(f"{COPY} a.czi")
    assert np.array_equal(tifffile.imread("refsep-out/a.pattern.tif"), striped(channels=3))


@pytest.mark.parametrize(("lead", "axes"), [({"C": 2}, "CYXS"), ({"T": 2, "Z": 3, "C": 2}, "TZCYXS")])
def test_czi_s_coloured_channels_stay_channels_though_it_has_no_scale(cli, lead, axes):
    planes = np.array([striped(channels=3, seed=seed) for seed in range(np.prod([*lead.values()]))])
    with czi.create_czi("a.czi") as file:
        for place, plane in zip(np.ndindex(*lead.values()), planes, strict=True):
            file.write(plane[..., ::-1].copy(), plane=dict(zip(lead, place, strict=True)))
    cli(f"{COPY} a.czi")
    assert written() == (planes.reshape(*lead.values(), 60, 72, 3).tolist(), axes, [])


@pytest.mark.parametrize("third", [3, 5], ids=["depth", "wavelength"])
def test_lif(cli, refusal, either_way, third):
    plane, elements, blocks = SCENES[0, 0, 0].nbytes, "", b""
    channel = 'DataType="0" ChannelTag="0" Resolution="12" NameOfMeasuredQuantity="" Min="0" Max="4095" Unit="" '
    channel += 'LUTName="Gray" IsLUTInverted="0" BitInc="0"'
    for k, scene in enumerate(SCENES):
        elements += f'<Element Name="Series00{k}"><Data><Image><ImageDescription><Channels>'
        elements += "".join(f'<ChannelDescription {channel} BytesInc="{c * plane}"/>' for c in range(2))
        elements += "</Channels><Dimensions>"
        for axis, count, step, side in [(1, 72, 2, 2e-7), (2, 60, 144, 3e-7), (third, 3, 2 * plane, 1e-6)]:
            elements += f'<DimensionDescription DimID="{axis}" NumberOfElements="{count}" Origin="0" Unit="m" '
            elements += f'Length="{side * (count - 1)}" BytesInc="{step}" BitInc="0"/>'
        elements += "</Dimensions></ImageDescription></Image></Data>"
        elements += f'<Memory Size="{scene.nbytes}" MemoryBlockID="M{k}"/></Element>'
        blocks += (
            struct.pack("<IIBQBI", 0x70, 18, 0x2A, scene.nbytes, 0x2A, 2)
            + f"M{k}".encode("utf-16-le")
            + scene.tobytes()
        )
    project = f'<Element Name="a"><Data/><Children>{elements}</Children></Element>'
    text = f'<LMSDataContainerHeader Version="2">{project}</LMSDataContainerHeader>'
    data = struct.pack("<IIBI", 0x70, 2 * len(text) + 5, 0x2A, len(text)) + text.encode("utf-16-le") + blocks
    Path("a.lif").write_bytes(data[:-99])
    refusal(f"{COPY} a.lif --dataset 2", "cut short")
    Path("a.lif").write_bytes(data)
    refusal(f"{COPY} a.lif", "Series000 (3x2x60x72)", "Series001")
    cli(f"{COPY} a.lif --dataset Series001 {either_way}")
    spectral = SCENES[1].swapaxes(0, 1).tolist(), "CEYX", [0.2, 0.3]
    assert written() == ((SCENES[1].tolist(), "ZCYX", [0.2, 0.3, 1]) if third == 3 else spectral)


def variant(name, value):
    """Nikon's tagged values."""
    label = f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        body = b"".join(variant(*item) for item in value.items())
        return (
            bytes([11, len(name) + 1])
            + label
            + struct.pack("<IQ", len(value), len(label) + 14 + len(body))
            + body
            + bytes(8 * len(value))
        )
    if isinstance(value, str):
        return bytes([8, len(name) + 1]) + label + f"{value}\0".encode("utf-16-le")
    code, form = {bool: (1, "<?"), int: (2, "<i"), float: (6, "<d")}[type(value)]
    return bytes([code, len(name) + 1]) + label + struct.pack(form, value)


def test_nd2(cli, refusal, either_way):
    size = {"uiWidth": 72, "uiHeight": 60, "uiComp": 2, "uiWidthBytes": 288, "uiSequenceCount": 6}
    point = {"dPosX": 0.0, "dPosY": 0.0, "dPosZ": 0.0, "dPFSOffset": -1.0, "dPosName": ""}
    depth = {"eType": 4, "uLoopPars": {"uiCount": 3, "dZStep": 1.0}}
    loops = {
        "eType": 2,
        "uLoopPars": {"uiCount": 2, "Points": {"p0": point, "p1": point}},
        "ppNextLevelEx": {"z": depth},
    }
    plane = {"uiCompCount": 1, "uiSampleIndex": 0, "uiColor": 255, "sDescription": "", "uiModalityMask": 1}
    plane["pFluorescentProbe"] = {"m_sName": "dye"}
    picture = {
        "sPicturePlanes": {"uiCount": 2, "sPlaneNew": {"a0": plane, "a1": plane}},
        "dCalibration": 0.25,
        "bCalibrated": True,
        "dAspect": 1.0,
    }
    chunks = {
        "ImageAttributesLV!": variant("SLxImageAttributes", size | {"uiBpcInMemory": 16, "uiBpcSignificant": 12}),
        "ImageMetadataLV!": variant("SLxExperiment", loops),
        "ImageMetadataSeqLV|0!": variant("SLxPictureMetadata", picture),
    }
    for k, frame in enumerate(SCENES.reshape(6, 2, 60, 72)):
        chunks[f"ImageDataSeq|{k}!"] = bytes(8) + np.moveaxis(frame, 0, 2).tobytes()

    def chunk(name, body):
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(body)) + name.encode() + body

    data, index = chunk("ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, body in chunks.items():
        index += name.encode() + struct.pack("<QQ", len(data), len(body))
        data += chunk(name.ljust(4072, "\0"), body)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data))
    Path("a.nd2").write_bytes(data + chunk("ND2 FILEMAP SIGNATURE NAME 0001!", index))
    refusal(f"{COPY} a.nd2", "1 (3x2x60x72), 2 (3x2x60x72)")
    cli(f"{COPY} a.nd2 --dataset 2 {either_way}")
    assert written() == (SCENES[1].tolist(), "ZCYX", [0.25, 0.25, 1])


def tags(group, form):
    """Gatan's tree. A list is a group whose tags have no names."""
    items = list(group.items()) if isinstance(group, dict) else [("", item) for item in group]
    data = b"\0\0" + struct.pack(f">{form}", len(items))
    for name, value in items:
        if isinstance(value, dict | list):
            kind, body = 20, tags(value, form)
        else:
            value = np.frombuffer(value.encode("utf-16-le"), "<u2") if isinstance(value, str) else value
            info = [20, 4, value.size] if isinstance(value, np.ndarray) else [6 if isinstance(value, float) else 5]
            stored = value.tobytes() if len(info) > 1 else struct.pack("<f" if info == [6] else "<I", value)
            kind, body = 21, b"%%%%" + struct.pack(f">{1 + len(info)}{form}", len(info), *info) + stored
        data += (
            struct.pack(">BH", kind, len(name)) + name.encode() + struct.pack(">Q", len(body)) * (form == "Q") + body
        )
    return data


@pytest.mark.parametrize(("version", "form"), [(3, "I"), (4, "Q")])
def test_dm(cli, version, form, either_way):
    def image(array, kind):
        sides = [{"Origin": 0.0, "Scale": side, "Units": "nm"} for side in (2.0, 3.0, 50.0)[: array.ndim]]
        data = {
            "Calibrations": {"Dimension": sides},
            "Data": array,
            "DataType": kind,
            "Dimensions": list(array.shape[::-1]),
        }
        return {"ImageData": data}

    body = tags({"ImageList": [image(SCENES[1, 0, 0], 23), image(SCENES[0, :, 0], 10)]}, form)
    Path(f"a.dm{version}").write_bytes(struct.pack(f">I{form}I", version, len(body), 1) + body + bytes(8))
    cli(f"{COPY} a.dm{version} {either_way}")
    assert written() == (SCENES[0, :, 0].tolist(), "ZYX", [0.002, 0.003, 0.05])


def test_dm_in_colour(cli, either_way):
    colour = striped(channels=3)
    pixels = np.dstack([colour[..., ::-1], 0 * colour[..., 0]]).view("<u2")
    image = {"ImageData": {"Data": pixels, "DataType": 23, "Dimensions": [72, 60]}}
    body = tags({"ImageList": [image, image]}, "I")
    Path("a.dm3").write_bytes(struct.pack(">III", 3, len(body), 1) + body + bytes(8))
    cli(f"{COPY} a.dm3 {either_way}")
    assert written() == (colour.tolist(), "YXS", [])
