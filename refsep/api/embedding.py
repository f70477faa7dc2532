"""Diffusion coordinates. A keyword that is None is left to be estimated, or to its default."""

from typing import TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from refsep.api import call
from refsep.api.keywords import Boxes, Features, FileName, Names, Patch, Polygons, Range, Saved, Values, strict
from refsep.api.results import Embedding, Result
from refsep.errors import UsageError
from refsep.pipeline.sets import is_of_a_set


class Options(TypedDict, total=False):
    """The keywords that do not decide what `embed` returns. Its overloads need them as one type."""

    dimensions: int | None
    min_eigenvalue: float | None
    reference: ArrayLike | None
    reference_fraction: float | None
    project: int | None
    literal: bool | None
    patch: Patch | None
    epsilon: float | None
    normalize: bool | None
    features: Features | None
    invert_mask: bool | None
    label: str | int | None
    plane: int | None
    axes: str | None
    nodata: Values | None
    range: Range | None
    seed: int | None
    save: Names | None
    save_model: FileName | None
    threads: int | None
    tile: int | None


@overload
def embed(images: ArrayLike, mask: None = None, **options: Unpack[Options]) -> Embedding: ...
@overload
def embed(
    images: ArrayLike,
    mask: ArrayLike,
    *,
    box: Boxes | None = None,
    polygon: Polygons | None = None,
    **options: Unpack[Options],
) -> Result: ...
@overload
def embed(
    images: ArrayLike, mask: None = None, *, box: Boxes, polygon: Polygons | None = None, **options: Unpack[Options]
) -> Result: ...
@overload
def embed(images: ArrayLike, mask: None = None, *, polygon: Polygons, **options: Unpack[Options]) -> Result: ...
@overload
def embed(
    images: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    box: Boxes | None = None,
    polygon: Polygons | None = None,
    model: Saved | None = None,
    **options: Unpack[Options],
) -> Embedding | Result: ...
@strict
def embed(
    images: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    dimensions: int | None = None,
    min_eigenvalue: float | None = None,
    reference: ArrayLike | None = None,
    reference_fraction: float | None = None,
    project: int | None = None,
    literal: bool | None = None,
    patch: Patch | None = None,
    epsilon: float | None = None,
    normalize: bool | None = None,
    features: Features | None = None,
    box: Boxes | None = None,
    polygon: Polygons | None = None,
    model: Saved | None = None,
    invert_mask: bool | None = None,
    label: str | int | None = None,
    plane: int | None = None,
    axes: str | None = None,
    nodata: Values | None = None,
    range: Range | None = None,
    seed: int | None = None,
    save: Names | None = None,
    save_model: FileName | None = None,
    threads: int | None = None,
    tile: int | None = None,
) -> Embedding | Result:
    """Diffusion coordinates of a set of images or vectors; or, given a mark, of one image's pixels.

    A set's are learnt on a reference and extended to the rest. That costs images x references² in time, and
    references² in memory. A few hundred references that cover the set evenly are enough for two coordinates.

    Parameters
    ----------
    images
        A set, whose first axis counts its images or vectors; or one image, with a mark or a model of one.
    dimensions
        The number of coordinates. By default 2.
    min_eigenvalue
        Keep those whose eigenvalue, from 0 to 1, is above this.
    reference
        The indices of the images to learn on, or a boolean for each. By default a sample of up to 1,000.
    reference_fraction
        Learn on a seeded sample of this share.
    project
        First project each image at random to so many dimensions. By default 0, which does not.
    literal
        Equation 13 of "Filtering via a Reference Set", and nothing else.
    patch
        With a mark: an odd side or (rows, cols), in pixels.
    epsilon
        The kernel's width: a squared distance on values rescaled to [0, 1]. Raise it if the graph is disconnected.
    normalize
        Compare images or patches free of contrast.
    features
        "covariance" compares textures, and not pixels. By default "patches".
    save
        With a mark: "score" or "support".
    mask, box, polygon, model, invert_mask, label, plane, axes, nodata, range, seed, save_model, threads, tile
        As for `separate`.

    Returns
    -------
    Embedding or Result
        An `Embedding` for a set. With a mark, a `Result` whose `maps["eigenfunctions"]` is (dimensions, rows, cols).

    Examples
    --------
    >>> import numpy as np, refsep
    >>> turn = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    >>> waves = np.sin(turn[:, None] + np.arange(20))
    >>> refsep.embed(waves, reference_fraction=0.5).coordinates.shape
    (60, 2)
    """
    options = dict(locals())
    del options["images"], options["mask"], options["reference"]
    saved = options["model"] = call.loaded(model)
    if mask is None and box is None and polygon is None and (saved is None or is_of_a_set(saved)):
        return call.on_set(images, reference, **options)
    if reference is not None:
        raise UsageError("reference is for a set of images: with a mark, leave it out")
    return call.on_image("embed", images, mask=mask, **options)
