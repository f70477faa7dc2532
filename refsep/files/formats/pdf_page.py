"""What a PDF's page shows: one image as it is stored, or else all of it drawn at the scan's resolution."""

import ctypes
import math
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from refsep.errors import RefsepError
from refsep.files import limits
from refsep.files.picture import extra

GLANCE = 1200
"""The longer side of a drawing that only shows what hides what."""
FINEST = 1200 / 72
"""In pixels to a point."""
LEAST_SHARE = 0.02
"""Images set the resolution of a page if they cover this share of it, so that no logo does."""


class Placed(NamedTuple):
    image: Any
    matrix: np.ndarray
    """(3, 3). A row of (x, y, 1) in the image's unit square, times this, is a place on the page in points."""

    @property
    def area(self) -> float:
        return float(abs(np.linalg.det(self.matrix)))

    @property
    def density(self) -> np.ndarray:
        """Its pixels to a point, across the page and up it."""
        sides = self.matrix[:2, :2]
        own = np.array(self.image.get_px_size()) / np.maximum(np.hypot(*sides.T), 1e-9)
        return own[::-1] if abs(sides[0, 1]) > abs(sides[0, 0]) else own

    @property
    def is_stencil(self) -> bool:
        details = self.image.get_metadata()
        return details.bits_per_pixel == 1 and not details.colorspace


def library() -> Any:
    return extra("pypdfium2", "pdf", "a PDF")


def placed(page: Any) -> list[Placed]:
    raw, images, forms = library().raw, [], [np.eye(3)]
    for item in page.get_objects():
        if item.type in (raw.FPDF_PAGEOBJ_FORM, raw.FPDF_PAGEOBJ_IMAGE):
            matrix = np.c_[np.reshape(item.get_matrix().get(), (3, 2)), [0, 0, 1]] @ forms[item.level]
            forms[item.level + 1 :] = [matrix]
            images += [Placed(item, matrix)] if item.type == raw.FPDF_PAGEOBJ_IMAGE else []
    return images


def stored(own: Placed) -> tuple[np.ndarray, np.ndarray]:
    """An image's own pixels, turned and mirrored as its page lays them; and the matrix that lays those."""
    with closing(own.image.get_bitmap()) as bitmap:
        array = np.array(bitmap.to_numpy()).reshape(bitmap.height, bitmap.width, -1)
    array, matrix = array[..., 0] if array.shape[2] == 1 else array[..., 2::-1], own.matrix
    if own.is_stencil:
        # A stencil gives where its ink goes.
        array = 255 - array
    if not own.area > 0:
        raise RefsepError("its image takes no room on the page: extract it with pdfimages")
    if abs(matrix[0, 1]) > abs(matrix[0, 0]):
        array, matrix = array.swapaxes(0, 1), [[0, -1, 0], [-1, 0, 0], [1, 1, 1]] @ matrix
    if matrix[0, 0] < 0:
        array, matrix = array[:, ::-1], [[-1, 0, 0], [0, 1, 0], [1, 0, 1]] @ matrix
    if matrix[1, 1] < 0:
        array, matrix = array[::-1], [[1, 0, 0], [0, -1, 0], [0, 1, 1]] @ matrix
    return _grey_if_so(array) if own.image.get_metadata().bits_per_pixel <= 8 else array, matrix


def _grey_if_so(array: np.ndarray) -> np.ndarray:
    return array[..., 0] if array.ndim == 3 and (array == array[..., :1]).all() else array


def _to_pixels(page: Any, shape: tuple[int, int]) -> np.ndarray:
    """As `Placed.matrix`, from the page to the columns and rows of a drawing of it."""
    left, bottom, right, top = page.get_bbox()
    across, down = shape[1] / (right - left), shape[0] / (bottom - top)
    return np.array([[across, 0, 0], [0, down, 0], [-left * across, -top * down, 1]])


def _shape(page: Any, density: Any) -> tuple[int, int]:
    cols, rows = np.maximum(np.rint(np.multiply(page.get_size(), density)), 1).astype(int).tolist()
    return rows, cols


