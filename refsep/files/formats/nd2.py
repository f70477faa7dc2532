"""Nikon's ND2, through nd2: one stage position."""

import math
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from refsep.engine.axes import Axes
from refsep.files import choosing
from refsep.files.choosing import Entry
from refsep.files.failures import cut_short
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture, extra, micrometres


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    warnings.filterwarnings("ignore", "ND2File file not closed")
    file = extra("nd2", "microscopy", "ND2").ND2File(path)
    inner = {name: length for name, length in file.sizes.items() if name in ("C", "Y", "X", "S")}
    loops = {name: length for name, length in file.sizes.items() if name not in inner}
    outer = {name: length for name, length in loops.items() if name != "P"}
    if math.prod(loops.values()) > path.stat().st_size:
        raise cut_short("it claims more frames than it has bytes")
    entries = [Entry(str(k + 1), (*outer.values(), *inner.values())) for k in range(loops.get("P", 1))]
    entry = choosing.chosen(entries, dataset)

    def frame(*place: int) -> np.ndarray:
        at = dict(zip(outer, place, strict=True)) | {"P": entries.index(entry)}
        number = np.ravel_multi_index([at[name] for name in loops], [*loops.values()]) if loops else 0
        return np.array(file.read_frame(number))

    array = Lazy.of_frames(tuple(outer.values()), tuple(inner.values()), file.dtype, frame)
    letters = "".join(name if name in ("T", "Z") else "Q" for name in outer) + "".join(inner)
    letters = letters.replace("C", "E").replace("S", "C") if "S" in inner else letters
    picture = Picture(
        path,
        "nd2",
        array.opened(),
        Axes.of(array.shape, letters),
        colours="rgb" if "S" in inner else "grey",
        names_axes=True,
        dataset=entry.name,
    )
    # The library fails in many ways on notes that it does not expect, and the pixels are good without them.
    with suppress(Exception):
        volume = file.metadata.channels[0].volume
        sides = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        picture.spacing = micrometres({letter: (side, "um") for letter, side, known in sides if known})
    return picture
