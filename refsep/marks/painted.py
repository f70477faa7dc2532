"""Which pixels a mask image marks, and with what labels."""

import numpy as np

from refsep.errors import RefsepError
from refsep.marks.pieces import Piece, trimmed
from refsep.numerics.filters import box_sums, padded

MAX_LABELS = 256


def labelled(labels: np.ndarray, colour: bool = False, separate: bool = True) -> list[Piece]:
    """A piece for each non-zero value, named by its number, or by its RRGGBB if it is a packed colour."""
    whole = trimmed(Piece(0, 0, labels != 0))
    if whole is None or not separate or labels.dtype == bool:
        return [whole] if whole else []
    crop = labels[whole.top :, whole.left :][: len(whole.inside), : whole.inside.shape[1]]
    values = np.unique(crop[whole.inside])
    if len(values) > MAX_LABELS:
        raise RefsepError(f"it has {len(values)} labels, and the limit is {MAX_LABELS}: merge some")
    names = [f"{value:06x}" if colour else f"{value:g}" for value in values]
    pieces = (trimmed(Piece(whole.top, whole.left, crop == v, name)) for v, name in zip(values, names, strict=True))
    return list(filter(None, pieces))


def _packed(colours: np.ndarray) -> np.ndarray:
    """One number for each colour, and 0 for black."""
    if colours.shape[2] == 1:
        return colours[..., 0]
    scaled = _bytes(colours[..., :3]).astype("i4")
    return scaled[..., 0] << 16 | scaled[..., 1] << 8 | scaled[..., -1]


def _bytes(values: np.ndarray) -> np.ndarray:
    if values.dtype == "u1":
        return values
    white = np.iinfo(values.dtype).max if values.dtype.kind in "iu" else 1 if np.nanmax(values) <= 1 else 255
    return np.nan_to_num(values * np.float32(255 / white)).clip(0, 255).round().astype("u1")


def _commonest(values: np.ndarray) -> np.ndarray:
    """Of (pixels, channels)."""
    sample = values[:: len(values) // 5000 | 1]
    _, first, counts = np.unique(_packed(sample[None]), return_index=True, return_counts=True)
    return sample[first[counts.argmax()]]


def _solid(labels: np.ndarray, strength: np.ndarray, lossy: bool) -> np.ndarray:
    """Keep the labels that cover areas. Values that only soften an edge count from half strength up."""
    marked = strength > 0
    values, counts = np.unique(labels[marked], return_counts=True)
    small = labels.dtype.kind in "iu" and values.max(initial=0) <= 32
    if not lossy and (len(values) <= 1 or small):
        return np.where(marked, labels, 0)
    corner = labels[:-1, :-1]
    flat = marked[:-1, :-1] & (corner == labels[1:, :-1]) & (corner == labels[:-1, 1:])
    solid = np.bincount(np.searchsorted(values, corner[flat]), minlength=len(values)) > 0.4 * counts
    strong = strength > strength.max() / 2
    if lossy:
        strong = strength > np.median(strength[strong]) / 2 if strong.any() else strong
    if not lossy and solid.mean() > 0.8:
        return np.where(marked, labels, 0)
    if lossy or not 2 <= solid.sum() <= 16 or counts[solid].sum() < 0.7 * counts.sum():
        return strong
    return np.where(marked & np.isin(labels, values[solid]), labels, 0)


def _painted_over(colours: np.ndarray, image: np.ndarray, lossy: bool) -> np.ndarray | None:
    """Where a copy of the image was painted, or None if this is no copy."""
    sample = np.s_[:: max(1, len(colours) // 300), :: max(1, colours.shape[1] // 300)]
    if len(np.unique(_packed(colours[sample]))) <= 8:
        return None
    if image.shape[2] not in (1, colours.shape[2]):
        image = image[..., :3].mean(2, keepdims=True) if colours.shape[2] == 1 else image[..., :1]
    image, ours = np.nan_to_num(image), colours[sample].astype("f4")
    span, low = float(np.ptp(ours)), float(image.min())
    slack = (0.1 if lossy else 0.01) * span
    # Pixels of a plain backdrop prove nothing: a mask is black where a dark image is.
    telling = abs(ours - _commonest(ours.reshape(-1, ours.shape[2]))).max(2) > 0.03 * span
    # The copy may have been saved at another depth, or stretched to fill its range.
    for gain, offset in ((1, 0), (1 / 257, 0), (255, 0), (255 / (float(np.ptp(image)) or 1), low)):
        theirs = (image[sample] - offset) * gain
        same = telling & (abs(theirs - ours).max(2) <= slack)
        if same.sum() > 0.5 * telling.sum() and (theirs - ours)[same].std() < 0.7 * ours[same].std():
            changed = abs((image - offset) * gain - colours).max(2) > slack
            if lossy:
                return box_sums(padded(changed, 2, 2), (5, 5)) > 12
            if not changed.any():
                return changed
            # Where the picture already had the paint's colour, only the paint around it shows the stroke.
            paint = (colours == _commonest(colours[changed])).all(2)
            return changed | (paint & (box_sums(padded(changed, 1, 1), (3, 3)) > 3))
    if colours.shape[2] >= 3:
        # A grey picture under coloured paint, however its contrast was changed on the way.
        tinted = np.ptp(colours, axis=2) > 0.15 * span
        grey = ours[~tinted[sample]]
        if tinted.any() and tinted.mean() < 0.5 and np.ptp(np.quantile(grey, [0.2, 0.8])) > 0.05 * span:
            return tinted
    return None


def interpreted(
    colours: np.ndarray, alpha: np.ndarray | None, image: np.ndarray | None, lossy: bool
) -> tuple[np.ndarray, bool]:
    """(rows, cols) labels, 0 where nothing is marked, and whether they are packed colours."""
    colours = np.nan_to_num(colours) if colours.dtype.kind == "f" else colours
    if colours.dtype == bool:
        return colours.max(2), False
    if colours.shape[2] > 1 and (colours == colours[..., :1]).all():
        colours = colours[..., :1]
    tinted = colours.shape[2] > 1
    painted = None if image is None else _painted_over(colours, image, lossy)
    if painted is None and alpha is not None and alpha.min() < alpha.max():
        painted = alpha > alpha.max() / 2
        if (colours[painted] == 0).all(1).mean() > 0.5 and colours[painted].any() and painted.mean() > 0.5:
            painted = None
    if painted is not None:
        labels = _packed(colours)
        few = not lossy and len(np.unique(labels[painted])) <= 16 and labels[painted].all()
        return (np.where(painted, labels, 0), tinted) if few else (painted, False)
    if not tinted:
        return _solid(colours[..., 0], abs(colours[..., 0].astype("f4")), lossy), False
    backdrop = _commonest(colours.reshape(-1, colours.shape[2]))
    # Colour on white or grey paper. Black and white paint are left to --invert-mask.
    coloured = np.ptp(colours, axis=2).max() > 0.25 * float(colours.max())
    backdrop = backdrop * (coloured and np.ptp(backdrop) <= 0.05 * float(colours.max()))
    # A lossy format keeps brightness sharper than colour.
    weights = np.resize([0.299, 0.587, 0.114] if lossy else [1.0], colours.shape[2]).astype("f4")
    away = (colours.astype("f4") - backdrop) * weights
    strength = abs(away.sum(2)) if lossy else abs(away).sum(2)
    return _solid(np.maximum(_packed(colours), 1), strength, lossy), True
