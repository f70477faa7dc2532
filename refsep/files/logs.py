"""Run logs, and the configs that may be one."""

import json
import os
import platform
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from refsep.errors import RefsepError
from refsep.files import atomic, text
from refsep.files.failures import reading
from refsep.request import FILES, file_name
from refsep.version import VERSION

SCHEMA = 1
_LIBRARIES: tuple[str, ...] = (
    "numpy",
    "llvmlite",
    "imagecodecs",
    "tifffile",
    "PIL",
    "segyio",
    "zarr",
    "scipy",
    "distributed",
)
_LIBRARIES += (
    "rasterio",
    "h5py",
    "mrcfile",
    "astropy",
    "nibabel",
    "pydicom",
    "liffile",
    "nd2",
    "av",
    "SurfaceTopography",
)


def write(path: Path, command: str, body: dict[str, Any]) -> None:
    used = {name: getattr(sys.modules[name], "__version__", None) for name in _LIBRARIES if name in sys.modules}
    log = {"schema": SCHEMA, "command": command, "version": VERSION} | body
    log["libraries"] = {"python": platform.python_version()} | used
    with atomic.replacing(path) as draft:
        draft.write_text(json.dumps(text.json_ready(log), indent=2) + "\n", encoding="ascii")


def place(log: Path, output: dict[str, Any]) -> Path:
    """Where one of a log's outputs is now: beside it, unless its record says otherwise."""
    return Path(os.path.normpath(log.parent / output.get("from_log", ""))) / Path(output["path"]).name


def is_intact(log: Path, output: dict[str, Any]) -> bool:
    folder = place(log, output).parent
    files = [folder / Path(output[key]).name for key in ("path", "data") if key in output]
    beside = (folder / Path(name).name for name in output.get("beside", ()))
    return all(path.exists() for path in (*files, *beside)) and atomic.sha256(*files) == output["sha256"]


def finished(path: Path, fingerprint: str) -> bool:
    """Whether this log is of the same job, and its outputs are still there as they were written."""
    try:
        log = text.parse_json(text.read_text(path))
        return log["fingerprint"] == fingerprint and all(is_intact(path, each) for each in log["outputs"])
    except (ValueError, KeyError, TypeError, OSError):
        return False


def outputs(path: Path) -> tuple[dict[str, Path], str | None]:
    """Where a log's outputs would be, by their roles; and which dataset they are of. Empty if it cannot be read."""
    try:
        log = text.parse_json(text.read_text(path))
        places = {output["role"]: place(path, output) for output in reversed(log["outputs"])}
        return dict(reversed(places.items())), log["inputs"][0].get("dataset")
    except (ValueError, LookupError, TypeError, AttributeError):
        return {}, None


def read_config(path: Path, command: str, replayed: tuple[str, ...]) -> tuple[dict[str, Any], list[str]]:
    """The options in a TOML file, or those of a run log that are `replayed`; and a log's inputs."""
    content = text.read_text(path)
    if content.lstrip().startswith("{"):
        with reading(ours=True):
            return _from_log(text.parse_json(content), command, replayed)
    import tomllib

    # A number typed with a decimal comma is not TOML, but can mean only one thing.
    content = re.sub(r"(?m)^([^#=\n]+=\s*[-+]?\d+),(\d+(?:[eE][-+]?\d+)?\s*(?:#.*)?)$", r"\1.\2", content)
    try:
        table = tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        raise RefsepError(f"it is not valid TOML: {error}") from None
    options = {key.replace("-", "_"): value for key, value in table.items()}
    if len(options) < len(table):
        raise RefsepError("it gives one option twice, with - and with _")
    if options.pop("command", command) != command:
        raise RefsepError(f"it is for refsep {table['command']}, not {command}")

    def locate(name: str) -> str:
        return str(path.parent / name) if not os.path.exists(name) and os.path.exists(path.parent / name) else name

    return _with_files(options, locate), []


def _with_files(options: dict[str, Any], locate: Callable[[str], str]) -> dict[str, Any]:
    """With each file's name as it is found by `locate`. What is no name is left for its option to refuse."""

    def each(value: Any) -> Any:
        return locate(file_name(value)) if isinstance(value, str) and value and "\0" not in value else value

    named = {name: options[name] for name in (*FILES, "reference", "color_by") if name in options}
    return options | {name: [*map(each, v)] if isinstance(v, list) else each(v) for name, v in named.items()}


def _from_log(log: Any, command: str, replayed: tuple[str, ...]) -> tuple[dict[str, Any], list[str]]:
    if not isinstance(log.get("schema"), int) or not isinstance(log.get("requested"), dict):
        raise RefsepError("it is JSON but not a refsep run log: write options as TOML")
    if log["schema"] > SCHEMA:
        raise RefsepError(f"it was written by a newer refsep ({log.get('version')}): upgrade refsep")
    if log.get("command") != command:
        raise RefsepError(f"it is a log of refsep {log.get('command')}, not {command}")

    def locate(name: str) -> str:
        """A relative path is looked for where the run was, and then here."""
        there = (
            name
            if name.startswith("{folder}")
            else os.path.join(file_name(log["directory"]) if log.get("directory") else "", name)
        )
        return there if os.path.exists(there) or ("{stem}" in name and os.path.isdir(os.path.dirname(there))) else name

    options = _with_files({name: value for name, value in log["requested"].items() if name in replayed}, locate)
    images = [locate(file_name(item["path"])) for item in log.get("inputs", ()) if item.get("role") == "image"]
    return options, images
