import inspect
import os
from unittest import mock

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

import refsep

# scikit-learn 1.6 will not import its checks without this, if another package has brought array-api-compat.
with mock.patch.dict(os.environ, SCIPY_ARRAY_API="1"):
    from sklearn.utils.estimator_checks import check_estimator

FOR_ONE_IMAGE = {"mask", "box", "polygon", "invert_mask", "label", "plane", "patch", "save", "tile"}


def circle(count, seed):
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * np.pi, count)
    return np.sin(angles[:, None] + np.arange(12)) + rng.normal(0, 0.05, (count, 12)), angles // (np.pi / 2)


@pytest.mark.filterwarnings("ignore::refsep.RefsepWarning")
def test_it_passes_scikit_learns_checks():
    results = check_estimator(refsep.ReferenceEmbedding(), on_skip=None)
    # That one runs only if SciPy was started for the array API, which refsep does not claim.
    assert {r["check_name"] for r in results if r["status"] != "passed"} <= {"check_array_api_input"}
    assert len(results) > 40


def test_it_takes_every_option_that_embed_has_for_a_set():
    options = set(inspect.signature(refsep.embed).parameters) - FOR_ONE_IMAGE - {"images", "model", "save_model"}
    assert set(refsep.ReferenceEmbedding().get_params()) == options


@pytest.mark.parametrize(
    "options", [{}, {"dimensions": 3, "project": 6, "seed": 4}, {"reference": range(0, 90, 2), "literal": True}]
)
def test_it_is_embed(options):
    points = circle(90, 0)[0]
    embedding, want = refsep.ReferenceEmbedding(**options), refsep.embed(points, **options)
    assert np.array_equal(embedding.fit_transform(points), want.coordinates)
    np.testing.assert_allclose(embedding.transform(points), want.coordinates, atol=1e-9)
    assert np.array_equal(embedding.reference_, want.reference) and isinstance(embedding.model_, refsep.Model)
    assert len(embedding.get_feature_names_out()) == want.coordinates.shape[1]


def test_new_points_land_among_their_like():
    pipeline = make_pipeline(refsep.ReferenceEmbedding(), KNeighborsClassifier(3)).fit(*circle(200, 0))
    assert pipeline.score(*circle(100, 1)) > 0.9


@pytest.mark.filterwarnings("error")
def test_a_points_place_depends_on_neither_its_company_nor_its_type():
    points = (100 + 90 * circle(80, 0)[0]).clip(0, 255).astype("u1")
    embedding = refsep.ReferenceEmbedding().fit(points)
    for kind in ("u1", "u2", "f8"):
        np.testing.assert_allclose(embedding.transform(points[7:8].astype(kind)), embedding.embedding_[7:8], atol=1e-4)


def test_samples_may_be_images_with_holes():
    images = circle(60, 0)[0][:, None] * np.ones((14, 1))
    images[3, 2, 5] = np.nan
    placed = refsep.ReferenceEmbedding().fit(images).transform(images[:5])
    assert placed.shape == (5, 2) and np.isfinite(placed).all()
    masked = np.ma.masked_equal(np.nan_to_num(images, nan=-9999), -9999)
    np.testing.assert_allclose(refsep.ReferenceEmbedding().fit(masked).transform(masked[:5]), placed)
    with pytest.raises(refsep.UsageError, match="first axis"):
        refsep.ReferenceEmbedding(axes="YXZ").fit(images)
