"""The denoisers. A keyword that is None is left to be estimated, or to its default."""

from typing import Literal

from numpy.typing import ArrayLike

from refsep.api import call
from refsep.api.keywords import Boxes, Names, Patch, Polygons, Range, Values, strict
from refsep.api.results import Result


@strict
def nlmeans(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    literal: bool | None = None,
    refine: bool | None = None,
    patch: Patch | None = None,
    window: int | Literal["all"] | None = None,
    depth: int | None = None,
    sigma: float | None = None,
    epsilon: float | None = None,
    box: Boxes | None = None,
    polygon: Polygons | None = None,
    invert_mask: bool | None = None,
    label: str | int | None = None,
    plane: int | None = None,
    axes: str | None = None,
    nodata: Values | None = None,
    range: Range | None = None,
    seed: int | None = None,
    save: Names | None = None,
    threads: int | None = None,
    tile: int | None = None,
    lazy: bool | None = None,
) -> Result:
    """Non-local means. The result's `pattern` is the denoised image, and its `residual` the noise.

    If it smooths too much or too little, give `sigma` a fifth lower or higher than `parameters` reports.
    It costs pixels x `window`², whatever the patch.

    Parameters
    ----------
    mask, box, polygon
        If given, where patches are looked for, in place of a window. Mark as for `separate`.
    literal
        Equations 1 and 2 of "Filtering via a Reference Set", and nothing else.
    refine
        Go on to estimate each group of like patches together. It gains about 1 dB, and takes several times as long.
    patch
        An odd side or (rows, cols), in pixels. By default from 3 to 7, larger under heavier noise.
    window
        The odd side of the search window, in pixels, or "all". By default 15, 21 with `literal`, 7 with `depth`.
    depth
        On a stack, search this odd number of planes, with patches that span three of them; try 5. By default 1.
    sigma
        The noise's standard deviation, in the image's own units. By default it is measured.
    epsilon
        The kernel's width: a squared distance between patches, on the image rescaled to [0, 1].
    save
        A denoiser has no maps, so this must be empty.
    image, invert_mask, label, plane, axes, nodata, range, seed, threads, tile, lazy
        As for `separate`.

    Examples
    --------
    >>> import numpy as np, refsep
    >>> clean = np.kron([[40, 200], [200, 40]], np.ones((32, 32)))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> result = refsep.nlmeans(noisy)
    >>> round(result.parameters["sigma"]), bool((result.pattern - clean).std() < 3)
    (10, True)
    """
    return call.on_image("nlmeans", **locals())


@strict
def smooth(
    image: ArrayLike,
    *,
    method: Literal["anisotropic", "isotropic", "bilateral", "gaussian", "box"] | None = None,
    patch: Patch | None = None,
    window: int | None = None,
    sigma: float | None = None,
    epsilon: float | None = None,
    axes: str | None = None,
    nodata: Values | None = None,
    range: Range | None = None,
    seed: int | None = None,
    save: Names | None = None,
    threads: int | None = None,
    tile: int | None = None,
    lazy: bool | None = None,
) -> Result:
    """Diffusion in patch space, or a simpler filter. The result's `pattern` is the denoised image.

    "anisotropic" keeps edges a little better than "isotropic", which is `nlmeans`. It costs pixels x `window`² x the
    patch's area, so choose "isotropic" for a large image.

    Parameters
    ----------
    method
        The filter; by default "anisotropic".
    patch
        An odd side or (rows, cols), in pixels, for the first two methods.
    window
        The odd side of the window, in pixels. By default 15; for "gaussian" and "box" it follows the noise.
    sigma
        The noise's standard deviation, in the image's own units. By default it is measured.
    epsilon
        The kernel's width: a squared distance between patches, on the image rescaled to [0, 1].
    save
        A denoiser has no maps, so this must be empty.
    image, axes, nodata, range, seed, threads, tile, lazy
        As for `separate`.

    Examples
    --------
    >>> import numpy as np, refsep
    >>> clean = np.kron([[40, 200], [200, 40]], np.ones((32, 32)))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> bool((refsep.smooth(noisy, sigma=10).pattern - clean).std() < 3)
    True
    """
    return call.on_image("smooth", **locals())