def _render(page: Any, shape: tuple[int, int], notes: bool, ground: int = 255) -> np.ndarray:
    pdfium, (rows, cols) = library(), shape
    with closing(pdfium.PdfBitmap.new_native(cols, rows, pdfium.raw.FPDFBitmap_BGR)) as bitmap:
        bitmap.fill_rect((ground, ground, ground, 255), 0, 0, cols, rows)
        pdfium.raw.FPDF_RenderPageBitmap(bitmap, page, 0, 0, cols, rows, 0, pdfium.raw.FPDF_ANNOT * notes)
        return np.array(bitmap.to_numpy()[..., ::-1])


def _others(page: Any, own: Placed) -> Iterator[Any]:
    raw = library().raw
    address = ctypes.cast(own.image.raw, ctypes.c_void_p).value
    for item in page.get_objects():
        if item.type != raw.FPDF_PAGEOBJ_FORM and ctypes.cast(item.raw, ctypes.c_void_p).value != address:
            yield item


def shows_only(page: Any, own: Placed, notes: bool) -> bool:
    """The image is opaque and lies within the page, and nothing else can be seen, as a text layer cannot.

    This is found by drawing, so it holds for any kind of mask, clip or blend. The page must not be turned.
    """
    raw, shape = library().raw, _shape(page, GLANCE / max(page.get_size()))
    matrix, others = own.matrix @ _to_pixels(page, shape), [*_others(page, own)]
    corners = np.array([[0, 0, 1], [0, 1, 1], [1, 0, 1], [1, 1, 1]]) @ matrix
    if not own.area > 0 or (abs(corners[:, :2] / shape[::-1] - 0.5) > 0.505).any():
        return False
    whole = _render(page, shape, notes) if others or raw.FPDFPage_GetAnnotCount(page) else None
    for item in others:
        raw.FPDFPageObj_SetIsActive(item, False)
    on_white, on_black = (_render(page, shape, False, ground) for ground in (255, 0))
    for item in others:
        raw.FPDFPageObj_SetIsActive(item, True)
    y, x = np.nonzero((on_white != on_black).any(2))
    places = (np.c_[x + 0.5, y + 0.5, np.ones(len(x))] @ np.linalg.inv(matrix))[:, :2]
    see_through = (abs(places - 0.5) < 0.5 - 2 / np.hypot(*matrix[:2, :2].T)).all(1).any()
    return not see_through and (whole is None or np.array_equal(whole, on_white))


def density(page: Any, images: list[Placed], masks: dict[tuple[int, int], np.ndarray]) -> np.ndarray:
    """The scan's pixels to a point. `masks` has how much finer the mask is of an image of some size."""
    finer = [each.density * masks.get(tuple(each.image.get_px_size()), 1) for each in images]
    order, covered = np.argsort([-math.prod(each) for each in finer]), 0.0
    for k in order:
        covered += images[k].area / math.prod(page.get_size())
        # A copier stores each block of text as a stencil, however small, at the resolution that it scanned at.
        if covered >= LEAST_SHARE or (images[k].is_stencil and math.prod(images[k].image.get_px_size()) > 1):
            break
    return np.asarray(finer[k].clip(max=FINEST))


def drawn(page: Any, images: list[Placed], density: np.ndarray, notes: bool) -> np.ndarray:
    """The page must not be turned. Its images are moved by under a pixel, so that none is resampled without need."""
    shape = _shape(page, density)
    limits.require_memory(10 * math.prod(shape), "drawn at its scan's resolution, it", "choose an image with --dataset")
    to_pixels = _to_pixels(page, shape)
    for image, matrix in images:
        there = matrix @ to_pixels
        if not (there[0, 0] or there[1, 1]) or not (there[0, 1] or there[1, 0]):
            start, sides = np.rint(there[2, :2]), np.rint(there[:2, :2] + there[2, :2]) - np.rint(there[2, :2])
            if np.count_nonzero(sides) == 2:
                # PDFium rounds an image's edges outward.
                inset = 0.02 * np.sign(sides)
                snapped = np.c_[np.vstack([sides - 2 * inset, start + inset.sum(0)]), [0, 0, 1]]
                own = np.c_[np.reshape(image.get_matrix().get(), (3, 2)), [0, 0, 1]]
                image.set_matrix(library().PdfMatrix(*(snapped @ np.linalg.inv(there) @ own)[:, :2].ravel().tolist()))
    return _grey_if_so(_render(page, shape, notes))
