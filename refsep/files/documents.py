"""An output of many pages: a PDF, or a TIFF whose pages may differ in size."""

from pathlib import Path
from typing import Any

import numpy as np

from refsep.files import atomic, limits
from refsep.files.images import FORMATS
from refsep.files.outputs import Output
from refsep.files.picture import Target


class _TiffBinder:
    def __init__(self, draft: Path, big: bool) -> None:
        self.draft, self.big = draft, big

    def add(self, array: np.ndarray, target: Target) -> None:
        import tifffile

        with tifffile.TiffWriter(self.draft, append=True, bigtiff=self.big, ome=False) as writer:
            FORMATS["tif"].code().append(writer, array, target)

    def complete(self) -> None:
        FORMATS["tif"].code().require_written(self.draft)


class Document:
    """It stays under a hidden name until its last page is there."""

    def __init__(self, path: Path, first: Target, pages: int) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self.path, self.draft, self._spare = path, atomic.temporary(path), atomic.temporary(path)
        self.binder: Any
        if first.format == "tif":
            # Later pages may be larger, and in colour.
            self.binder = _TiffBinder(self.draft, 6 * pages * first.nbytes > 2**32)
        else:
            from refsep.files.formats.pdf_binder import Binder

            self.binder = Binder(first.like.path, self.draft, self._spare)

    def finish(self) -> dict[str, Any]:
        self.binder.complete()
        return {"path": str(self.path), "sha256": atomic.sha256(self.draft)}

    def publish(self) -> None:
        atomic.publish(self.draft, self.path)

    def discard(self) -> None:
        atomic.remove(self.draft)
        atomic.remove(self._spare)


class Page(Output):
    """It is held whole, and then joins its document."""

    def __init__(self, target: Target, fills: tuple[float, ...], document: Document) -> None:
        super().__init__(target, fills)
        self.document = document

    @property
    def name(self) -> str:
        return self.document.path.name

    def open(self) -> None:
        limits.require_memory(2 * self.target.nbytes, "one of its pages", "run it alone, with --dataset")
        self.array = np.empty(self.target.axes.array_shape, self.target.dtype)

    def finish(self) -> dict[str, Any]:
        self.document.binder.add(self.array, self.target)
        return self.described()

    def publish(self) -> None:
        self.array = None
