"""The methods, in families that know nothing of each other. `engine.method` gives their contract."""

import importlib
from functools import cache
from typing import Any

from refsep.engine.method import Method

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
def method(command: str) -> Method[Any]:
    return importlib.import_module(f"{__name__}.{HOMES[command]}").METHOD
