"""JPEG 2000, through imagecodecs, at its full depth."""

import re
import struct
from contextlib import suppress
from pathlib import Path

import imagecodecs

from refsep import threads
from refsep.files import credits, geo, limits
from refsep.files.failures import cut_short
from refsep.files.picture import Picture, plain

_CODESTREAM = b"\xff\x4f\xff\x51"
_GEO_MARKS = (bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03"), b"gml.root-instance")


def _boxes(data: bytes) -> tuple[dict[bytes, bytes], int]:
    """Those before the codestream, and where that starts."""
    boxes, at = dict[bytes, bytes](), 0
    while not data.startswith(_CODESTREAM, at):
        if at + 16 > len(data):
            raise cut_short("its pixels are missing")
        length, name, longer = struct.unpack_from(">I4sQ", data, at)
        start = at + (16 if length == 1 else 8)
        stop = start if name in (b"jp2h", b"jp2c") else max(start, at + (longer if length == 1 else length))
        boxes, at = {name: data[start:stop]} | boxes, stop
    return boxes, at


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    limits.require_memory(path.stat().st_size)
    boxes, start = _boxes(data := path.read_bytes())
    right, bottom, left, top, channels = struct.unpack_from(">4I16xH", data, start + 8)
    limits.require_memory((right - left) * (bottom - top) * channels * 6)
    if profiled := boxes.get(b"colr", b"")[:1] in (b"\2", b"\3"):
        # The library would apply the profile. So it is told that the values are sRGB already, or grey.
        at, space = data.index(b"colr" + boxes[b"colr"]) + 4, 17 if boxes[b"colr"][19:23] == b"GRAY" else 16
        data = data[:at] + struct.pack(">3BI", 1, 0, 0, space) + data[at + 7 :]
    array = imagecodecs.jpeg2k_decode(data, numthreads=threads.count())
    picture = plain(path, "jp2", array, bits=None if b"pclr" in boxes else (data[start + 42] & 127) + 1)
    if packet := re.search(rb"(?s)<\?xpacket begin.*?<\?xpacket end.*?>", data[:start]):
        picture.credits = {credits.XMP: packet[0]}
    # A fourth channel may be infrared. It is opacity only if the channels' definitions end by saying so.
    picture.alpha = picture.alpha and boxes.get(b"cdef", b"")[-4:-2] in (b"\0\1", b"\0\2")
    if picture.shape[3] not in (1, 3):
        picture.colours = None
    if profiled:
        picture.icc = boxes[b"colr"][3:]
    if len(box := boxes.get(b"res ", b"")[8:18]) == 10:
        down, per_down, across, per_across, up, over = struct.unpack(">4H2b", box)
        if all((down, per_down, across, per_across)):
            picture.dpi = 0.0254 * across / per_across * 10.0**over, 0.0254 * down / per_down * 10.0**up
    if any(mark in data[:start] for mark in _GEO_MARKS):
        with suppress(OSError, UnicodeError):
            if geo.available():
                geo.describe(picture, geo.opened(path, "JP2OpenJPEG"))
        if not picture.place:
            picture.warnings.append("keeping its place on the map needs the geo extra: pip install 'refsep[geo]'")
    return picture
