"""Compressed streams. One is unpacked to a temporary file, so that its planes can be read in any order."""

import bz2
import gzip
import lzma
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from refsep.errors import RefsepError

SUFFIXES = (".gz", ".bz2", ".xz")
_BLOCK = 2**22
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}


class Scratch:
    """A temporary file that lasts as long as this object. On Linux it has no name, so a killed run leaves nothing."""

    def __init__(self) -> None:
        number, name = tempfile.mkstemp(prefix="refsep-")
        self.path = Path(f"/proc/self/fd/{number}")
        if self.path.exists():
            os.unlink(name)
            weakref.finalize(self, os.close, number)
        else:
            os.close(number)
            self.path = Path(name)
            weakref.finalize(self, self.path.unlink)


def no_room() -> RefsepError:
    return RefsepError(f"unpacked, it does not fit in {tempfile.gettempdir()}: set TMPDIR to a larger disk")


def unpacked(stream: Any, size: int | None = None) -> Scratch:
    """`size` is what the header promises, if it is known. No more than that is unpacked."""
    scratch, free = Scratch(), shutil.disk_usage(tempfile.gettempdir()).free - _BLOCK
    if size is not None and size > free:
        raise no_room()
    with open(scratch.path, "wb", buffering=0) as file:
        # Asking for a little more than is promised makes the stream check its own sum.
        while (size is None or file.tell() <= size) and (block := stream.read(_BLOCK)):
            try:
                whole = file.tell() <= free and file.write(block) == len(block)
            except OSError:
                whole = False
            if not whole:
                raise no_room()
    return scratch


def _opener(path: Path) -> Any:
    with open(path, "rb") as file:
        return _OPENERS.get(file.read(3), open)


def opened(path: Path) -> Any:
    """A stream of a file's bytes, unpacked if need be."""
    return _opener(path)(path, "rb")


def plain(path: Path, size: int | None = None) -> tuple[Path, Scratch | None]:
    """Where a file's bytes are, unpacked if need be; and what keeps them there."""
    if _opener(path) is open:
        return path, None
    with opened(path) as stream:
        scratch = unpacked(stream, size)
    return scratch.path, scratch


@contextmanager
def writing(draft: Path, name: Path) -> Iterator[Any]:
    """Packed, if the name that the draft will have says so."""
    packers: dict[str, Any] = {
        ".gz": lambda file: gzip.GzipFile("", "wb", 1, file, mtime=0),
        ".bz2": partial(bz2.BZ2File, mode="wb"),
        ".xz": partial(lzma.LZMAFile, mode="wb", preset=1),
    }
    with open(draft, "wb") as file, packers.get(name.suffix.lower(), nullcontext)(file) as stream:
        yield stream
