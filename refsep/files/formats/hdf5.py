"""HDF5, through h5py: plain, NeXus and DXchange. A link to another file is followed only where `--dataset` names it."""

import posixpath
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes, working_type
from refsep.errors import RefsepError
from refsep.files import attributes, choosing, limits
from refsep.files.choosing import Entry
from refsep.files.failures import unsupported
from refsep.files.formats import hdf5_copy
from refsep.files.formats.hdf5_tree import MOST_LINKS, arrays, is_field, library, lies_elsewhere, walk, within, word
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture, Target, extra
from refsep.files.raw import RawArray

_ELSEWHERE = "in another file, which is read only if --dataset names this"


def opened(path: Path, purpose: str = "HDF5") -> Any:
    h5py = library(purpose)
    if not h5py.is_hdf5(path):
        with open(path, "rb") as file:
            if file.read(4) == b"\x0e\x03\x13\x01":
                raise unsupported("HDF4", "convert it with h4toh5")
        raise RefsepError("it does not start as an HDF5 file does: copy or export it again")
    return h5py.File(path, "r", locking=False)


def _signal(group: Any) -> str | None:
    """Of an NXdata group. The oldest files mark the dataset in place of the group."""
    if "signal" in group.attrs:
        return posixpath.join(group.name, word(group.attrs["signal"]))
    members = (within(group.file, posixpath.join(group.name, name)) for name in group if isinstance(name, str))
    return next((item.name for item in members if item is not None and word(item.attrs.get("signal")) == "1"), None)


def _by_convention(file: Any, items: dict[str, Any]) -> list[str]:
    """DXchange's projections, the plot that NeXus names as its default, or else all of its plots."""
    h5py, group = library(), file["/"]
    if isinstance(exchange := within(file, "/exchange"), h5py.Group) and exchange.get("data", getlink=True):
        return ["/exchange/data"]
    for _ in range(MOST_LINKS):
        inner = within(file, posixpath.join(group.name, word(group.attrs.get("default", "."))))
        group = inner if isinstance(inner, h5py.Group) else group
    plots = [
        item for item in items.values() if isinstance(item, h5py.Group) and word(item.attrs.get("NX_class")) == "NXdata"
    ]
    inside = [plot for plot in plots if f"{plot.name}/".startswith(f"{group.name.rstrip('/')}/")]
    return [name for name in map(_signal, [group] if "signal" in group.attrs else inside) if name]


def _chosen(file: Any, items: dict[str, Any], dataset: str | None) -> tuple[str, Any]:
    h5py = library()
    if dataset is not None and isinstance(data := file.get(dataset), h5py.Dataset):
        return posixpath.normpath(posixpath.join("/", dataset)), data
    datasets, entries = arrays(items), []
    for path, data in datasets.items():
        aside = _ELSEWHERE if lies_elsewhere(data) else "" if data.dtype.kind in "biuf" else "not real numbers"
        entries.append(
            Entry(path, data.shape, aside=aside if choosing.is_image(data.shape) else "", serves=is_field(path))
        )
    entries = [entry for entry in entries if entry.aside or datasets[entry.name].dtype.kind in "biuf"]
    entries += [
        Entry(path, (), aside=_ELSEWHERE) for path, item in items.items() if isinstance(item, h5py.ExternalLink)
    ]
    if dataset is None:
        named = {name: within(file, name) for name in _by_convention(file, items)}
        plots = {
            d.id: (n, d) for n, d in named.items() if isinstance(d, h5py.Dataset) and choosing.is_image(d.shape or ())
        }
        away = [name for name, data in named.items() if data is None or (data.id in plots and lies_elsewhere(data))]
        if away and len(named) == 1:
            raise RefsepError(
                f"its image {away[0]} is not within it: --dataset {away[0]} follows a link to another file"
            )
        if len(plots) == 1 and not away:
            return next(iter(plots.values()))
        plotted = (
            item
            for entry in entries
            if entry.aside == _ELSEWHERE
            for item in [within(file, posixpath.dirname(entry.name))]
        )
        if not plots and any(word(group.attrs.get("NX_class")) == "NXdata" for group in plotted):
            # A detector's master file: what it holds itself is a mask or a flat field.
            raise choosing.unclear(entries)
    name = choosing.chosen(entries, dataset).name
    if not isinstance(data := file.get(name), h5py.Dataset):
        raise RefsepError(f"{name} is a link that leads to no array: put the file that it names beside this one")
    return name, data


