"""A scanned PDF, through PDFium: a page at its scan's own pixels, or one of its images."""

import math
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from refsep.files import choosing, limits
from refsep.files.choosing import Entry
from refsep.files.failures import unsupported
from refsep.files.formats import pdf_page
from refsep.files.picture import Picture, extra, plain

LEAST_COVER = 0.25
"""Images on less of their page than this are illustrations, and are taken only if they are asked for."""
BARE = " without notes"
"""After a page's number, it leaves out stamps and other annotations, which a PDF of the result still has."""
_LOCK = threading.RLock()
"""PDFium is not safe in two threads, even on two documents."""


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    pdfium = pdf_page.library()
    with _LOCK, open(path, "rb") as stream:
        try:
            document = pdfium.PdfDocument(stream)
        except pdfium.PdfiumError as error:
            if error.err_code in (pdfium.raw.FPDF_ERR_PASSWORD, pdfium.raw.FPDF_ERR_SECURITY):
                raise unsupported("a PDF with a password", "save a copy without it") from None
            raise
        with closing(document):
            yield document


def _entries(document: Any, numbers: range) -> dict[Entry, tuple[int, int | None]]:
    """A page is `3`, and its images are `3.1`, `3.2`... An illustration that is alone has its page's name."""
    entries: dict[Entry, tuple[int, int | None]] = {}
    for number in numbers:
        with closing(document[number]) as page:
            images = pdf_page.placed(page)
            scanned = sum(each.area for each in images) >= LEAST_COVER * math.prod(page.get_size())
            for k, (image, _) in enumerate(images):
                name = f"{number + 1}" + f".{k + 1}" * (scanned or len(images) > 1)
                aside = "a part of its page" if scanned else "a small part of its page"
                entries[Entry(name, image.get_px_size()[::-1], aside=aside, unlisted=scanned and not images[1:])] = (
                    number,
                    k,
                )
            if scanned:
                largest = max(images, key=lambda each: each.area).image.get_px_size()
                entries[
                    Entry(str(number + 1), (max(largest[1], choosing.LEAST_SIDE), max(largest[0], choosing.LEAST_SIDE)))
                ] = number, None
    return entries


def _masks(path: Path, number: int) -> dict[tuple[int, int], np.ndarray]:
    """How much finer its mask is than each of a page's images, by that image's size. PDFium does not say."""
    pikepdf, finer = extra("pikepdf", "pdf", "a page of several layers"), {}

    def visit(owner: Any, depth: int) -> None:
        for item in owner.get("/Resources", {}).get("/XObject", {}).values() if depth else ():
            if not isinstance(item, pikepdf.Stream):
                continue
            if isinstance(mask := item.get("/SMask", item.get("/Mask")), pikepdf.Stream) and "/Width" in item:
                size = int(item.Width), int(item.Height)
                finer[size] = np.divide((int(mask.Width), int(mask.Height)), size).clip(1)
            visit(item, depth - 1)

    with open(path, "rb") as stream, pikepdf.open(stream) as document:
        visit(document.pages[number].obj, 4)
    return finer


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    notes, dataset = not (dataset or "").endswith(BARE), dataset and dataset.removesuffix(BARE)
    with _opened(path) as document:
        asked, numbers = (dataset or "").partition(".")[0], range(len(document))
        entries = _entries(document, numbers[int(asked) - 1 : int(asked)]) if asked.isdecimal() else {}
        if not any(entry.name == dataset for entry in entries):
            entries = _entries(document, numbers)
        entry = choosing.chosen(list(entries), dataset)
        (number, index), page = entries[entry], document[entries[entry][0]]
        turns, images = page.get_rotation() // 90, pdf_page.placed(page)
        for image, _ in images if index is None else [images[index]]:
            limits.require_memory(8 * math.prod(image.get_px_size()))
        page.set_rotation(0)
        own = max(images[::-1], key=lambda each: each.area) if index is None else images[index]
        if index is not None or pdf_page.shows_only(page, own, notes):
            (array, matrix), density = pdf_page.stored(own), own.density
        else:
            density, (left, bottom, right, top) = pdf_page.density(page, images, _masks(path, number)), page.get_bbox()
            matrix = np.array([[right - left, 0, 0], [0, top - bottom, 0], [left, bottom, 1]])
            array = pdf_page.drawn(page, images, density, notes)
    across, down = (72 * density).tolist()
    array, dpi = np.ascontiguousarray(np.rot90(array, -turns)), (down, across) if turns % 2 else (across, down)
    return plain(
        path, "pdf", array, dpi=dpi, dataset=entry.name, metadata={"page": number, "turns": turns, "matrix": matrix}
    )
