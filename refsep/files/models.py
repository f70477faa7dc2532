"""Saved models: a .npz of plain arrays, with a JSON header among them. Nothing is pickled."""

import json
import zipfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from refsep import version
from refsep.engine.flattening import Flat, rebuilt
from refsep.engine.model import Coverage, Group, Learnt, Model, Sighting
from refsep.engine.tiles import Scale
from refsep.errors import RefsepError
from refsep.files import atomic, limits, text
from refsep.files.failures import reading
from refsep.methods import method
from refsep.options import COMMANDS, Settings, checked, parameters

FORMAT = "refsep-model"
VERSION = 2
BLANK_IN_VERSION_1 = 48
"""Such a model does not say how large a flat area must be to be blank, so only a large one is."""


def save(model: Model, path: Path) -> None:
    header: dict[str, Any] = {"format": FORMAT, "schema": VERSION, "version": version.VERSION, "command": model.command}
    header |= {"scale": asdict(model.scale), "channels": model.channels, "full_scale": model.full_scale}
    header |= {"flat_side": model.flat_side, "patterns": []}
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
        with reading():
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
        header = json.loads(stored["header"].tobytes()) if "header" in stored else None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise foreign
        if header["schema"] > VERSION or header["command"] not in COMMANDS:
            raise RefsepError(f"it was saved by a newer refsep ({header['version']}): upgrade refsep")
        patterns = []
        for index, item in enumerate(header["patterns"]):
            flat = Flat({name: stored[f"{index}.{name}"] for name in item["arrays"]}, item["facts"])
            if any(list(flat.arrays[name].shape) != shape for name, shape in item["arrays"].items()):
                raise ValueError("an array is not the size that its header gives")
            settings = Settings(**checked(header["command"], item["parameters"]))
            learnt = Learnt(
                replace(settings, mixing=settings.mixing or "add") if header["command"] == "separate" else settings,
                rebuilt(_state_type(header["command"], flat), flat),
                rebuilt(Coverage, flat),
                item["oscillates"],
                tuple(item["warnings"]),
                item["label"],
                item.get("present", True),
                rebuilt(Group | None, flat),
                rebuilt(Sighting | None, flat),
            )
            patterns.append(learnt)
    scale, side = Scale(**header["scale"]), header.get("flat_side", BLANK_IN_VERSION_1)
    return Model(header["command"], scale, header["channels"], header["full_scale"], tuple(patterns), side)


def _state_type(command: str, flat: Flat) -> type:
    """`embed` has two: a model of a set of images knows their shape."""
    if command == "embed" and "shape" in flat.facts:
        from refsep.methods.embed.coordinates import SetGraph

        return SetGraph
    return method(command).state
