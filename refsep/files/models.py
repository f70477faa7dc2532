"""Saved models: a .npz of plain arrays, with a JSON header among them. Nothing is pickled."""

import json
import math
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import refsep
from refsep.engine.model import Learnt, Model
from refsep.engine.tiles import Scale
from refsep.errors import RefsepError
from refsep.files import atomic, images, limits
from refsep.options import COMMANDS, Settings, checked, parameters

FORMAT = "refsep-model"
VERSION = 1


def plain(value: Any) -> Any:
    """A value as strict JSON takes it. Infinity becomes the word that the options accept."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return str(value) if isinstance(value, Path) or (isinstance(value, float) and not math.isfinite(value)) else value


def save(model: Model, path: Path) -> None:
    header: dict[str, Any] = {
        "format": FORMAT,
        "schema": VERSION,
        "version": refsep.__version__,
        "command": model.command,
    }
    header |= {"scale": asdict(model.scale), "channels": model.channels, "full_scale": model.full_scale, "patterns": []}
    arrays: dict[str, Any] = {}
    for index, learnt in enumerate(model.patterns):
        described: dict[str, Any] = {"label": learnt.label, "parameters": parameters(model.command, learnt.settings)}
        described |= {"facts": learnt.facts, "oscillates": learnt.oscillates, "warnings": learnt.warnings}
        header["patterns"].append(described | {"arrays": {name: a.shape for name, a in learnt.arrays.items()}})
        arrays |= {f"{index}.{name}": array for name, array in learnt.arrays.items()}
    with atomic.replacing(path) as draft, open(draft, "wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(plain(header)).encode(), "u1"), **arrays)


def load(path: Path) -> Model:
    try:
        with images.reading():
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
            arrays = {name: stored[f"{index}.{name}"] for name in item["arrays"]}
            if any(list(arrays[name].shape) != shape for name, shape in item["arrays"].items()):
                raise ValueError("an array is not the size that its header gives")
            settings = Settings(**checked(header["command"], item["parameters"]))
            patterns.append(
                Learnt(settings, arrays, item["facts"], item["oscillates"], tuple(item["warnings"]), item["label"])
            )
    return Model(header["command"], Scale(**header["scale"]), header["channels"], header["full_scale"], tuple(patterns))
