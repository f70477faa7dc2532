"""A photograph's artist, copyright, caption, dates and camera, which its outputs carry in any format that can.

They are kept as the bytes of EXIF's tags, by number, with the XMP packet under TIFF's number for it.
"""

import struct
from contextlib import suppress
from typing import Any

from refsep.files import xmp

CAPTION, DATE, ARTIST, XMP, COPYRIGHT, TAKEN = 270, 306, 315, 700, 33432, 36867
_CAMERA = (271, 272)
_MAIN = (CAPTION, *_CAMERA, DATE, ARTIST, COPYRIGHT)
_OF_EXPOSURE, _EXPOSURE_IFD = (TAKEN, 36868, 36880, 36881), 0x8769
TAGS = (*_MAIN, *_OF_EXPOSURE)
_IPTC = {(2, 80): ARTIST, (2, 116): COPYRIGHT, (2, 120): CAPTION}
_PNG_KEYWORDS = {"Author": ARTIST, "Copyright": COPYRIGHT, "Description": CAPTION}


def _stated(values: dict[int, Any], encoding: str = "utf-8") -> dict[int, bytes]:
    texts = {
        tag: value.encode(encoding, "replace") if isinstance(value, str) else value for tag, value in values.items()
    }
    return {tag: text.rstrip(b"\0") for tag, text in texts.items() if isinstance(text, bytes) and text.strip(b"\0 ")}


def of_photograph(image: Any) -> dict[int, bytes]:
    """From Pillow's image. EXIF wins over IPTC's records and a PNG's text. A part that is damaged is left out."""
    from PIL import IptcImagePlugin

    found = _stated({tag: image.info.get(word) for word, tag in _PNG_KEYWORDS.items()})
    found |= _stated({CAPTION: image.info.get("comment"), XMP: image.info.get("xmp")})
    with suppress(SyntaxError, OSError, ValueError, struct.error):
        records = IptcImagePlugin.getiptcinfo(image) or {}
        found |= _stated(
            {tag: b"; ".join(v) if isinstance(v := records.get(k), list) else v for k, tag in _IPTC.items()}
        )
    with suppress(SyntaxError, OSError, ValueError, struct.error):
        if image.info.get("exif"):
            (exif := _exif()).load(image.info["exif"])
            # Pillow reads a tag's bytes as Latin-1, whatever they are.
            found |= _stated({tag: exif.get(tag) for tag in _MAIN}, "latin-1")
            found |= _stated({tag: exif.get_ifd(_EXPOSURE_IFD).get(tag) for tag in _OF_EXPOSURE}, "latin-1")
    return _upright(found)


def of_tiff(tags: Any) -> dict[int, bytes]:
    """From tifffile's tags. The caption is left to the reader, as most descriptions are a program's own."""
    found = _stated({tag: tags.valueof(tag) for tag in (*TAGS, XMP) if tag != CAPTION})
    exposure = tags.valueof(_EXPOSURE_IFD)
    return _upright(found | _stated({TAKEN: exposure.get("DateTimeOriginal") if isinstance(exposure, dict) else None}))


def _upright(found: dict[int, bytes]) -> dict[int, bytes]:
    return found | ({XMP: xmp.upright(found[XMP])} if XMP in found else {})


def _exif() -> Any:
    from PIL import Image

    return Image.Exif()


def as_exif(credits: dict[int, bytes]) -> bytes:
    """As a JPEG has it, or nothing."""
    if not credits.keys() & TAGS:
        return b""
    (exif := _exif()).update({tag: credits[tag] for tag in _MAIN if tag in credits})
    if own := {tag: credits[tag].decode("latin-1") for tag in _OF_EXPOSURE if tag in credits}:
        exif[_EXPOSURE_IFD] = own
    return bytes(exif.tobytes())
