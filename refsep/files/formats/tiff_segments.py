"""A compressed TIFF series as an array that decodes only the tiles or strips that a slice needs."""

import itertools
import math
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from refsep.files.failures import reading

CACHE_BYTES = 2**28
"""A row of tiles reads the same strips again, so the latest are kept."""


class SegmentArray:
    def __init__(self, path: Path, series: Any) -> None:
        self.path, self.shape, self.dtype = path, series.shape, series.dtype
        key = series.keyframe
        self.places = [(page.dataoffsets, page.databytecounts) for page in series.pages]
        self.decode, self.tables, self.page_shape = key.decode, key.jpegtables, key.shape
        self.planar, _, self.rows, self.cols, self.samples = key.shaped
        self.step = (key.tilelength, key.tilewidth) if key.is_tiled else (min(key.rowsperstrip, self.rows), self.cols)
        self.grid = (self.planar, -(-self.rows // self.step[0]), -(-self.cols // self.step[1]))
        size = math.prod(self.step) * self.samples * self.dtype.itemsize
        self.segment = lru_cache(max(1, CACHE_BYTES // (16 if key.is_tiled else 1) // size))(self._segment)

    def _segment(self, page: int, index: int) -> np.ndarray | None:
        offsets, counts = self.places[page]
        with reading(), open(self.path, "rb") as file:
            file.seek(offsets[index])
            data = file.read(counts[index]) if counts[index] else None
            return self.decode(data, index, jpegtables=self.tables)[0]

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        """One index for each axis. Those of the rows and columns are slices, and the samples' may be."""
        split = len(self.shape) - len(self.page_shape)
        pages = np.arange(len(self.places)).reshape(self.shape[:split])[index[:split]]
        own = index[split:]
        first = int(self.planar > 1)
        (top, bottom, _), (left, right, _) = own[first].indices(self.rows), own[first + 1].indices(self.cols)
        out = np.zeros((pages.size, self.planar, bottom - top, right - left, self.samples), self.dtype)
        high, wide = self.step
        down, across = range(top // high, -(-bottom // high)), range(left // wide, -(-right // wide))
        for (k, page), sample, i, j in itertools.product(enumerate(pages.flat), range(self.planar), down, across):
            segment = self.segment(int(page), int(np.ravel_multi_index((sample, i, j), self.grid)))
            if segment is not None:
                y, x = i * high - top, j * wide - left
                part = segment[0, max(-y, 0) : bottom - top - y, max(-x, 0) : right - left - x]
                out[k, sample, max(y, 0) :, max(x, 0) :][: part.shape[0], : part.shape[1]] = part
        shape = (*self.page_shape[:first], bottom - top, right - left, *self.page_shape[first + 2 :])
        return out.reshape(pages.shape + shape)[..., *own[:first], :, :, *own[first + 2 :]]
