"""Zarr: an array, a variable of xarray's, or the full resolution of an OME-Zarr image."""

import base64
import copy
import itertools
import shutil
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from refsep import threads
from refsep.engine.axes import Axes, working_type
from refsep.errors import RefsepError
from refsep.files import attributes, choosing, pyramids
from refsep.files.choosing import Entry
from refsep.files.failures import unsupported
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture, Target, extra, micrometres

_NAMES = "_ARRAY_DIMENSIONS"
_DEEPEST = 8
_LETTERS = {"y": "Y", "x": "X", "c": "C", "channel": "C", "band": "C", "t": "T", "time": "T"}


class _ByChunks:
    """Given several chunks at once, zarr goes on writing the others after one has failed, and so makes a draft anew."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __setitem__(self, index: tuple[Any, ...], values: np.ndarray) -> None:
        axes = [axis for axis, place in enumerate(index) if isinstance(place, slice)]
        whole = [range(*index[axis].indices(self.array.shape[axis])) for axis in axes]
        cuts = [
            itertools.pairwise([span.start, *(at for at in span[1:] if at % self.array.chunks[axis] == 0), span.stop])
            for axis, span in zip(axes, whole, strict=True)
        ]

        def write(ends: tuple[tuple[int, int], ...]) -> None:
            there = dict(zip(axes, itertools.starmap(slice, ends), strict=True))
            here = tuple(slice(a - span.start, b - span.start) for (a, b), span in zip(ends, whole, strict=True))
            self.array[tuple(there.get(axis, place) for axis, place in enumerate(index))] = values[here]

        threads.parallel(write, itertools.product(*cuts))


def _library() -> Any:
    zarr = extra("zarr", "zarr", "Zarr")
    zarr.config.set({"threading.max_workers": threads.count()})
    return zarr


def _scales(group: Any) -> Any:
    return group.attrs.get("ome", group.attrs).get("multiscales")


def _members(node: Any, name: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each array with its group. An OME image is one, however many levels and labels it has."""
    if scales := _scales(node):
        yield name, node[scales[0]["datasets"][0]["path"]], node
    elif name.count("/") < _DEEPEST:
        for key, item in sorted(node.members(), key=lambda member: (len(member[0]), member[0])):
            path = f"{name}/{key}".lstrip("/")
            yield from _members(item, path) if hasattr(item, "members") else [(path, item, node)]


def _chosen(root: Any, dataset: str | None) -> tuple[str | None, Any, Any]:
    if not hasattr(root, "members"):
        return None, root, None
    arrays = {name: (array, group) for name, array, group in _members(root)}
    if "" in arrays:
        return None, *arrays[""]
    # Variables that are coordinates of others, such as a grid of latitudes, are not the image.
    grids = {name for array, _ in arrays.values() for name in str(array.attrs.get("coordinates", "")).split()}
    entries = [
        Entry(name, array.shape, aside="coordinates" * (array.basename in grids)) for name, (array, _) in arrays.items()
    ]
    name = choosing.chosen(entries, dataset).name
    return name, *arrays[name]


def _require_safe(array: Any) -> None:
    working_type(np.dtype(array.dtype))
    codecs = {
        key: value for key, value in array.metadata.to_dict().items() if key in ("codecs", "filters", "compressor")
    }
    if "pickle" in repr(codecs).lower():
        raise unsupported("a pickled array, whose reading could run any program,", "save it with another codec")


def _fill(array: Any, is_ome: bool) -> float | None:
    """xarray's. It keeps that of version 3 as an attribute, where a float is spelt in base 64."""
    stated = dict(array.attrs)
    if isinstance(stated.get("_FillValue"), str) and len(stated["_FillValue"]) == 12:
        return float(struct.unpack("<d", base64.b64decode(stated["_FillValue"]))[0])
    if array.metadata.zarr_format == 2 and _NAMES in stated and not is_ome and array.metadata.fill_value is not None:
        stated["_FillValue"] = array.metadata.fill_value
    return attributes.fill(stated, np.dtype(array.dtype))


def _is_a_level(path: Path) -> bool:
    return (path.parent / ".zattrs").is_file() and b'"multiscales"' in (path.parent / ".zattrs").read_bytes()


