"""The attributes of an array in HDF5 or Zarr that speak of its values, as netCDF's conventions name them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from refsep.files.picture import Target

FILLS = ("_FillValue", "missing_value")
_UNSIGNED = "_Unsigned"
_STATISTICS = {"actual_range", "min", "max", "minimum", "maximum", "mean", "std", "data_min", "data_max"}
_BOUNDS = {"valid_range", "valid_min", "valid_max", "IMAGE_MINMAXRANGE"}


def number(value: Any) -> float | None:
    held = np.asarray(value)
    return held.item() if held.size == 1 and held.dtype.kind in "iuf" else None


def meant_type(attributes: Mapping[str, Any], stored: np.dtype) -> np.dtype:
    """Classic netCDF had only signed integers, so `_Unsigned` says how their bits are meant."""
    said = np.ravel(attributes.get(_UNSIGNED, "")).astype(str)[:1].tolist()
    kind = {"true": "u", "false": "i"}.get("".join(said).lower())
    return np.dtype(f"{kind}{stored.itemsize}") if kind and stored.kind in "iu" else stored


def as_meant(attributes: Mapping[str, Any], stored: np.dtype) -> dict[str, Any]:
    """Those that hold values, in the `meant_type` if that is another."""
    if (meant := meant_type(attributes, stored)).kind == stored.kind:
        return {}
    held = {key: np.asarray(attributes[key]) for key in (*FILLS, *_BOUNDS) if key in attributes}
    return {key: value.astype(meant) for key, value in held.items() if value.dtype.kind in "iu"}


def fill(attributes: Mapping[str, Any], dtype: np.dtype) -> float | None:
    """One that the array's type cannot hold marks nothing."""
    attributes, dtype = (
        {key: attributes.get(key) for key in FILLS} | as_meant(attributes, dtype),
        meant_type(attributes, dtype),
    )
    stated = (value for key in FILLS if (value := number(attributes.get(key))) is not None)
    ends = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (0, 1)
    return next((v for v in stated if dtype.kind == "f" or (ends[0] <= v <= ends[1] and v == int(v))), None)


def changes(attributes: Mapping[str, Any], stored: np.dtype, target: Target) -> dict[str, Any]:
    """Those that are not true of an output, with their new values, or with None if they must go."""
    updates = as_meant(attributes, stored) | {
        key: None for key in attributes if key.lower() in _STATISTICS or key == _UNSIGNED
    }
    updates |= {key: None for key in attributes if key in _BOUNDS and target.signed}
    if target.nodata is not None:
        updates |= {key: target.dtype.type(target.nodata) for key in FILLS if key in attributes}
    scale, offset = (number(attributes.get(key)) for key in ("scale_factor", "add_offset"))
    if target.signed and (scale, offset) != (None, None):
        updates["add_offset"] = target.scaling(scale or 1.0)[1]
    return updates
