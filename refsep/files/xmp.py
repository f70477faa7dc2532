"""XMP packets, which may repeat a picture's orientation."""

import re


def upright(packet: bytes) -> bytes:
    """So that a viewer does not turn again what has been turned. Its length stays the same."""
    return re.sub(rb"""(:Orientation\s*(?:=\s*["']|>)\s*)[2-8]""", rb"\g<1>1", packet)
