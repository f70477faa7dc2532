"""Pictures to look at: the preview of a run, and the sheet of textons."""

import math

import numpy as np

from refsep.engine.tiles import Box, Scale
from refsep.marks.pieces import Mark

SIDE = 1024
"""A larger image is previewed at full size around its mark, as shrinking it would hide the pattern."""
_GAP = 8
_TITLE = 22


class Preview:
    """Gathers one window of one plane from the tiles as they pass."""

    def __init__(self, shape: tuple[int, int], mark: Mark, scale: Scale | None = None) -> None:
        """Values far outside the `scale` do not set the contrast."""
        self.scale = scale
        self.mark, self.plane = mark, mark[0].plane if mark else 0
        self.box = (Box.of_piece(mark[0]) if mark else Box(0, 0, *shape)).widened((SIDE, SIDE), shape)
        self.panels: dict[str, np.ndarray] = {}

    def _paste(self, panel: np.ndarray, top: int, left: int, values: np.ndarray) -> None:
        y, x = top - self.box.top, left - self.box.left
        part = values[max(-y, 0) : max(self.box.rows - y, 0), max(-x, 0) : max(self.box.cols - x, 0)]
        panel[max(y, 0) :, max(x, 0) :][: part.shape[0], : part.shape[1]] += part

    def add(self, title: str, plane: int, box: Box, values: np.ndarray) -> None:
        if plane == self.plane:
            shown = values if values.shape[2] == 3 else values.mean(2, keepdims=True)
            if title not in self.panels:
                self.panels[title] = np.zeros((self.box.rows, self.box.cols, shown.shape[2]), shown.dtype)
            self._paste(self.panels[title], box.top, box.left, shown)

    def drawn(self, signed: set[str]) -> np.ndarray:
        """The residual shares the input's grey scale, and each `signed` panel is stretched about mid-grey."""
        from PIL import Image, ImageDraw, ImageFont

        shown, scale, pictures = self.panels["input"], self.scale, []
        usual = _ends(shown[(shown > scale.low - scale.span) & (shown < scale.high + scale.span)] if scale else shown)
        for title, panel in self.panels.items():
            low, high = _ends(panel) if title in signed or title.startswith(("score", "psi")) else usual
            if title in signed:
                low, high = -max(-low, high), max(-low, high)
            unit = np.nan_to_num((panel.clip(low, high) - low) / (high - low) if high > low else panel * 0 + 0.5)
            pictures.append(np.broadcast_to(unit * 255, (*panel.shape[:2], 3)).round().astype("u1"))
        inside = np.zeros(pictures[0].shape[:2], bool)
        for piece in self.mark:
            if piece.plane == self.plane:
                self._paste(inside, piece.top, piece.left, piece.inside)
        # Light within dark, so that one of the two stands out on any colour.
        pictures[0][_rim(~inside, 1) | _rim(inside, 3)] = 0
        pictures[0][_rim(inside, 2)] = (255, 220, 0)
        across = 2 if len(pictures) == 4 else min(len(pictures), 3)
        width, height = max(self.box.cols, 90) + _GAP, self.box.rows + _TITLE + _GAP
        sheet = Image.new("RGB", (across * width + _GAP, -(-len(pictures) // across) * height), "white")
        for index, (title, picture) in enumerate(zip(self.panels, pictures, strict=True)):
            x, y = _GAP + index % across * width, index // across * height
            sheet.paste(Image.fromarray(picture), (x, y + _TITLE))
            ImageDraw.Draw(sheet).text((x, y + 3), title, "black", ImageFont.load_default(14))
        return np.asarray(sheet)


def _rim(inside: np.ndarray, width: int) -> np.ndarray:
    """What lies inside, within so many pixels of an edge. The image's own edge counts for a rim wider than 1."""
    around, far = np.pad(inside, width, constant_values=width == 1), 2 * width
    middle = slice(width, -width)
    return inside & ~(around[:-far, middle] & around[far:, middle] & around[middle, :-far] & around[middle, far:])


def _ends(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite[:: len(finite) // 10**5 | 1], [0.002, 0.998]) if finite.size else (0, 1)
    return float(low), float(high)


def contact_sheet(textons: np.ndarray) -> np.ndarray:
    """(count, channels, rows, cols), enlarged and laid out in a grid. Spectra are drawn as strips."""
    count, channels, rows, cols = textons.shape
    if (rows, cols) == (1, 1) and channels > 4:
        textons = np.repeat(textons.reshape(count, 1, 1, channels), max(1, channels // 6), 2)
    shown = np.moveaxis(textons if textons.shape[1] == 3 else textons.mean(1, keepdims=True), 1, -1)
    zoom = max(1, 64 // max(shown.shape[1:3]))
    shown = ((shown - shown.min()) / (np.ptp(shown) or 1) * 255).astype("u1").repeat(zoom, 1).repeat(zoom, 2)
    across = math.ceil(count**0.5)
    cells = np.pad(shown, [(0, -count % across), (2, 2), (2, 2), (0, 0)], constant_values=255)
    grid = cells.reshape(-1, across, *cells.shape[1:]).swapaxes(1, 2)
    return grid.reshape(-1, across * cells.shape[2], cells.shape[3]).squeeze()
