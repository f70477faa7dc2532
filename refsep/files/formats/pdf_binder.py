"""A PDF with new pictures on its pages, through pikepdf. Its text, notes, outline and metadata stay as they are."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from refsep.files.picture import Target, extra
from refsep.threads import spans

NAME = "/Refsep"


class Binder:
    """The pictures wait in a `spare` PDF of their own, from which they are copied without being held."""

    def __init__(self, source: Path, draft: Path, spare: Path) -> None:
        self.library, self.source, self.draft, self.spare = (
            extra("pikepdf", "pdf", "writing a PDF"),
            source,
            draft,
            spare,
        )
        self.pages: list[tuple[int, np.ndarray]] = []
        self.starts: list[int] = []
        spare.write_bytes(b"%PDF-1.4\n")
        self._append(b"<</Type/Catalog/Pages 2 0 R>>")
        self._append(b"<</Type/Pages/Kids[]/Count 0>>")

    def _append(self, *parts: bytes) -> None:
        with open(self.spare, "ab") as file:
            self.starts.append(file.tell())
            file.writelines([b"%d 0 obj\n" % len(self.starts), *parts, b"\nendobj\n"])

    def add(self, array: np.ndarray, target: Target) -> None:
        """A page that has not changed keeps its own images, which are mostly smaller."""
        if np.array_equal(array, target.like.array):
            return
        array = np.atleast_3d(np.rot90(array, target.like.metadata["turns"]))
        (rows, cols, channels), packer, parts = array.shape, zlib.compressobj(3), []
        for band in spans(rows, 256):
            # Each row is stored less its own pixels to the left, which is TIFF's predictor.
            parts.append(packer.compress(np.diff(array[band], axis=1, prepend=np.uint8(0)).tobytes()))
        data = b"".join([*parts, packer.flush()])
        entries = f"/Subtype/Image/Width {cols}/Height {rows}/BitsPerComponent 8/Filter/FlateDecode/Length {len(data)}"
        entries += f"/ColorSpace/Device{'RGB' if channels == 3 else 'Gray'}"
        entries += f"/DecodeParms<</Predictor 2/Colors {channels}/Columns {cols}>>"
        self._append(f"<</Type/XObject{entries}>>\nstream\n".encode(), data, b"\nendstream")
        self.pages.append((target.like.metadata["page"], target.like.metadata["matrix"]))

    def _without_images(self, document: Any, resources: Any, depth: int = 8) -> Any:
        """A copy, since other pages may share them, in which each image is an empty drawing."""
        own = self.library.Dictionary(dict(resources.items()))
        own.XObject = self.library.Dictionary(dict(resources.get("/XObject", {}).items()))
        for name, item in [*own.XObject.items()]:
            if isinstance(item, self.library.Stream) and item.get("/Subtype") == "/Image":
                own.XObject[name] = document.make_stream(b"", Subtype=self.library.Name.Form, BBox=[0, 0, 1, 1])
            elif isinstance(item, self.library.Stream) and "/XObject" in item.get("/Resources", {}) and depth:
                entries = {
                    key: value for key, value in item.items() if key not in ("/Filter", "/DecodeParms", "/Length")
                }
                own.XObject[name] = document.make_stream(item.read_bytes(), entries)
                own.XObject[name].Resources = self._without_images(document, item.Resources, depth - 1)
        return own

    def _cover(self, document: Any, page: Any, picture: Any, matrix: np.ndarray) -> None:
        """The picture lies over all else, as it holds all that could be seen."""
        depth = least = 0
        for step in self.library.parse_content_stream(page, "q Q"):
            least = min(least, depth := depth + (1 if str(step.operator) == "q" else -1))
        page.obj.Resources = self._without_images(document, page.obj.get("/Resources", {}))
        name = next(each for k in range(10**6) if (each := f"{NAME}{k}") not in page.obj.Resources.XObject)
        page.obj.Resources.XObject[name] = picture
        numbers = " ".join(f"{value:.6f}" for value in matrix[:, :2].ravel())
        page.contents_add(b"q\n" * (1 - least), prepend=True)
        page.contents_add(b"\nQ" * (1 - least + depth) + f"\nq {numbers} cm {name} Do Q\n".encode())

    def complete(self) -> None:
        with open(self.spare, "ab") as file:
            start, count = file.tell(), len(self.starts) + 1
            file.write(b"xref\n0 %d\n0000000000 65535 f \n" % count)
            file.writelines(b"%010d 00000 n \n" % at for at in self.starts)
            file.write(b"trailer<</Size %d/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n" % (count, start))
        with (
            open(self.source, "rb") as source,
            open(self.spare, "rb") as spare,
            open(self.draft, "wb") as out,
            self.library.open(source) as document,
            self.library.open(spare) as pictures,
        ):
            for k, (number, matrix) in enumerate(self.pages, 3):
                self._cover(document, document.pages[number], document.copy_foreign(pictures.get_object(k, 0)), matrix)
            kept = self.library.StreamDecodeLevel.none
            document.save(out, deterministic_id=True, fix_metadata_version=False, stream_decode_level=kept)
