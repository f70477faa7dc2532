"""JPEG, BMP, WebP, GIF and animated PNG, through Pillow."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageSequence

from refsep.files import credits, limits
from refsep.files.picture import Picture, Target, plain, upright

# Pillow's guard refuses ordinary large scans. `read` checks the memory that is really free.
Image.MAX_IMAGE_PIXELS = None

_NAMES = {"JPEG": "jpg", "MPO": "jpg"}
_LONGEST_SEGMENT = 65_000


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    with Image.open(path) as image:
        name = _NAMES.get(image.format or "", (image.format or "").lower())
        # A phone's JPEG may carry a depth map or a preview as further frames.
        count = 1 if name == "jpg" else getattr(image, "n_frames", 1)
        limits.require_memory(image.width * image.height * count * (2 if image.mode in ("1", "L") else 7))
        icc, dpi, warnings = image.info.get("icc_profile"), image.info.get("dpi"), []
        orientation = image.getexif().get(0x0112)
        if image.mode == "CMYK":
            frames, icc = [np.asarray(_without_inks(image, icc))], None
            warnings.append("its CMYK was converted to RGB; save it as TIFF to keep the inks")
        else:
            grey = image.mode in ("1", "L", "LA") and (count == 1 or name != "gif")
            mode = ("L" if grey else "RGB") + "A" * image.has_transparency_data
            parts = ImageSequence.Iterator(image) if count > 1 else [image]
            frames = [np.asarray(f if f.mode.startswith("I") else f.convert(mode)) for f in parts]
        palette, stated = image.mode == "P", credits.of_photograph(image)
    array = upright(np.stack(frames), orientation, 1) if count > 1 else upright(frames[0], orientation)
    lossy = name == "jpg" or (name == "webp" and b"VP8L" not in _head(path))
    picture = plain(path, name, array, count > 1, lossy=lossy, icc=icc, credits=stated, warnings=warnings)
    picture.turned = orientation in range(2, 9)
    picture.metadata = {"palette": palette}
    if dpi and min(dpi) > 0:
        picture.dpi = (float(dpi[1]), float(dpi[0])) if orientation in (5, 6, 7, 8) else (float(dpi[0]), float(dpi[1]))
    return picture


def _head(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(2**20)


def _without_inks(image: Image.Image, icc: bytes | None) -> Image.Image:
    if icc:
        from PIL import ImageCms

        try:
            converted = ImageCms.profileToProfile(
                image, io.BytesIO(icc), ImageCms.createProfile("sRGB"), outputMode="RGB"
            )
        except ImageCms.PyCMSError:
            converted = None
        if converted:
            return converted
    return image.convert("RGB")


def palette_indices(path: Path) -> np.ndarray:
    with Image.open(path) as image:
        return upright(np.asarray(image), image.getexif().get(0x0112))


def write(path: Path, array: np.ndarray, target: Target) -> None:
    import imageio.v3 as iio

    choices: dict[str, dict[str, Any]] = {
        "jpg": {"quality": 95, "subsampling": 0},
        "webp": {"lossless": True, "exact": True, "method": 1},
    }
    options = choices.get(target.format, {})
    like = target.like
    notes = {"exif": credits.as_exif(like.credits), "xmp": like.credits.get(credits.XMP, b"")}
    options |= {name: value for name, value in [("dpi", like.dpi), ("icc_profile", like.icc)] if value}
    options |= {name: value for name, value in notes.items() if 0 < len(value) < _LONGEST_SEGMENT}
    path.write_bytes(iio.imwrite("<bytes>", array, plugin="pillow", extension=f".{target.format}", **options))
