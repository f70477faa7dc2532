"""The functions that split an image by a mark. A keyword that is None is left to be estimated, or to its default."""

from typing import Literal

from numpy.typing import ArrayLike

from refsep.api import call
from refsep.api.keywords import (
    Boxes,
    Features,
    FileName,
    Names,
    Patch,
    Polygons,
    Range,
    Saved,
    StuckLines,
    Values,
    strict,
)
from refsep.api.results import Result


@strict
def separate(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    kind: Literal["columns", "rows", "stripes", "rings", "waves", "screen", "rules", "texture"] | None = None,
    strength: float | None = None,
    period: float | None = None,
    mixing: Literal["add", "multiply"] | None = None,
    follow: bool | None = None,
    level: bool | None = None,
    depth: int | None = None,
    fixed: bool | None = None,
    keep: ArrayLike | None = None,
    keep_box: Boxes | None = None,
    keep_polygon: Polygons | None = None,
    auto: bool | None = None,
    stuck_lines: StuckLines | None = None,
    trust_mark: bool | None = None,
    box: Boxes | None = None,
    polygon: Polygons | None = None,
    model: Saved | None = None,
    invert_mask: bool | None = None,
    label: str | int | None = None,
    each_label: bool | None = None,
    plane: int | None = None,
    within: ArrayLike | None = None,
    within_box: Boxes | None = None,
    within_polygon: Polygons | None = None,
    flat: ArrayLike | None = None,
    dark: ArrayLike | None = None,
    axes: str | None = None,
    nodata: Values | None = None,
    range: Range | None = None,
    seed: int | None = None,
    save: Names | None = None,
    save_model: FileName | None = None,
    threads: int | None = None,
    tile: int | None = None,
    lazy: bool | None = None,
) -> Result:
    """Split an image into the marked pattern and a residual free of it. The one to try first.

    Mark a place where the pattern is as alone as it gets, at least four periods across. Nothing else is needed.
    Time grows with the number of pixels, whatever the mark, and memory with the `tile`.

    Parameters
    ----------
    image
        Any real type, as (planes,) rows, columns (, channels). NaN and masked values are no-data.
    mask
        A sample of the pattern, with the image's rows and columns, or its planes too. A mask of booleans, of
        integers up to 32 or of flat areas marks all that is not zero, and each value is a label. A mask whose values
        change from pixel to pixel, as in a ramp or a blurred stroke, marks where it is above half of its peak.
        Where a mask has several flat areas with soft rims, the rims are left out. Rounding or enlarging a soft
        mask can make flat areas of it, so give a map of probabilities as `probability > 0.5`.
    kind
        What the pattern is. It stands in place of a mark, but for "texture", and with one it narrows the choice.
        "stripes" run in any direction, "screen" is a halftone, and "rules" are printed lines or a grid.
    strength
        Above 1 removes more, and below 1 less; try 2 or 0.5. By default 1.
    period
        The pattern's main period, in pixels. By default it is measured.
    mixing
        "multiply" for a pattern that follows the light, such as shadows or a detector's gains. Measured by default.
    follow
        The pattern still counts where it has turned or changed its spacing: rings, perspective, the patches of a
        honeycomb. Without it the mark's direction selects. On a texture it takes two to three times as long.
    level
        The picture's ground is flat, as a scanning probe's support or an empty sky is. Drift, steps and bands of any
        width across the lines are then pattern too, and what stands on the ground stays.
    depth
        Look at this odd number of planes at once, where the picture goes on through them and the pattern does not;
        try 5. That takes two to four times as long. By default 1.
    fixed
        The pattern is the same on every plane, and the scene moves. The model then holds the pattern itself.
    keep, keep_box, keep_polygon
        A sample of what must stay, as a mask, boxes or polygons. What is like it is spared everywhere.
    auto
        Find the most evident pattern and mark it, in place of a mark. The result's `findings["mark"]` is that box,
        or None, with a warning and a pattern of zeros, if no pattern is evident.
    stuck_lines
        Rows or columns that hold one value. By default, "auto", thin ones along the marked stripes are repaired.
    trust_mark
        Take all that is like the mark, however doubtful, and even if that seems to hold no pattern.
    box
        (x, y, width, height) in pixels from the top left, or a list of them. It adds to any other mark.
    polygon
        A list of (x, y) corners, or a list of such lists.
    model
        A `Model`, or the name of its file, in place of a mark.
    invert_mask
        Mark what `mask` leaves out.
    label
        Use only this label of `mask`.
    each_label
        Treat each label, box or polygon as its own pattern.
    plane
        The plane of a stack that a flat mark lies on, from 0.
    within, within_box, within_polygon
        Remove the pattern only here: a mask, boxes or polygons. Elsewhere it is exactly 0.
    flat, dark
        Frames, laid out as the image is, which are averaged; `dark` may be one number. The work is done on
        (image - dark) / (flat - dark), and the results are in the image's units.
    axes
        A letter for each axis, as in "CYX": Y rows, X columns, C channels, and any other for planes. By default
        the last of three or more axes holds channels if it is at most 4 long. The names of an xarray's dimensions
        stand for it, and a model brings that which it was learnt with.
    nodata
        A value that is no data, or a list of them. It sways no estimate, and stays in the residual as it is.
    range
        The (low, high) values that map to 0 and 1. By default the image's extremes less any outliers, or the
        model's.
    seed
        Of everything random. By default 0.
    save
        Any of "score", "support" and "textons", which come in the result's `maps`.
    save_model
        A file for the model; `result.model.save` does the same.
    threads
        At most this many. By default one for each CPU.
    tile
        The side of a tile, in pixels. By default about 1024.
    lazy
        Return Dask arrays, with a task for each chunk of whole planes. Learning from a mark reads the image once, at
        the call; with a `model`, nothing is read until the result is computed.

    Returns
    -------
    Result
        Its `pattern` and `residual` have the image's shape and units, and sum to it.

    Examples
    --------
    >>> import numpy as np, refsep
    >>> stripes = np.sin(np.arange(96) * 2 * np.pi / 6) * np.ones((96, 1))
    >>> image = stripes + np.linspace(0, 5, 96)[:, None]
    >>> result = refsep.separate(image, box=(8, 8, 48, 48))
    >>> bool((result.pattern - stripes).std() < 0.05), round(result.parameters["period"])
    (True, 6)
    """
    return call.on_image("separate", **locals())