def _spacing(image: dict[str, Any]) -> dict[str, float]:
    """The first level's scale, times that of them all."""
    steps = [*image["datasets"][0].get("coordinateTransformations", ()), *image.get("coordinateTransformations", ())]
    axes = [axis for axis in image.get("axes", ()) if isinstance(axis, dict)]
    if not (scales := [step["scale"] for step in steps if axes and len(step.get("scale", ())) == len(axes)]):
        return {}
    sides = zip(axes, np.prod(scales, 0), strict=True)
    return micrometres({axis["name"].upper(): (side, axis.get("unit")) for axis, side in sides})


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    if not any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")):
        raise RefsepError("it is a folder with no Zarr array or group at its top: name the one inside it")
    name, array, group = _chosen(_library().open(path, mode="r"), dataset)
    _require_safe(array)
    metadata: dict[str, Any] = {"version": array.metadata.zarr_format, "attributes": dict(array.attrs), "group": group}
    metadata |= {"names": getattr(array.metadata, "dimension_names", None), "name": array.basename}
    scales = group is not None and _scales(group)
    names: Any = (
        [axis["name"] if isinstance(axis, dict) else axis for axis in scales[0].get("axes", ())] if scales else ()
    )
    names = (
        names
        or metadata["names"]
        or metadata["attributes"].get(_NAMES)
        or ("tczyx" if scales and array.ndim == 5 else ())
    )
    letters = "".join(_LETTERS.get(str(n).lower(), "Z") for n in names)
    layout = Axes.of(array.shape, axes or (letters if "Y" in letters and "X" in letters else None))
    metadata |= {"stored": np.dtype(array.dtype), "separator": getattr(array.metadata, "dimension_separator", "/")}
    pixels = Lazy(array.shape, attributes.meant_type(array.attrs, array.dtype), array.__getitem__, array.chunks)
    picture = Picture(path, "zarr", pixels, layout, dataset=name, names_axes=bool(scales), metadata=metadata)
    picture.nodata, picture.spacing = (
        _fill(array, bool(scales) or _is_a_level(path)),
        _spacing(scales[0]) if scales else {},
    )
    return picture


def _attributes(target: Target) -> dict[str, Any]:
    stated = target.like.metadata["attributes"]
    changes = attributes.changes(stated, target.like.metadata["stored"], target)
    updates = {key: np.asarray(value).tolist() for key, value in changes.items() if value is not None}
    if "_FillValue" in updates and target.dtype.kind == "f" and target.like.metadata["version"] == 3:
        updates["_FillValue"] = base64.b64encode(struct.pack("<d", updates["_FillValue"])).decode()
    return {key: value for key, value in stated.items() if key not in changes} | updates


def _levels(target: Target) -> list[dict[str, Any]]:
    """Those of an OME image that are there."""
    group = target.like.metadata["group"] if target.native else None
    return (
        [each for each in _scales(group)[0]["datasets"] if each["path"] in group]
        if group is not None and _scales(group)
        else []
    )


def _in_group(path: Path, target: Target, options: dict[str, Any]) -> Any:
    """With the group's attributes, and OME's levels or xarray's coordinates."""
    meta, zarr = target.like.metadata, _library()
    stated = copy.deepcopy(dict(meta["group"].attrs))
    ome = stated.get("ome", stated)
    if scales := ome.get("multiscales"):
        levels = [level | {"path": str(k)} for k, level in enumerate(_levels(target))]
        scales[:] = [scales[0] | {"datasets": levels}]
        if target.signed:
            # It holds the range of values to show.
            ome.pop("omero", None)
    group = zarr.create_group(path, zarr_format=meta["version"], attributes=stated)
    own = meta["attributes"]
    wanted = [
        *(meta["names"] or own.get(_NAMES, ())),
        *f"{own.get('coordinates', '')} {own.get('grid_mapping', '')}".split(),
    ]
    for name, item in () if scales else meta["group"].arrays():
        if name in wanted and name != meta["name"]:
            shutil.copytree(Path(item.store.root, item.path), path / name, symlinks=True)
    return group.create_array("0" if scales else meta["name"], **options)


def _options(target: Target, shape: tuple[int, ...]) -> dict[str, Any]:
    meta = target.like.metadata if target.native else {"version": 3, "names": list(target.axes.letters.lower())}
    lengths = zip(target.axes.letters, shape, strict=True)
    chunks = tuple(min(n, {"Y": 512, "X": 512, "C": 4}.get(letter, 1)) for letter, n in lengths)
    options: dict[str, Any] = {"shape": shape, "dtype": target.dtype, "chunks": chunks}
    options["attributes"] = _attributes(target) if target.native else {}
    if meta["version"] == 3:
        options["dimension_names"] = meta["names"]
    else:
        # OME-Zarr's readers look for chunks in nested folders alone, and read what is not there as zeros.
        nested = meta["group"] is not None and (scales := _scales(meta["group"])) and scales[0].get("version") != "0.1"
        options["chunk_key_encoding"] = {"name": "v2", "separator": "/" if nested else meta["separator"]}
    if target.nodata is not None or (meta["version"] == 2 and _NAMES in options["attributes"]):
        options["fill_value"] = None if target.nodata is None else target.dtype.type(target.nodata)
        options["config"] = {"write_empty_chunks": True}
    return options


def create(path: Path, target: Target) -> Any:
    meta, options = target.like.metadata if target.native else {"version": 3}, _options(target, target.axes.array_shape)
    if meta.get("group") is not None:
        return _ByChunks(_in_group(path, target, options))
    return _ByChunks(_library().create_array(path, zarr_format=meta["version"], **options))


def finish(path: Path, target: Target) -> None:
    """A pyramid's smaller levels, each from the one before it."""
    for k, level in enumerate(_levels(target)[1:], 1):
        group, shape = _library().open_group(path, mode="r+"), target.like.metadata["group"][level["path"]].shape
        pyramids.reduce(group[str(k - 1)], group.create_array(str(k), **_options(target, shape)))
