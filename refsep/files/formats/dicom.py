"""DICOM, through pydicom: rescaled, and black lowest. Nothing about the patient goes to the outputs."""

import logging
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from refsep.engine.axes import Axes, working_type
from refsep.errors import NoImage, RefsepError
from refsep.files import limits
from refsep.files.failures import cut_short, unsupported
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture, extra, micrometres

_JPEG = "1.2.840.10008.1.2.4."
_CODECS = dict.fromkeys(("51", "57", "70"), "jpeg8_decode") | dict.fromkeys(("80", "81"), "jpegls_decode")
_CODECS |= dict.fromkeys(("90", "91", "201", "202", "203"), "jpeg2k_decode")
DECODER_DEPENDENCIES = dict.fromkeys((_JPEG + end for end in _CODECS), ("imagecodecs",))
"""With `is_available` and `decoded`, this makes the module a plugin of pydicom, for what it cannot decode alone."""


def is_available(syntax: str) -> bool:
    return syntax in DECODER_DEPENDENCIES


def decoded(data: bytes, runner: Any) -> bytes:
    codec = _CODECS[runner.transfer_syntax.removeprefix(_JPEG)]
    as_stored = {"colorspace": "YCbCr", "outcolorspace": "YCbCr"} if codec == "jpeg8_decode" else {}
    pixels = getattr(imagecodecs, codec)(data, **(as_stored if runner.samples_per_pixel == 3 else {}))
    runner.set_option("planar_configuration", 0)
    return bytes(pixels.astype(f"<u{runner.bits_allocated // 8}").tobytes())


def _require_decoder(pydicom: Any, syntax: Any) -> None:
    try:
        decoder = pydicom.pixels.get_decoder(syntax)
    except NotImplementedError:
        raise unsupported(f"its encoding, {syntax.name},", "convert it with gdcmconv --raw") from None
    if is_available(syntax) and "refsep" not in decoder.available_plugins:
        with suppress(ValueError):
            decoder.add_plugin("refsep", (__name__, decoded.__name__))


def _stated(data: Any, frame: int, sequence: str) -> Any:
    """Where a frame's attributes are: an enhanced file has them in groups, for each frame or for all."""
    groups = [
        *data.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1],
        *data.get("SharedFunctionalGroupsSequence", []),
    ]
    return next((group.get(sequence)[0] for group in groups if group.get(sequence)), data)


def _rescaling(data: Any, frame: int) -> tuple[float, float]:
    stated = _stated(data, frame, "PixelValueTransformationSequence")
    return float(stated.get("RescaleSlope") or data.get("DoseGridScaling") or 1), float(
        stated.get("RescaleIntercept") or 0
    )


def _shown(pydicom: Any, stored: np.ndarray, data: Any, frame: int, as_floats: bool) -> np.ndarray:
    if data.PhotometricInterpretation == "PALETTE COLOR":
        return np.asarray(pydicom.pixels.apply_color_lut(stored, data))
    values, bits, signed = stored, data.get("BitsStored"), stored.dtype.kind == "i"
    if data.get("ModalityLUTSequence"):
        values, signed = pydicom.pixels.apply_modality_lut(stored, data), False
        bits = data.ModalityLUTSequence[0].LUTDescriptor[2]
    if data.PhotometricInterpretation == "MONOCHROME1":
        values = -values if values.dtype.kind == "f" else ~values if signed else 2**bits - 1 - values
    if not as_floats:
        return values
    slope, intercept = (1, 0) if data.get("ModalityLUTSequence") else _rescaling(data, frame)
    values = (values * float(slope) + intercept).astype(working_type(stored.dtype))
    if isinstance(padding := data.get("PixelPaddingValue"), int):
        # Files often give it as unsigned, whatever their pixels are.
        ends = np.array([padding, data.get("PixelPaddingRangeLimit", padding)]).astype(stored.dtype)
        values[(ends.min() <= stored) & (stored <= ends.max())] = np.nan
    return values


def place(path: Path) -> tuple[str, tuple[float, float]]:
    """A slice's series, and how it is ordered there: by its distance along its own normal, and then by its number."""
    warnings.filterwarnings("ignore", module="pydicom")
    data, distance = extra("pydicom", "dicom", "DICOM").dcmread(path, stop_before_pixels=True, force=True), 0.0
    with suppress(TypeError, ValueError):
        corner = _stated(data, 0, "PlanePositionSequence").get("ImagePositionPatient")
        sides = _stated(data, 0, "PlaneOrientationSequence").get("ImageOrientationPatient") or (1, 0, 0, 0, 1, 0)
        distance = float(np.array([*corner], float) @ np.cross(*np.array([*sides], float).reshape(2, 3)))
    return str(data.get("SeriesInstanceUID", "")), (distance, float(data.get("InstanceNumber") or 0))


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    warnings.filterwarnings("ignore", module="pydicom")
    pydicom = extra("pydicom", "dicom", "DICOM")
    logging.getLogger("pydicom").propagate = False
    data = pydicom.dcmread(path, stop_before_pixels=True, force=True)
    if not data.get("Rows") or not data.get("Columns"):
        raise NoImage("it holds no image") if "SOPClassUID" in data else RefsepError("it is cut short, or is not DICOM")
    count, shape = int(data.get("NumberOfFrames") or 1), (int(data.Rows), int(data.Columns))
    limits.require_memory(shape[0] * shape[1] * data.get("SamplesPerPixel", 1) * 16, "one of its frames")
    if (
        count > path.stat().st_size
        and data.file_meta.get("TransferSyntaxUID") != pydicom.uid.DeflatedExplicitVRLittleEndian
    ):
        raise cut_short("it claims more frames than it has bytes")
    source, syntax = path, data.file_meta.get("TransferSyntaxUID")
    if syntax is None or data.preamble is None or count == 1 or syntax == pydicom.uid.DeflatedExplicitVRLittleEndian:
        # pydicom finds single frames only in a plain file whose header is all true.
        limits.require_memory(shape[0] * shape[1] * count * 8)
        source = data = pydicom.dcmread(path, force=True)
        syntax = data.file_meta.setdefault("TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian).value
    _require_decoder(pydicom, syntax)
    rescaled = any(_rescaling(data, frame) != (1, 0) for frame in range(min(count, 2**16)))
    as_floats = data.get("SamplesPerPixel", 1) == 1 and (rescaled or data.get("PixelPaddingValue") is not None)

    def frame(index: int = 0) -> np.ndarray:
        return _shown(pydicom, pydicom.pixels.pixel_array(source, index=index), data, index, as_floats)

    first = frame()
    array = Lazy.of_frames((count,), first.shape, first.dtype, frame).opened() if count > 1 else first
    timed = "FrameTime" in data or "FrameTimeVector" in data
    letters = ("T" if timed else "Z") * (count > 1) + "YXC"[: first.ndim]
    picture = Picture(path, "dicom", array, Axes(letters, array.shape), colours="rgb" if first.ndim == 3 else "grey")
    measures = _stated(data, 0, "PixelMeasuresSequence")
    with suppress(TypeError, ValueError):
        sides = [
            *(measures.get("PixelSpacing") or data.get("ImagerPixelSpacing")),
            measures.get("SpacingBetweenSlices"),
        ]
        picture.spacing = micrometres({a: (side, "mm") for a, side in zip("YXZ", sides, strict=True)})
    return picture