@strict
def nlf(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    literal: bool | None = None,
    patch: Patch | None = None,
    epsilon: float | None = None,
    normalize: bool | None = None,
    delta: float | None = None,
    features: Features | None = None,
    stuck_lines: StuckLines | None = None,
    trust_mark: bool | None = None,
    box: Boxes | None = None,
    polygon: Polygons | None = None,
    model: Saved | None = None,
    invert_mask: bool | None = None,
    label: str | int | None = None,
    each_label: bool | None = None,
    plane: int | None = None,
    within: ArrayLike | None = None,
    within_box: Boxes | None = None,
    within_polygon: Polygons | None = None,
    axes: str | None = None,
    nodata: Values | None = None,
    range: Range | None = None,
    seed: int | None = None,
    save: Names | None = None,
    save_model: FileName | None = None,
    threads: int | None = None,
    tile: int | None = None,
    lazy: bool | None = None,
) -> Result:
    """The non-local filter: each patch becomes an average of the marked patches that it is like.

    It suits a pattern that nothing crosses, and with `save="score"` it maps a texture, or a material in a cube.
    It costs pixels x references x the patch's area. Default mode thins the mark to 640 references.

    Parameters
    ----------
    literal
        Equation 3 of "Filtering via a Reference Set", and nothing else.
    patch
        An odd side or (rows, cols), in pixels. About two periods suit. 1 compares each pixel's spectrum.
    epsilon
        The kernel's width: a squared distance between patches, on the image rescaled to [0, 1]. Smaller is choosier.
    normalize
        Compare patches free of contrast.
    delta
        Discard a pixel whose density, the sum of its weights, is below this. 0 keeps all.
    features
        "covariance" compares local covariances, for a texture with no period. By default "patches".
    save
        Any of "score", "support" and "textons".
    image, mask, box, polygon, model, invert_mask, label, each_label, plane, axes, nodata, range, seed
        As for `separate`.
    stuck_lines, trust_mark, save_model, threads, tile, within, within_box, within_polygon, lazy
        Likewise.

    Examples
    --------
    >>> import numpy as np, refsep
    >>> stripes = np.sin(np.arange(96) * 2 * np.pi / 6) * np.ones((96, 1))
    >>> image = stripes + np.linspace(0, 5, 96)[:, None]
    >>> result = refsep.nlf(image, box=(8, 8, 48, 48), patch=11)
    >>> bool((result.pattern - stripes).std() < 0.1)
    True
    """
    return call.on_image("nlf", **locals())


