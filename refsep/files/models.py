"""Saved models: a .npz of plain arrays, with a JSON header among them. Nothing is pickled."""

import json
import os
import zipfile
from contextlib import suppress
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from refsep import version
from refsep.engine import soundness
from refsep.engine.model import Coverage, Group, Learnt, MarkSummary, Model, Reading
from refsep.engine.serialisation import Flat, rebuilt
from refsep.engine.tiles import Scale
from refsep.errors import RefsepError, UsageError
from refsep.files import atomic, limits, text
from refsep.files.failures import reading
from refsep.methods import method
from refsep.options import COMMANDS, Settings, checked, parameters

FORMAT = "refsep-model"
VERSION = 3
BLANK_IN_VERSION_1 = 48
"""Such a model does not say how large a flat area must be to be blank, so only a large one is."""


def _header(stored: Any) -> dict[str, Any] | None:
    header = json.loads(stored["header"].tobytes()) if "header" in stored else None
    return header if isinstance(header, dict) and header.get("format") == FORMAT else None


def is_model(path: Path) -> bool:
    """A model starts with its header, so even one that was cut short can be told."""
    with open(path, "rb") as file:
        head = file.read(1024)
    with suppress(Exception), np.load(path, allow_pickle=False) as stored:
        return _header(stored) is not None
    return not head or (head.startswith(b"PK") and FORMAT.encode() in head)


def is_whole(path: Path) -> bool:
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return archive.testzip() is None
    return False


def require_replaceable(path: Path) -> None:
    """A model replaces only a model, or an empty file."""
    if os.path.exists(path) and not (path.is_file() and is_model(path)):
        raise RefsepError(f"{path} is not a refsep model, and is not replaced by one: name a file such as pattern.npz")


def save(model: Model, path: Path) -> None:
    require_replaceable(path)
    header: dict[str, Any] = {"format": FORMAT, "schema": VERSION, "version": version.VERSION, "command": model.command}
    header |= {"scale": asdict(model.scale), "channels": model.channels, "full_scale": model.full_scale}
    header |= {"flat_side": model.flat_side, **asdict(model.reading), "patterns": []}
    arrays: dict[str, Any] = {}
    for index, learnt in enumerate(model.patterns):
        described: dict[str, Any] = {"label": learnt.label, "parameters": parameters(model.command, learnt.settings)}
        described |= {"facts": learnt.facts, "oscillates": learnt.oscillates, "warnings": learnt.warnings}
        described["present"] = learnt.present
        header["patterns"].append(described | {"arrays": {name: a.shape for name, a in learnt.arrays.items()}})
        arrays |= {f"{index}.{name}": array for name, array in learnt.arrays.items()}
    with atomic.replacing(path) as draft, open(draft, "wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(text.json_ready(header)).encode(), "u1"), **arrays)


def load(path: Path) -> Model:
    try:
        with reading(ours=True):
            return _load(path)
    except RefsepError as error:
        raise RefsepError(f"model {path}: {error}") from error


def _load(path: Path) -> Model:
    foreign = RefsepError("it is not a refsep model: make one with --save-model")
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise foreign
    with zipfile.ZipFile(path) as archive:
        limits.require_memory(sum(item.file_size for item in archive.infolist()), way_out="learn a smaller one")
    with np.load(path, allow_pickle=False) as stored:
        if (header := _header(stored)) is None:
            raise foreign
        if header["schema"] > VERSION or header["command"] not in COMMANDS:
            raise RefsepError(f"it was saved by a newer refsep ({header['version']}): upgrade refsep")
        patterns = []
        for index, item in enumerate(header["patterns"]):
            flat = Flat({name: _native(stored[f"{index}.{name}"]) for name in item["arrays"]}, item["facts"])
            if any(list(flat.arrays[name].shape) != shape for name, shape in item["arrays"].items()):
                raise ValueError("an array is not the size that its header gives")
            try:
                settings = Settings(**checked(header["command"], item["parameters"]))
            except UsageError as error:
                raise ValueError(error) from error
            learnt = Learnt(
                replace(settings, mixing=settings.mixing or "add") if header["command"] == "separate" else settings,
                rebuilt(_state_type(header["command"], flat), flat),
                rebuilt(Coverage, flat),
                item["oscillates"],
                tuple(item["warnings"]),
                item["label"],
                item.get("present", True),
                rebuilt(Group | None, flat),
                rebuilt(MarkSummary | None, flat),
            )
            patterns.append(learnt)
    scale, side = Scale(**header["scale"]), header.get("flat_side", BLANK_IN_VERSION_1)
    read = Reading(**{item.name: header.get(item.name) for item in fields(Reading)})
    return _checked(
        Model(header["command"], scale, header["channels"], header["full_scale"], tuple(patterns), side, read)
    )


def _native(array: np.ndarray) -> np.ndarray:
    return np.asarray(array, array.dtype.newbyteorder("="), "C")


def _checked(model: Model) -> Model:
    """Each state checks its own arrays against the settings and the number of channels."""
    if not all(type(count) is int for count in (model.channels, model.flat_side or 0)):
        raise ValueError("'channels' and 'flat_side' must be whole numbers")
    soundness.within(1, 2**31, channels=model.channels, patterns=len(model.patterns))
    soundness.any_within(2, 1e4, flat_side=model.flat_side)
    axes, gather, corrected = vars(model.reading).values()
    if not all(isinstance(word, str | None) for word in (axes, gather)) or corrected not in (None, "flat", "dark"):
        raise ValueError("'axes', 'gather' or 'corrected' is none that is known")
    if axes is not None and not (axes.isalpha() and axes.count("Y") == axes.count("X") == 1 >= axes.count("C")):
        raise ValueError(f"'axes' is {axes!r}")
    soundness.any_within(1, full_scale=model.full_scale)
    for ends in (model.scale, *(Scale(p.group.low, p.group.high) for p in model.patterns if p.group)):
        soundness.within(0, 1.7e308, range=ends.high - ends.low)
    for learnt in model.patterns:
        if not all(isinstance(word, str) for word in (learnt.label, *learnt.warnings)):
            raise ValueError("a label or a warning is not text")
        if not all(isinstance(switch, bool) for switch in (learnt.oscillates, learnt.present)):
            raise ValueError("'oscillates' and 'present' must be true or false")
        own = learnt.group.channels if learnt.group else range(model.channels)
        if learnt.group and not (own and len(set(own)) == len(own) and 0 <= min(own) <= max(own) < model.channels):
            raise ValueError(f"'channels' is {list(own)}")
        if learnt.summary:
            soundness.within(1, 1e4, wavelength=learnt.summary.wavelength)
            soundness.within(-1e6, evidence=learnt.summary.evidence)
        learnt.state.check(learnt.settings, len(own))
    return model


def _state_type(command: str, flat: Flat) -> type:
    """`embed` has two: a model of a set of images knows their shape."""
    if command == "embed" and "shape" in flat.facts:
        from refsep.methods.embed.coordinates import SetGraph

        return SetGraph
    return method(command).state
