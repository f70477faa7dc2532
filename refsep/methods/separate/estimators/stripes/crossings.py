"""A correction for where two families of stripes cross. They seldom add up: ink on ink is hardly darker than ink."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.interface import Component, Pixels
from refsep.methods.separate.estimators.plane import Patch, Plane, inner, with_margin
from refsep.numerics.filters import blur
from refsep.numerics.order_statistics import median


@dataclass(frozen=True)
class Crossings(Component):
    """A polynomial in the two families' patterns."""

    first: Component
    second: Component
    coefficients: np.ndarray
    """(channels, terms)"""
    by_octave = True

    def shrunk(self, shares: np.ndarray) -> "Crossings":
        """Crossings are small, so they go with the fine octaves."""
        return replace(self, coefficients=self.coefficients * np.float32(shares[:2].mean()))

    def render(self, box: Box, pixels: Pixels | None = None) -> np.ndarray:
        return np.einsum("ct,ctyx->cyx", self.coefficients, _terms(self.first, self.second, box))


def fit(plane: Plane, first: Component, second: Component) -> Crossings:
    """By weighted least squares on the detail of a plane that both families have been taken off."""
    sums = np.sum([*plane.visit(partial(_normal_equations, first, second))], 0)
    normal = sums[:, :-1, :-1] * (1 + 1e-3 * np.eye(6)) + 1e-30 * np.eye(6)
    return Crossings(first, second, np.linalg.solve(normal, sums[:, :-1, -1:])[..., 0].astype("f4"))


def _terms(first: Component, second: Component, box: Box) -> np.ndarray:
    a, b = first.render(box), second.render(box)
    return np.stack([a, b, a * b, a * a * b, a * b * b, (a * b) ** 2], 1)


def _normal_equations(first: Component, second: Component, patch: Patch) -> np.ndarray:
    images = np.concatenate([_terms(first, second, with_margin(patch.box)), patch.values[:, None]], 1)
    detail = inner(images - blur(images, 4)) * ~inner(patch.missing)[:, None]
    energy = blur(detail[:, -1] ** 2, 6)
    rows = (detail / np.sqrt(energy + median(energy) + 1e-20)[:, None]).reshape(*detail.shape[:2], -1).astype("f8")
    return rows @ rows.swapaxes(1, 2)
