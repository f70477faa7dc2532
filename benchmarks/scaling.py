"""Processor time and peak memory of whole runs on large files: `python -m benchmarks.scaling [--huge]`.

`--huge` adds `separate` and `nlmeans` on a 30,000 x 30,000 image, which needs 5 GB of disk.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.timing import table
from sample_data.scenes import scene

COMMANDS = ("separate", "pnlf", "nlf", "diffuse", "nlmeans")
MADE = scene("weave", 0, period=6, painted=True)


def write(path: Path, side: int) -> None:
    """An 8-bit tiled TIFF that repeats one scene."""
    tile = (MADE.image * 255).clip(0, 255).astype("u1")
    tifffile.imwrite(
        path, (tile for _ in range((-(-side // 512)) ** 2)), shape=(side, side), dtype="u1", tile=(512, 512)
    )


def measured(name: str, path: Path, side: int) -> str:
    top, left = np.argwhere(MADE.mask)[0]
    mark = [] if name == "nlmeans" else ["--box", f"{left},{top},48,48"]
    line = [sys.executable, "-m", "refsep", name, str(path), *mark, "-o", str(path.with_name("out"))]
    _, status, usage = os.wait4(subprocess.Popen(line, stderr=subprocess.DEVNULL).pid, 0)
    took = usage.ru_utime + usage.ru_stime
    if status:
        raise SystemExit(f"failed: {' '.join(line)}")
    return f"{took / side**2 * 1e6:.2f} s, {usage.ru_maxrss / 1024:.0f} MB"


def row(path: Path, side: int, commands: tuple[str, ...]) -> list[str]:
    write(path, side)
    return [f"{side**2 / 1e6:.0f}", *(measured(name, path, side) if name in commands else "" for name in COMMANDS)]


if __name__ == "__main__":
    sizes = [
        (1000, COMMANDS),
        (3162, COMMANDS),
        (10_000, ("separate", "pnlf", "nlmeans")),
        *[(30_000, ("separate", "nlmeans"))] * ("--huge" in sys.argv),
    ]
    with tempfile.TemporaryDirectory() as folder:
        image = Path(folder, "image.tif")
        row(image, 512, COMMANDS)
        print("Processor seconds for each megapixel, start-up included, and peak memory:\n")
        table(["Megapixels", *COMMANDS], (row(image, *size) for size in sizes))
