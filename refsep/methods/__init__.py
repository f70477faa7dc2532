"""The methods, in families that know nothing of each other. `engine.method` gives their contract."""

import importlib
from functools import cache
from types import ModuleType
from typing import Any

from refsep.engine.method import Method
from refsep.engine.tiles import Canvas
from refsep.marks.pieces import Mark, Marks
from refsep.options import Settings

HOMES = {
    "separate": "separate",
    "nlf": "reference.nlf",
    "pnlf": "reference.pnlf",
    "diffuse": "reference.diffuse",
    "embed": "reference.pixel_embedding",
    "nlmeans": "denoise.nlmeans",
    "smooth": "denoise.smooth",
}
"""The module that holds each command's `METHOD`. A run imports only its own."""


@cache
def _home(command: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{HOMES[command]}")


def method(command: str) -> Method[Any]:
    return _home(command).METHOD


def weights_sha256(command: str) -> str | None:
    """One hash of the fitted weights that a command's results depend on, if its module has any to name."""
    return getattr(_home(command), "weights_sha256", lambda: None)()


def find_marks(command: str, canvas: Canvas, keep: Mark, any_plane: bool, settings: Settings) -> Marks:
    """For a command that takes `--auto`: the mark that its module chooses, on the canvas's plane or on any."""
    return _home(command).find_marks(canvas, keep, any_plane, settings)