def _require_sources(data: Any, depth: int = MOST_LINKS) -> None:
    """HDF5 gives a fill value, and no word, for the part of a virtual dataset whose source is missing or too short."""
    h5py, folder = library(), Path(data.file.filename).parent
    for source in data.virtual_sources() if data.is_virtual else ():
        name = Path(data.file.filename if source.file_name == "." else source.file_name)
        if "%" in source.file_name + source.dset_name:
            continue
        if not (source_path := next(filter(Path.exists, (folder / name, folder / name.name, name)), None)):
            raise RefsepError(f"part of it lies in {name}, which is missing: put that file beside it")
        with nullcontext(data.file) if source.file_name == "." else opened(source_path) as other:
            if not (depth and isinstance(inner := other.get(source.dset_name), h5py.Dataset)):
                if isinstance(link := other.get(source.dset_name, getlink=True), h5py.ExternalLink):
                    raise RefsepError(f"part of it lies in {link.filename}, which is missing: put that file beside it")
                raise RefsepError(
                    f"part of it is {source.dset_name} in {name.name}, which is not there: copy that again"
                )
            if _is_short(source, inner):
                raise RefsepError(f"{name.name} holds fewer of its frames than it should: copy that again")
            _require_sources(inner, depth - 1)


def _is_short(source: Any, data: Any) -> bool:
    """A selection without end has no bounds, and is as long as its source."""
    with suppress(ValueError, RuntimeError, OSError):
        if source.src_space.get_select_type() == library().h5s.SEL_ALL:
            return bool(data.size < source.vspace.get_select_npoints())
        return bool((np.array(source.src_space.get_select_bounds()[1]) >= data.shape).any())
    return False


def _doubts(data: Any) -> list[str]:
    """The gaps between a detector's modules are mapped to nothing, and so are frames that were never recorded."""
    with suppress(ValueError, RuntimeError, OSError):
        if (
            data.is_virtual
            and (mapped := sum(s.vspace.get_select_npoints() for s in data.virtual_sources())) < data.size
        ):
            fill, share = data.fillvalue, 1 - mapped / data.size
            return [f"{share:.0%} of it comes from no file, and reads as {fill}: --nodata {fill} leaves that out"]
    return []


def pixels(data: Any) -> Any:
    working_type(data.dtype)
    _require_sources(data)
    h5py, layout = library(), data.id.get_create_plist()
    for code, *_ in map(layout.get_filter, range(layout.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            extra("hdf5plugin", "hdf5", f"its compression (filter {code})")
        if not h5py.h5z.filter_avail(code):
            raise unsupported(f"its compression (filter {code})", "rewrite it with h5repack -f GZIP=1")
    usual = data.id.get_type() == h5py.h5t.py_create(data.dtype)
    if usual and data.id.get_storage_size() and not data.external and (offset := data.id.get_offset()) is not None:
        return RawArray(Path(data.file.filename), offset, data.shape, data.dtype).opened()
    return Lazy(data.shape, data.dtype, data.__getitem__, data.chunks).opened()


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    name, data = _chosen(file := opened(path), items := dict(walk(file)), dataset)
    layout, array = Axes.of(data.shape or (), axes), pixels(data)
    if (meant := attributes.meant_type(data.attrs, data.dtype)) != data.dtype:
        array = Lazy(data.shape, meant, array.__getitem__).opened()
    picture = Picture(path, "h5", array, layout, nodata=attributes.fill(data.attrs, data.dtype), dataset=name)
    picture.metadata, picture.warnings = {"file": file, "data": data, "items": items}, _doubts(data)
    return picture


def _is_compressed(target: Target) -> bool:
    return target.native and target.like.metadata["data"].id.get_create_plist().get_nfilters() > 0


def create(path: Path, target: Target) -> RawArray | None:
    if target.nbytes <= limits.STREAM_BYTES or _is_compressed(target):
        return None
    h5py = library()
    early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    with hdf5_copy.planted(path, target, dcpl=early, fill_time="never") as data:
        offset = data.id.get_offset()
    return RawArray(path, offset, target.axes.array_shape, target.dtype).reserved()


def write(path: Path, array: Any, target: Target) -> None:
    if not _is_compressed(target):
        with hdf5_copy.planted(path, target) as data:
            data[...] = array[...]
        return
    chunks = tuple(map(min, target.like.metadata["data"].chunks, array.shape))
    with hdf5_copy.planted(path, target, chunks=chunks, compression=1, shuffle=True) as data:
        for chunk in data.iter_chunks():
            data[chunk] = array[chunk]
