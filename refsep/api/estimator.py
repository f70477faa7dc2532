"""`embed` as a scikit-learn transformer."""

import re
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from refsep.api import call
from refsep.api.keywords import Features, Range, Values
from refsep.errors import UsageError


class ReferenceEmbedding(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Diffusion coordinates that are learnt on a reference, and can place new points.

    It is `refsep.embed` on a set, whose options it takes. `X` has one sample for each index of its first axis: a
    vector, or an image. NaN is no-data. `fit` costs samples x references², and `transform` samples x references x
    features. A few hundred references that cover the data evenly are enough for two coordinates. A point far from
    every reference gets a `RefsepWarning`, as its coordinates mean little.

    Parameters
    ----------
    dimensions
        The number of coordinates, or None for all that `min_eigenvalue` lets through.
    seed
        Of the sample and of the random projection.
    epsilon
        The kernel's width: a squared distance on values rescaled to [0, 1]. By default it follows the neighbours.
    min_eigenvalue, reference, reference_fraction, project, literal, normalize, features, axes, nodata, range, threads
        As for `refsep.embed`.

    Attributes
    ----------
    embedding_
        The coordinates of the samples that it was fitted on.
    reference_
        The indices of those that were the reference.
    eigenvalues_
        One for each coordinate.
    parameters_
        Every option as it was used.
    model_
        A `refsep.Model`. Save it, and `refsep embed --model` places files in the same coordinates.

    Examples
    --------
    >>> import numpy as np, refsep
    >>> turn = np.linspace(0, 2 * np.pi, 80, endpoint=False)
    >>> waves = np.sin(turn[:, None] + np.arange(20))
    >>> embedding = refsep.ReferenceEmbedding().fit(waves[::2])
    >>> embedding.transform(waves[1::2]).shape
    (40, 2)
    """

    def __init__(
        self,
        dimensions: int | None = 2,
        *,
        min_eigenvalue: float | None = None,
        reference: ArrayLike | None = None,
        reference_fraction: float | None = None,
        project: int = 0,
        literal: bool = False,
        epsilon: float | None = None,
        normalize: bool = False,
        features: Features = "patches",
        axes: str | None = None,
        nodata: Values | None = None,
        range: Range | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        self.dimensions, self.min_eigenvalue = dimensions, min_eigenvalue
        self.reference, self.reference_fraction, self.project = reference, reference_fraction, project
        self.literal, self.epsilon, self.normalize, self.features = literal, epsilon, normalize, features
        self.axes, self.nodata, self.range, self.seed, self.threads = axes, nodata, range, seed, threads

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Learn the graph of these samples. `y` is ignored."""
        result = call.on_set(self._checked(X, reset=True, ensure_min_samples=3), **self.get_params())
        self.model_, self.embedding_, self.reference_ = result.model, result.coordinates, result.reference
        self.eigenvalues_, self.parameters_ = result.eigenvalues, result.parameters
        self._n_features_out = len(result.eigenvalues)
        return self

    def fit_transform(self, X: ArrayLike, y: object = None) -> np.ndarray:
        """Fitting places every sample, so they are not placed again."""
        return self.fit(X).embedding_.copy()

    def transform(self, X: ArrayLike) -> np.ndarray:
        """(samples, dimensions), by equation 13. Each sample's coordinates depend on no other sample."""
        check_is_fitted(self)
        # The grey scale is stated, so that it is not converted for another type of array.
        options = {
            "range": self.parameters_["range"],
            "axes": self.axes,
            "nodata": self.nodata,
            "threads": self.threads,
        }
        return call.on_set(self._checked(X, reset=False), model=self.model_, **options).coordinates

    def _checked(self, X: ArrayLike, **more: Any) -> np.ndarray:
        if self.axes and not re.fullmatch("[^YXC][YXC]+", str(self.axes).upper()):
            raise UsageError(f"axes={self.axes!r}: the samples lie along the first axis alone, as in ZCYX")
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(float), np.nan)
        return validate_data(self, X, allow_nd=True, ensure_all_finite="allow-nan", **more)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags
