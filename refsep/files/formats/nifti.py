"""NIfTI and Analyze, through nibabel. Its first two axes are the rows and columns, so a plane is one stored slice."""

import logging
import math
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

from refsep.engine.axes import Axes, working_type
from refsep.files import images, limits, packed, raw
from refsep.files.failures import unsupported
from refsep.files.picture import Picture, Target, extra, micrometres
from refsep.files.raw import RawArray

ORDER: Literal["F"] = "F"


def _library() -> Any:
    nibabel = extra("nibabel", "nifti", "NIfTI")
    logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)
    return nibabel


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    nibabel = _library()
    image = nibabel.load(files[0] if len(files := images.files_of(path)) > 1 else path)
    if not isinstance(image, nibabel.AnalyzeImage):
        raise unsupported("CIFTI, which holds surfaces and not a grid,", "export its volume with wb_command")
    stored, shape = image.dataobj, tuple(map(int, image.shape))
    if stored.dtype.names:
        raise unsupported("NIfTI's RGB type", "save its colours as volumes")
    working_type(stored.dtype)
    limits.require_size(shape)
    size = stored.offset + math.prod(shape) * stored.dtype.itemsize
    where, holder = packed.plain(files[1] if files[1:] else Path(image.file_map["image"].filename), size)
    array = RawArray(where, int(stored.offset), shape, stored.dtype, ORDER, holder).opened()
    picture = Picture(path, "nii", array, Axes.of(shape, "YXZTUVW"[: len(shape)] if shape[1:] else None))
    picture.calibration, picture.names_axes = (float(stored.slope), float(stored.inter)), True
    kind = nibabel.Nifti2Image if isinstance(image.header, nibabel.Nifti2Header) else nibabel.Nifti1Image
    picture.metadata = {"header": (header := kind(stored, image.affine, image.header).header)}
    unit = {1: "m", 2: "mm", 3: "um"}.get(int(header["xyzt_units"]) % 8)
    picture.spacing = micrometres({a: (side, unit) for a, side in zip("YXZ", header.get_zooms(), strict=False)})
    seconds = {8: 1, 16: 1e-3, 24: 1e-6}.get(int(header["xyzt_units"]) & 56)
    if seconds and shape[3:] and 0 < (step := float(header.get_zooms()[3]) * seconds) < math.inf:
        picture.interval = Fraction(step).limit_denominator()
    return picture


def _fresh(target: Target) -> Any:
    nibabel, shape = _library(), target.axes.array_shape
    header = nibabel.Nifti1Header() if max(shape) < 2**15 else nibabel.Nifti2Header()
    # Time belongs on the fourth axis, and channels on the fifth.
    letters = target.axes.letters
    for letter, place in (("T", 3), ("E", 4), ("C", 4)):
        if 0 <= (at := letters.find(letter)) < place:
            letters, shape = (
                letters[:at] + "1" * (place - at) + letters[at:],
                (*shape[:at], *[1] * (place - at), *shape[at:]),
            )
    header.set_data_shape(shape)
    sides = {letter: side / 1e3 for letter, side in target.like.spacing.items()}
    header.set_zooms([(sides | {"T": float(target.like.interval or 1)}).get(letter, 1) for letter in letters])
    header.set_xyzt_units("mm" if sides else None, "sec" if target.like.interval else None)
    return header


def write(path: Path, array: Any, target: Target) -> None:
    header = target.like.metadata["header"].copy() if target.native else _fresh(target)
    header.set_data_dtype(target.dtype)
    header.set_slope_inter(*target.scaling())
    header["magic"], header["vox_offset"] = header.single_magic, 0
    # They are a range for display and old statistics, where 0 says that there is none.
    for key in ("glmin", "glmax", *(("cal_min", "cal_max") if target.signed else ())):
        if key in header:
            header[key] = 0
    with packed.writing(path, target.path) as file:
        header.write_to(file)
        file.write(bytes(int(header["vox_offset"]) - file.tell()))
        file.writelines(block.astype(header.get_data_dtype()).tobytes() for block in raw.blocks(array, ORDER))
