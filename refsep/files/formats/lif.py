"""Leica's LIF, through liffile: one of a project's images."""

from pathlib import Path

from refsep.engine.axes import Axes
from refsep.files import choosing
from refsep.files.choosing import Entry
from refsep.files.failures import cut_short, unsupported
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture, extra, micrometres

_LETTERS = {"T": "T", "Z": "Z", "\u03bb": "E", "\u039b": "E", "A": "A", "M": "R"}
"""Emission and excitation are wavelengths, and OME's letter for a mosaic's tiles is R."""


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    file = extra("liffile", "microscopy", "LIF").LifFile(path)
    images = {
        Entry(image.path, () if image.is_flim else image.shape, k, "photon counts" if image.is_flim else ""): image
        for k, image in enumerate(file.images, 1)
    }
    image = images[entry := choosing.chosen(list(images), dataset)]
    if image.is_flim:
        raise unsupported("a FLIM recording", "choose its intensity image with --dataset")
    if image.memory_block.offset + image.memory_block.size > path.stat().st_size:
        raise cut_short("some of its pixels are missing")
    inner, coloured = image.frames.frame_sizes, "S" in image.sizes
    outer = {name: length for name, length in image.sizes.items() if name not in inner}
    array = Lazy.of_frames(
        tuple(outer.values()),
        tuple(inner.values()),
        image.dtype,
        lambda *at: image.frame(**dict(zip(outer, at, strict=True))),
    )
    letters = "".join((_LETTERS | {"C": "E" if coloured else "C"}).get(name, "Q") for name in outer)
    picture = Picture(
        path, "lif", array.opened(), Axes.of(array.shape, letters + "YXC"[: len(inner)]), dataset=entry.name
    )
    picture.colours, picture.names_axes = "rgb" if coloured else "grey", True
    steps = {a: (at[1] - at[0], "m") for a, at in image.coords.items() if a in ("X", "Y", "Z") and len(at) > 1}
    picture.spacing = micrometres(steps) if [*inner][:2] == ["Y", "X"] else {}
    return picture
