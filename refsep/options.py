"""Every method option, declared once. The flag, the keyword, the config key and the log entry come from here.

This module imports nothing heavy, so that `--help` answers at once.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from refsep.errors import UsageError

Parser = Callable[[Any], Any]
"""Turns what a user typed, or a config or Python value, into the canonical value; raises ValueError."""

MAX_PATCH = 1001
MAX_WINDOW = 501
MAX_DEPTH = 31
KINDS = ("columns", "rows", "stripes", "rings", "waves", "screen", "rules", "texture")


def number(value: Any) -> float:
    try:
        result = (
            math.nan if isinstance(value, bool) else float(value.replace(",", ".") if isinstance(value, str) else value)
        )
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if math.isnan(result):
        raise ValueError("it must be a number")
    return result


def real(low: float, high: float = math.inf, *, low_allowed: bool = False, infinite: bool = False) -> Parser:
    def parse(value: Any) -> float:
        result = number(value)
        if result < low or (result == low and not low_allowed) or result > high:
            limit = f" and at most {high:g}" if high < math.inf else ""
            raise ValueError(f"it must be {'at least' if low_allowed else 'above'} {low:g}{limit}")
        if math.isinf(result) and not infinite:
            raise ValueError("it must be finite")
        return result

    return parse


def whole(low: int, high: int) -> Parser:
    def parse(value: Any) -> int:
        result = number(value)
        if not (low <= result <= high and result == int(result)):
            raise ValueError(f"it must be a whole number from {low} to {high}")
        return int(result)

    return parse


class Choice:
    def __init__(self, *words: str) -> None:
        self.words = words

    def __call__(self, value: Any) -> str:
        if str(value).lower() not in self.words:
            raise ValueError(f"choose from {', '.join(self.words)}")
        return str(value).lower()


def switch(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError("it must be true or false")
    return bool(value)


def items(value: Any, separators: str = ",") -> list[Any]:
    if isinstance(value, str):
        return re.split(f"[{separators}]", value.strip())
    try:
        return list(value)
    except TypeError:
        return [value]


def _odd(value: Any, most: int) -> int:
    side = whole(1, most)(value)
    if side % 2 == 0:
        raise ValueError(f"it must be odd, so that it has a centre: try {side - 1} or {side + 1}")
    return side


def _patch(value: Any) -> tuple[int, int]:
    sides = [_odd(side, MAX_PATCH) for side in items(value, "xX")]
    if len(sides) not in (1, 2):
        raise ValueError("give N or ROWSxCOLS")
    return sides[0], sides[-1]


def _window(value: Any) -> int | str:
    return "all" if str(value).lower() == "all" else _odd(value, MAX_WINDOW)


def _range(value: Any) -> tuple[float, float]:
    ends = [number(end) for end in items(value)]
    if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
        raise ValueError("give LO,HI with LO below HI")
    return ends[0], ends[1]


def _values(value: Any) -> tuple[float, ...]:
    given = [value] if isinstance(value, str) else items(value)
    if any("," in str(item) for item in given):
        raise ValueError("give one number, with a decimal point if any, and repeat the option for another")
    return tuple(number(item) for item in given if str(item).lower() != "nan")


@dataclass(frozen=True)
class Option:
    parse: Parser
    metavar: str
    help: str

    @property
    def is_path(self) -> bool:
        return self.metavar in ("FILE", "FILE|NUMBER", "DIR", "CSV")

    def value(self, name: str, given: Any) -> Any:
        try:
            return self.parse(given)
        except ValueError as error:
            shown = repr(given)
            raise UsageError(f"{flag(name)} {shown[:60]}{'...' * (len(shown) > 60)}: {error}") from None


def declared(parse: Parser, metavar: str, help: str, default: Any = None) -> Any:
    """A dataclass field that is also a flag, a keyword, a config key and a log entry."""
    return field(default=default, metadata={"option": Option(parse, metavar, help)})


def _choice(words: str, help: str) -> Any:
    return declared(Choice(*words.split("|")), words, help, words.partition("|")[0])


@dataclass(frozen=True)
class Settings:
    """A method's options. None stands for "estimate it"; a learnt model's settings hold what was used."""

    literal: bool = declared(switch, "", "Use the published equations and nothing else.", False)
    strength: float = declared(real(0, 100), "S", "Above 1 removes more, below 1 less; try 2 or 0.5.", 1.0)
    period: float | None = declared(real(2, 1000, low_allowed=True), "PIXELS", "The pattern's main period.")
    mixing: str | None = declared(
        Choice("add", "multiply"), "add|multiply", "Whether the pattern adds to the picture or follows its light."
    )
    kind: str | None = declared(
        Choice(*KINDS), "KIND", f"What the pattern is: {', '.join(KINDS)}. Only a texture needs a mark."
    )
    follow: bool = declared(
        switch, "", "Also where the pattern has turned or changed its spacing: rings, perspective.", False
    )
    level: bool = declared(
        switch, "", "The ground is flat, as under a scanning probe: drift and steps across the lines go too.", False
    )
    refine: bool = declared(
        switch, "", "For the best quality: go on to estimate each group of like patches together.", False
    )
    depth: int = declared(
        lambda value: _odd(value, MAX_DEPTH),
        "N",
        "Look at N planes at once, where the picture goes on through them.",
        1,
    )
    fixed: bool = declared(switch, "", "The pattern is the same on every plane, and the scene moves.", False)
    method: str = _choice("anisotropic|isotropic|bilateral|gaussian|box", "The filter; the first is the default.")
    kernel: str = _choice("patches|textons", "Affinity to the marked patches (the default) or to their clusters.")
    features: str = _choice("patches|covariance", "Compare raw patches (the default) or their local covariances.")
    patch: tuple[int, int] | None = declared(
        _patch, "N|ROWSxCOLS", "Odd patch size; 1 compares each pixel's spectrum as it is."
    )
    window: int | str | None = declared(_window, "N|all", "Odd side of the search window.")
    sigma: float | None = declared(real(0, low_allowed=True), "S", "Noise level, in the image's own units.")
    epsilon: float | None = declared(
        real(1e-20, infinite=True), "E", "Kernel width: a squared distance on the image rescaled to [0, 1]."
    )
    eta: float | None = declared(real(1e-20, infinite=True), "E", "Width of a cluster's locality term.")
    delta: float | None = declared(real(0, low_allowed=True), "D", "Discard below this density; 0 keeps all.")
    clusters: int | None = declared(whole(1, 2000), "K", "Number of textons.")
    components: int | None = declared(whole(0, 500), "N", "Principal components of each texton.")
    eigenfunctions: int | None = declared(whole(1, 2000), "L", "Number of eigenfunctions.")
    min_eigenvalue: float | None = declared(real(0, 1), "T", "Keep the eigenfunctions with an eigenvalue above T.")
    normalize: bool = declared(switch, "", "Compare patches free of contrast: divided by their norm.", False)
    reference_fraction: float | None = declared(real(0, 1), "F", "Learn on a seeded sample of this share.")
    dimensions: int | None = declared(whole(1, 1000), "N", "Coordinates kept; 2 by default.")
    project: int | None = declared(whole(0, 100_000), "N", "Project at random to N dimensions first; 0: do not.")
    stuck_lines: str = _choice(
        "auto|repair|keep", "Rows or columns of one value; auto repairs thin ones that lie along the marked stripes."
    )
    trust_mark: bool = declared(switch, "", "Take what is like the mark even if that seems to hold no pattern.", False)
    nodata: tuple[float, ...] = declared(_values, "V", "This value is no data, whatever the file says; repeatable.", ())
    range: tuple[float, float] | None = declared(
        _range, "LO,HI", "The values that map to 0 and 1; by default the image's extremes, or the model's."
    )
    seed: int = declared(whole(0, 2**32 - 1), "N", "Seed of everything random.", 0)


OPTIONS: dict[str, Option] = {item.name: item.metadata["option"] for item in fields(Settings)}

_KERNEL = "literal patch epsilon normalize"
_GUARDS = "stuck_lines trust_mark"
_FILTER = f"{_KERNEL} delta"
COMMANDS: dict[str, tuple[str, ...]] = {
    command: (*names.split(), "nodata", "range", "seed")
    for command, names in {
        "separate": f"kind strength period mixing follow level depth fixed {_GUARDS}",
        "nlf": f"{_FILTER} features {_GUARDS}",
        "pnlf": f"{_FILTER} eta clusters components {_GUARDS}",
        "diffuse": f"{_FILTER} features kernel eigenfunctions min_eigenvalue eta clusters components {_GUARDS}",
        "embed": f"{_KERNEL} features dimensions min_eigenvalue reference_fraction project",
        "nlmeans": "literal refine patch window depth sigma epsilon",
        "smooth": "method patch window sigma epsilon",
    }.items()
}
"""The options that each command takes, in the order of its help."""

OF_THE_IMAGE = ("nodata", "range")
"""These describe the image at hand, so a saved model neither fixes them nor brings its own."""

_FILTER_MAPS = ("score", "support", "preview")
EXTRAS: dict[str, tuple[str, ...]] = {
    "separate": (*_FILTER_MAPS, "textons"),
    "nlf": (*_FILTER_MAPS, "textons"),
    "pnlf": (*_FILTER_MAPS, "textons"),
    "diffuse": (*_FILTER_MAPS, "textons", "eigenfunctions"),
    "embed": ("score", "support", "preview", "eigenfunctions"),
    "nlmeans": ("preview",),
    "smooth": ("preview",),
}
"""What `--save` can add for each command."""


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def checked(command: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The canonical values of the method options that were given. None means not given."""
    for name in given:
        if name not in COMMANDS[command]:
            raise UsageError(f"{command} has no option {name!r}; it takes {', '.join(COMMANDS[command])}")
    return {name: OPTIONS[name].value(name, value) for name, value in given.items() if value is not None}


def parameters(command: str, settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in COMMANDS[command]}
