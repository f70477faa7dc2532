from dataclasses import dataclass

import numpy as np
import pytest

from refsep.engine.tiles import Box, Tile
from refsep.methods.separate.estimators.interface import Component
from refsep.methods.separate.rendering import total_light
from refsep.methods.separate.rendering.fitted_plane import FittedPlane
from refsep.methods.separate.transforms.domain import Domain
from refsep.methods.separate.transforms.logarithm import LOG_SCALE


@dataclass(frozen=True)
class Given(Component):
    logs: np.ndarray

    def render(self, box, pixels=None):
        return self.logs


@pytest.mark.parametrize(("shape", "negative"), [((21, 37), False), ((21, 37), True), ((50, 50), False)])
def test_the_level_keeps_the_light_but_for_a_star_s(shape, negative):
    rng = np.random.default_rng(0)
    light, logs = rng.uniform(-0.2, 1, (2, 21, 37)).astype("f4"), rng.normal(0.1, 0.1, (2, 21, 37)).astype("f4")
    light[:, 3, 4], missing = 100, rng.random(light.shape) < 0.1
    tile = Tile(-light if negative else light, None, Box(0, 0, 21, 37), (0, 0), shape, missing)
    level = total_light.kept(FittedPlane(Domain(True, 0.0, negative), (Given(logs),), share=0.8), [tile]).level
    light = light.clip(0) * ~missing
    light = light.clip(0, total_light.BRIGHTEST * light.mean((1, 2), keepdims=True))
    taken = 0.8 * (logs - logs.mean((1, 2), keepdims=True) * (shape != (21, 37))) + level
    np.testing.assert_allclose((light * np.exp(-taken / LOG_SCALE)).sum((1, 2)), light.sum((1, 2)), rtol=1e-5)
