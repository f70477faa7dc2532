"""How arrays of (lines, blocks) lie in memory for the kernels: each block is a row, and each vector lane a line."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from refsep.jit.buffers import buffer, odd_lines, round_up
from refsep.numerics.filters import ONE, filtered, gaussian


class Sheet(NamedTuple):
    lines: int
    blocks: int
    pitch: int
    """The length of a row, with its spare lanes."""

    @classmethod
    def of(cls, lines: int, blocks: int) -> "Sheet":
        return cls(lines, blocks, odd_lines(round_up(lines)))

    def empty(self, count: int) -> np.ndarray:
        return buffer(count, self.blocks, self.pitch, zeroed=False)

    def laid(self, arrays: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """From some of (lines, blocks), with zeros in the spare lanes."""
        out = buffer(len(arrays), self.blocks, self.pitch)
        self.seen(out)[...] = arrays
        return out

    def seen(self, laid: np.ndarray) -> np.ndarray:
        """A view as (..., lines, blocks)."""
        return laid[..., : self.lines].swapaxes(-1, -2)


def blur_across(values: np.ndarray, sigma: float) -> np.ndarray:
    """Blur (..., lines, blocks) from line to line. In memory, the result has each block's lines side by side."""
    rows = values.swapaxes(-1, -2)
    blurred = filtered(rows.reshape(-1, rows.shape[-1]), ONE, gaussian(sigma), "symmetric")
    return blurred.reshape(rows.shape).swapaxes(-1, -2)
