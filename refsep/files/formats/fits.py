"""FITS, through astropy. An output keeps the image's header, the primary one, the tables, and what a WCS needs."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from refsep.engine.axes import Axes
from refsep.files import choosing, limits, packed, raw
from refsep.files.choosing import Entry
from refsep.files.failures import cut_short
from refsep.files.lazy import Lazy
from refsep.files.picture import Picture, Target, extra
from refsep.files.raw import RawArray

_BLOCK = 2880
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_DISTORTIONS = ("WCSDVARR", "D2IMARR")
_COMPANIONS = ("ERR", "DQ", "MASK", "UNCERT", "WHT", "WEIGHT", "VAR", "VARIANCE", "IVAR", "AREA")
"""These describe the image beside them, and go with the cleaned one."""
_UNTRUE = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "ZHECKSUM", "ZDATASUM", "GOODMIN", "GOODMAX", "GOODMEAN")


def _library() -> Any:
    # astropy remarks on every header that is not quite standard, and reads it all the same.
    warnings.filterwarnings("ignore", module="astropy")
    return extra("astropy.io.fits", "fits", "FITS")


def _other_sign(dtype: np.dtype) -> tuple[np.dtype, int]:
    """FITS stores a type that it lacks in the one of the other sign. This gives that, and the BZERO from this to it."""
    half = 2 ** (8 * dtype.itemsize - 1)
    return np.dtype(f"{'u' if dtype.kind == 'i' else 'i'}{dtype.itemsize}"), half if dtype.kind == "i" else -half


def _flipped(values: np.ndarray) -> np.ndarray:
    bits = values.astype(f"u{values.itemsize}")
    return (bits ^ bits.dtype.type(2 ** (8 * values.itemsize - 1))).view(_other_sign(values.dtype)[0])


def _is_image(hdu: Any) -> bool:
    return bool(hdu.is_image) and bool(hdu.shape) and not hdu.header.get("GROUPS")


def _chosen(file: Any, dataset: str | None) -> tuple[Entry, list[str]]:
    """By convention the image is in the primary HDU, or in the one extension called SCI."""
    names, entries = [hdu.name for hdu in file], []
    for number, hdu in enumerate(file):
        name = (f"{hdu.name},{hdu.ver}" if names.count(hdu.name) > 1 else hdu.name) if hdu.name else str(number)
        entries += (
            [Entry(name, hdu.shape, number, serves=name.partition(",")[0].partition("_")[0] in _COMPANIONS)]
            if _is_image(hdu) and hdu.name not in _DISTORTIONS
            else []
        )
    images = [entry for entry in entries if entry.is_image]
    usual = [entry for entry in images if entry.number == 0 or entry.name == "SCI"]
    if dataset is None and usual:
        others = [entry for entry in images if entry != usual[0] and entry.name.partition("_")[0] not in _COMPANIONS]
        return choosing.first([usual[0], *others], None)
    return choosing.chosen(entries, dataset), []


def _require_whole(path: Path, span: dict[str, Any], last: Any) -> None:
    """astropy stops, with a remark, at the HDU where a file does. Some programs leave out the last padding."""
    needed = span["datSpan"] - _BLOCK + 1 if isinstance(last, _library().CompImageHDU) else last.size
    with open(path, "rb") as file:
        file.seek(span["datLoc"] + span["datSpan"])
        if span["datLoc"] + needed > path.stat().st_size or file.read(4) == b"XTEN":
            raise cut_short("its last extension is not whole")


def _legal(header: Any) -> Any:
    """A copy, without the cards that astropy can neither read nor mend."""
    legal = _library().Header()
    for card in header.cards:
        with suppress(_library().VerifyError, ValueError):
            legal.append(_library().Card.fromstring(card.image), end=True)
    return legal


def read(path: Path, axes: str | None, dataset: str | None) -> Picture:
    fits, (where, holder) = _library(), packed.plain(path)
    file = fits.open(where, memmap=False, do_not_scale_image_data=True, lazy_load_hdus=False)
    spans = [each.fileinfo() for each in file]
    _require_whole(where, spans[-1], file[-1])
    entry, said = _chosen(file, dataset)
    hdu = file[entry.number]
    header, shape = _legal(hdu.header), entry.shape
    dtype, span = np.dtype(_TYPES[header["BITPIX"]]), spans[entry.number or 0]
    if compressed := isinstance(hdu, fits.CompImageHDU):
        array: Any = Lazy(shape, dtype, hdu.section.__getitem__, tuple(map(int, hdu.tile_shape))).opened()
    else:
        array = RawArray(where, span["datLoc"], shape, dtype, holder=holder).opened()
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    blank = header.get("BLANK") if dtype.kind != "f" and isinstance(header.get("BLANK"), int) else None
    if dtype.kind != "f" and (scale, zero) == (1, _other_sign(dtype)[1]):
        stored = array
        array = Lazy(shape, _other_sign(dtype)[0], lambda index: _flipped(stored[index])).opened()
        blank, zero = None if blank is None else blank + int(zero), 0
    layout = Axes("YX".rjust(len(shape), "Z")[-len(shape) :], shape)
    picture = Picture(path, "fits", array, layout, nodata=blank, dataset=entry.name, warnings=said)
    picture.calibration = float(scale) or 1.0, float(zero)
    picture.metadata = {"header": header, "compressed": compressed, "source": where, "holder": holder}
    picture.metadata["parts"] = [_part(each, hdu, spans[k]) for k, each in enumerate(file)]
    picture.metadata["primary"] = _legal(file[0].header) if entry.number and _is_image(file[0]) else None
    if isinstance(array, np.ndarray) or not compressed:
        file.close()
    return picture


def _part(hdu: Any, own: Any, span: dict[str, Any]) -> tuple[str, int, int]:
    """Which outputs an HDU is copied to, and where its bytes start and end."""
    if hdu is own:
        role = "own"
    elif not _is_image(hdu) or hdu.name in _DISTORTIONS or not choosing.is_image(hdu.shape):
        role = "both"
    else:
        role = "cleaned" if hdu.name.partition("_")[0] in _COMPANIONS and hdu.ver == own.ver else "neither"
    return role, span["hdrLoc"], span["datLoc"] + span["datSpan"]


def _header(old: Any, primary: bool, stored: np.dtype, shape: tuple[int, ...]) -> Any:
    cards: list[tuple[str, Any]] = [("SIMPLE", True) if primary else ("XTENSION", "IMAGE")]
    cards += [("BITPIX", stored.itemsize * (-8 if stored.kind == "f" else 8)), ("NAXIS", len(shape))]
    cards += [(f"NAXIS{k}", length) for k, length in enumerate(shape[::-1], 1)]
    header = _library().Header(cards + ([("EXTEND", True)] if primary else [("PCOUNT", 0), ("GCOUNT", 1)]))
    header.extend([card for card in old.copy(strip=True).cards if card.keyword not in _UNTRUE], strip=False, end=True)
    return header


def _write_image(file: Any, array: Any, target: Target, old: Any, primary: bool) -> None:
    lacking = target.dtype.kind != "f" and target.dtype.newbyteorder(">") not in map(np.dtype, _TYPES.values())
    stored = (_other_sign(target.dtype)[0] if lacking else target.dtype).newbyteorder(">")
    shift = _other_sign(stored)[1] if lacking else 0
    header = _header(old, primary, stored, array.shape)
    scale, zero = target.scaling()
    if (scale, zero, shift) != (1, 0, 0):
        # astropy knows the types that FITS lacks only by whole numbers.
        header["BSCALE"], header["BZERO"] = (1, shift) if (scale, zero) == (1, 0) else (scale, zero + shift * scale)
    if target.nodata is not None:
        header["BLANK"] = int(target.nodata) - shift
    if stated := [key for key in ("DATAMIN", "DATAMAX", "DATAMEAN") if key in header]:
        least, greatest, mean = np.array(raw.statistics(array, target.nodata) or (0,) * 3)[:3] * scale + zero
        values = {"DATAMIN": min(least, greatest), "DATAMAX": max(least, greatest), "DATAMEAN": mean}
        header.update({key: float(values[key]) for key in stated})
    file.write(header.tostring().encode("ascii", "replace"))
    file.writelines((_flipped(block) if lacking else block).astype(stored).tobytes() for block in raw.blocks(array))
    file.write(bytes(-target.nbytes % _BLOCK))


def _is_tiled(target: Target) -> bool:
    """As the input was, under the same suffix. Only `.fz` promises that, so another is plain if memory is short."""
    ending = target.path.suffix.lower()
    if not target.like.metadata["compressed"] or ending != target.like.path.suffix.lower() or ending in packed.SUFFIXES:
        return False
    if ending == ".fz":
        limits.require_memory(4 * target.nbytes, "compressing it", "give --format fits, which writes it plain")
    return ending == ".fz" or 4 * target.nbytes < limits.available_memory()


def write(path: Path, array: Any, target: Target) -> None:
    meta = target.like.metadata
    if not target.native:
        with open(path, "wb") as out:
            _write_image(out, array, target, _library().Header(), True)
        return
    scratch = packed.Scratch() if _is_tiled(target) else None
    written, own = 0, 0
    with packed.writing(scratch.path if scratch else path, target.path) as file, open(meta["source"], "rb") as source:
        for role, start, stop in meta["parts"]:
            if role == "own":
                _write_image(file, array, target, meta["header"], not written)
                own = written
            elif not written and meta["primary"] is not None:
                file.write(_header(meta["primary"], True, np.dtype("u1"), ()).tostring().encode("ascii", "replace"))
            elif role == "both" or (role == "cleaned" and not target.signed):
                source.seek(start)
                sizes = (min(2**22, stop - at) for at in range(start, stop, 2**22))
                file.writelines(source.read(size).ljust(size, b"\0") for size in sizes)
            else:
                continue
            written += 1
    if scratch:
        _compress(scratch.path, own, path)


def _compress(plain: Path, number: int, path: Path) -> None:
    """Without loss: floats are not quantised."""
    fits = _library()
    with fits.open(plain, memmap=False, do_not_scale_image_data=True) as file, open(path, "wb") as out:
        hdu = file[number]
        scaling = {key: hdu.header[key] for key in ("BSCALE", "BZERO", "BLANK") if key in hdu.header}
        codec = "RICE_1" if hdu.header["BITPIX"] in (8, 16, 32) else "GZIP_2"
        file[number] = fits.CompImageHDU(hdu.data, hdu.header, compression_type=codec, quantize_level=0)
        file[number].header.update(scaling)
        file.writeto(out, output_verify="ignore")
