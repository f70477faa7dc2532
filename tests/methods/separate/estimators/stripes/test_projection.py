"""Projections along a family of lines."""

import numpy as np
import pytest

from refsep.methods.separate.estimators.stripes.geometry import Geometry
from refsep.methods.separate.estimators.stripes.projection import Points

GEOMETRIES = [
    Geometry(0.0),
    Geometry(np.pi / 2),
    Geometry(0.4, (11.3, 20.1)),
    Geometry(-1.1, (30.2, 9.7), 4e-3),
    Geometry(0.0, (17.37, 25.11), rings=True),
]


@pytest.mark.parametrize("length", [None, 12])
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_it_is_the_histogram_of_the_coordinates(geometry, length):
    rng = np.random.default_rng(0)
    points = Points.of(rng.normal(size=(37, 45)), (3, 5), rng.random((37, 45)) < 0.7)
    u, segments = (
        geometry.coordinates(points.y.astype(float), points.x.astype(float))[1],
        points.segments(geometry, length),
    )
    lines = np.floor((u - u.min()) * geometry.density + 0.5).astype(int)
    want = np.zeros((2, np.max(segments) + 1, lines.max() + 1))
    for total, values in zip(want, (points.z, 1), strict=True):
        np.add.at(total, (segments + 0 * lines, lines), values)
    np.testing.assert_allclose(points.project(geometry, segments), want, atol=1e-9)
