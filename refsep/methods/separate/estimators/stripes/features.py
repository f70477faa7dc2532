"""The inputs of the network that sets the least-squares weights. Each is a ratio, and most are logs of energies.

There are features of each block of each line, of each line, and of the whole plane.
"""

import numpy as np

from refsep.jit.buffers import buffer
from refsep.methods.separate.estimators.stripes import features_kernel, gradient_features
from refsep.methods.separate.estimators.stripes.features_kernel import (
    Estimate,
    EstimateFeatures,
    Far,
    Near,
    Shares,
    Summary,
)
from refsep.methods.separate.estimators.stripes.gradient_features import MEANS, OCTAVES, GradientFeatures
from refsep.methods.separate.estimators.stripes.robust_gradients import Gradients
from refsep.methods.separate.estimators.stripes.sheet import Sheet, blur_across

PER_BLOCK = len(GradientFeatures._fields) + len(EstimateFeatures._fields)
PER_LINE = 2 * PER_BLOCK + MEANS * len(OCTAVES)
"""The plain mean of a line's blocks, their mean by weight, and its bands."""
PER_PLANE = PER_LINE + PER_BLOCK + 3
"""The mean of the lines, the spread of the blocks, the two sides of the grid, and a constant."""


class Features:
    """Those of some gradients that lie on a sheet. They are made afresh in the same arrays for each estimate."""

    def __init__(self, sheet: Sheet, gradients: Gradients) -> None:
        self.sheet, self.blocks, self._gradients = sheet, sheet.empty(PER_BLOCK), gradients
        self.lines = buffer(PER_LINE, sheet.pitch, zeroed=False)
        gradient_features.of_blocks(sheet, gradients, GradientFeatures(*self.blocks[: len(GradientFeatures._fields)]))
        gradient_features.of_bands(sheet, gradients, self.lines[2 * PER_BLOCK :])
        plain, weighted = ((raised := each + 1e-9) / raised.sum(0) for each in (gradients.cover, gradients.own_weight))
        cover = gradients.cover / (gradients.cover.sum() + np.float32(1e-9))
        self._shares = Shares(plain, weighted, cover, cover.sum(0))
        self.plane = np.ones(PER_PLANE, "f4")
        self.plane[-3:-1] = np.log(np.minimum(sheet[:2], 768) / [384, 16])

    def update(self, fields: np.ndarray) -> None:
        """For this p and s."""
        sheet, own = self.sheet, Estimate(*self.sheet.empty(len(Estimate._fields)))
        near, far = sheet.empty(len(Near._fields)), sheet.empty(len(Far._fields))
        features_kernel.estimate(sheet, fields, self._gradients.own, self._gradients.cover, own)
        features_kernel.to_blur(sheet, own, Near(*near), Far(*far))
        blurred = Near(*blur_across(sheet.seen(near), 2)), Far(*blur_across(sheet.seen(far), 8))
        features_kernel.energies(sheet, own, *blurred, EstimateFeatures(*self.blocks[len(GradientFeatures._fields) :]))
        features_kernel.summarise(
            sheet, self.blocks, self._shares, Summary(PER_BLOCK, PER_LINE, self.lines, self.plane)
        )
        self.plane[PER_LINE:-3] = 2 * np.sqrt(self.plane[PER_LINE:-3])