@strict
def pnlf(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    literal: bool | None = None,
    patch: Patch | None = None,
    epsilon: float | None = None,
    normalize: bool | None = None,
    delta: float | None = None,
    eta: float | None = None,
    clusters: int | None = None,
    components: int | None = None,
    stuck_lines: StuckLines | None = None,
    trust_mark: bool | None = None,
    box: Boxes | None = None,
    polygon: Polygons | None = None,
    model: Saved | None = None,
    invert_mask: bool | None = None,
    label: str | int | None = None,
    each_label: bool | None = None,
    plane: int | None = None,
    within: ArrayLike | None = None,
    within_box: Boxes | None = None,
    within_polygon: Polygons | None = None,
    axes: str | None = None,
    nodata: Values | None = None,
    range: Range | None = None,
    seed: int | None = None,
    save: Names | None = None,
    save_model: FileName | None = None,
    threads: int | None = None,
    tile: int | None = None,
    lazy: bool | None = None,
) -> Result:
    """The projected non-local filter, which resolves crossings by projecting each patch on textons.

    Prefer it to `nlf` wherever another pattern crosses the marked one. It costs pixels x `clusters` x `components`
    x the patch's width with `literal`, and less in default mode, whose patches lie on a grid.

    Parameters
    ----------
    literal
        Equations 5 to 8 of "Filtering via a Reference Set", and nothing else.
    patch
        An odd side or (rows, cols), in pixels. It should span three periods or more.
    epsilon
        The kernel's width within a texton's tangent space: a squared distance on the image rescaled to [0, 1].
    normalize
        Compare patches free of contrast.
    delta
        Discard a pixel whose density, the sum of its weights, is below this. 0 keeps all.
    eta
        The width of a texton's locality term, in the units of `epsilon`.
    clusters
        The number of textons, K. Each needs several marked pixels for each of its components.
    components
        The principal components of each texton. More follow the pattern closely, and take more of the picture.
    save
        Any of "score", "support" and "textons".
    image, mask, box, polygon, model, invert_mask, label, each_label, plane, axes, nodata, range, seed
        As for `separate`.
    stuck_lines, trust_mark, save_model, threads, tile, within, within_box, within_polygon, lazy
        Likewise.

    Examples
    --------
    >>> import numpy as np, refsep
    >>> stripes = np.sin(np.arange(96) * 2 * np.pi / 6) * np.ones((96, 1))
    >>> image = stripes + np.linspace(0, 5, 96)[:, None]
    >>> result = refsep.pnlf(image, box=(8, 8, 48, 48), patch=(15, 21), clusters=4)
    >>> bool((result.pattern - stripes).std() < 0.1)
    True
    """
    return call.on_image("pnlf", **locals())


@strict
def diffuse(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    literal: bool | None = None,
    patch: Patch | None = None,
    epsilon: float | None = None,
    normalize: bool | None = None,
    delta: float | None = None,
    features: Features | None = None,
    kernel: Literal["patches", "textons"] | None = None,
    eigenfunctions: int | None = None,
    min_eigenvalue: float | None = None,
    eta: float | None = None,
    clusters: int | None = None,
    components: int | None = None,
    stuck_lines: StuckLines | None = None,
    trust_mark: bool | None = None,
    box: Boxes | None = None,
    polygon: Polygons | None = None,
    model: Saved | None = None,
    invert_mask: bool | None = None,
    label: str | int | None = None,
    each_label: bool | None = None,
    plane: int | None = None,
    within: ArrayLike | None = None,
    within_box: Boxes | None = None,
    within_polygon: Polygons | None = None,
    axes: str | None = None,
    nodata: Values | None = None,
    range: Range | None = None,
    seed: int | None = None,
    save: Names | None = None,
    save_model: FileName | None = None,
    threads: int | None = None,
    tile: int | None = None,
    lazy: bool | None = None,
) -> Result:
    """The graph diffusion filter: a projection on the first eigenfunctions of the image's graph.

    Pixels are joined through the marked patches that both are like. It passes over the image three times, and
    costs pixels x references². So with `literal`, mark a few hundred pixels, or choose `kernel="textons"`.

    Parameters
    ----------
    literal
        Equations 9 to 14 of "Filtering via a Reference Set", and nothing else.
    patch
        An odd side or (rows, cols), in pixels. About two periods suit.
    epsilon
        The kernel's width: a squared distance between patches, on the image rescaled to [0, 1].
    normalize, features
        As for `nlf`.
    delta
        Discard a pixel whose density d is below this. 0 keeps all.
    kernel
        The affinity is to the marked "patches", by default, or to their "textons".
    eigenfunctions
        How many to project on, L. By default 16, or 8 where each pixel gets one value.
    min_eigenvalue
        Keep those whose eigenvalue, from 0 to 1, is above this.
    eta, clusters, components
        As for `pnlf`, with `kernel="textons"`.
    save
        Any of "score", "support", "textons" and "eigenfunctions".
    image, mask, box, polygon, model, invert_mask, label, each_label, plane, axes, nodata, range, seed
        As for `separate`.
    stuck_lines, trust_mark, save_model, threads, tile, within, within_box, within_polygon, lazy
        Likewise.

    Examples
    --------
    >>> import numpy as np, refsep
    >>> stripes = np.sin(np.arange(96) * 2 * np.pi / 6) * np.ones((96, 1))
    >>> image = stripes + np.linspace(0, 5, 96)[:, None]
    >>> result = refsep.diffuse(image, box=(8, 8, 48, 48), eigenfunctions=4, save="eigenfunctions")
    >>> result.maps["eigenfunctions"].shape
    (4, 96, 96)
    """
    return call.on_image("diffuse", **locals())
