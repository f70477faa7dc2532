"""What refsep refuses at once, because it could only fail later."""

import math
import os
from contextlib import suppress
from pathlib import Path

from refsep.errors import RefsepError

MAX_PIXELS = 2**40
"""Values in one image, over all its planes and channels."""
MAX_POINTS = 1_000_000
"""Polygon points in one mark."""
MAX_TEXT_BYTES = 256 * 2**20
"""A text file, or what a zip of regions unpacks to."""
STREAM_BYTES = 2**26
"""A larger array stays on disk, if its format lets it."""
STREAMED = "save it as tiled or uncompressed TIFF, npy or Zarr, which are read by tiles (see --tile)"


def available_memory() -> float:
    """Bytes that this process can still take: the least that the machine, its container and ulimit allow."""
    bounds = [math.inf]
    with suppress(OSError, ValueError, IndexError):
        bounds.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    with suppress(OSError, ValueError):
        bounds.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError, OSError, ValueError):
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            bounds.append(cap - int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE"))
    return min(bounds)


def require_memory(size: float, what: str = "unpacked, it", way_out: str = STREAMED) -> None:
    if size > STREAM_BYTES and size > (free := available_memory()):
        raise RefsepError(f"{what} needs {size / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free: {way_out}")


def require_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_PIXELS:
        raise RefsepError(f"its shape {shape} passes the limit of {MAX_PIXELS:.1e} values: split it")
