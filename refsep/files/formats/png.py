"""PNG through libpng, which keeps all 16 bits of colour. Its descriptive chunks are copied across."""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import imagecodecs
import numpy as np

from refsep.files import credits, limits, xmp
from refsep.files.failures import cut_short
from refsep.files.picture import Picture, Target, plain, upright

_KEPT = (b"sRGB", b"gAMA", b"cHRM", b"cICP", b"iCCP", b"pHYs", b"tEXt", b"iTXt", b"zTXt", b"sCAL", b"oFFs")
_HEADER_END = 33
_INCH = 0.0254


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = 8
    while at + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, at)
        yield name, b"" if name in (b"IDAT", b"fdAT") else data[at + 8 : at + 8 + length]
        at += length + 12


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))


def _turned(chunks: list[tuple[bytes, bytes]], across: bool) -> Iterator[tuple[bytes, bytes]]:
    """Those that stay true, or can be made so, once the picture is upright."""
    for name, body in chunks:
        keyword, _, rest = body.partition(b"\0")
        if name in (b"sCAL", b"oFFs") or keyword.lower().startswith((b"raw profile type", b"exif:orientation")):
            continue
        if name == b"pHYs" and across:
            body = body[4:8] + body[:4] + body[8:]
        elif keyword == b"XML:com.adobe.xmp":
            deflated = name == b"zTXt" or (name == b"iTXt" and rest[:1] == b"\1")
            packet = rest[2:].split(b"\0", 2)[-1] if name == b"iTXt" else rest[deflated:]
            packet = zlib.decompressobj().decompress(packet, 2**26) if deflated else packet
            name, body = b"iTXt", keyword + bytes(5) + xmp.upright(packet)
        yield name, body


def _credits(chunks: list[tuple[bytes, bytes]]) -> dict[int, bytes]:
    """Pillow reads them from a picture of one pixel that has the same notes."""
    from PIL import Image

    blank, notes = (
        encoded(np.zeros((1, 1), "u1")),
        (_chunk(*each) for each in chunks if each[0][1:] in (b"XIf", b"EXt", b"TXt")),
    )
    with (
        suppress(OSError, ValueError),
        Image.open(io.BytesIO(b"".join([blank[:_HEADER_END], *notes, blank[_HEADER_END:]]))) as image,
    ):
        return credits.of_photograph(image)
    return {}


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    data = path.read_bytes()
    chunks = list(_chunks(data))
    named = dict(chunks)
    if b"IEND" not in named:
        raise cut_short("its last chunk is missing")
    if b"acTL" in named:
        from refsep.files.formats import photos

        return photos.read(path, axes, dataset)
    cols, rows, bits, kind = struct.unpack_from(">IIBB", named[b"IHDR"])
    limits.require_memory(rows * cols * {0: 1, 4: 2, 6: 4}.get(kind, 3) * (2 if bits == 16 else 1))
    orientation = 1
    if b"eXIf" in named:
        from PIL import Image

        exif = Image.Exif()
        exif.load(named[b"eXIf"])
        orientation = exif.get(0x0112, 1)
    picture = plain(path, "png", upright(imagecodecs.png_decode(data), orientation))
    if named.keys() & {b"eXIf", b"tEXt", b"iTXt", b"zTXt"}:
        picture.credits = _credits(chunks)
    picture.turned, chunks = orientation in range(2, 9), [chunk for chunk in chunks if chunk[0] in _KEPT]
    if picture.turned:
        named = dict(chunks := list(_turned(chunks, orientation > 4)))
    picture.metadata = {"chunks": chunks, "palette": kind == 3}
    if named.get(b"pHYs", b"")[8:] == b"\1":
        x, y = struct.unpack_from(">II", named[b"pHYs"])
        picture.dpi = (x * _INCH, y * _INCH)
    if b"iCCP" in named:
        picture.icc = zlib.decompressobj().decompress(named[b"iCCP"].partition(b"\0")[2][1:], 2**26)
    return picture


def encoded(array: np.ndarray) -> bytes:
    # Run-length deflate on Paeth's filter is several times as fast as the default, and about as small.
    return bytes(imagecodecs.png_encode(np.ascontiguousarray(array), level=1, strategy=3, filter=128))


def write(path: Path, array: np.ndarray, target: Target) -> None:
    like = target.like
    chunks = like.metadata.get("chunks") if target.native else None
    if chunks is None:
        chunks = [(b"pHYs", struct.pack(">IIB", *(round(d / _INCH) for d in like.dpi), 1))] if like.dpi else []
        if like.icc and not target.is_map:
            chunks.append((b"iCCP", b"profile\0\0" + zlib.compress(like.icc)))
        if credits.XMP in like.credits and not target.is_map:
            chunks.append((b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + like.credits[credits.XMP]))
    if not target.is_map and (exif := credits.as_exif(like.credits)):
        chunks = [*chunks, (b"eXIf", exif.removeprefix(b"Exif\0\0"))]
    data = memoryview(encoded(array))
    with open(path, "wb") as file:
        file.writelines([data[:_HEADER_END], *(_chunk(*chunk) for chunk in chunks), data[_HEADER_END:]])
