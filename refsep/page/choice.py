"""What is on screen, as a request and as the shell command that repeats it."""

import os
import re
import subprocess
from dataclasses import dataclass
from typing import Any

from refsep.errors import UsageError
from refsep.options import COMMANDS, flag
from refsep.request import Request, request, run_options

METHODS = {
    "separate": "The best separation, also where patterns cross.",
    "nlf": "The paper's non-local filter: it averages the marked patches that a patch is like.",
    "pnlf": "The paper's projected filter: it keeps what the marked patches' main directions explain.",
    "diffuse": "The paper's graph filter: it keeps what the first eigenfunctions of the patches' graph explain.",
}
SHAPES = tuple(f"{role}{kind}" for role in ("", "keep_", "within_") for kind in ("box", "polygon"))
FROM_THE_PAGE = (*SHAPES, "plane", "strength", "follow", "kind", "level", "depth", "fixed", "no_flat", "dark")
"""The page can name no file."""
_USUAL = {"plane": 0, "strength": 1, "depth": 1, "output": "refsep-out"}


def combined(method: str, sent: Any, fixed: dict[str, Any]) -> dict[str, Any]:
    """The page's options, and those that `refsep mark` was given, as far as the method has them."""
    if not isinstance(sent, dict):
        raise UsageError("send the options as an object")
    if unknown := set(sent) - set(FROM_THE_PAGE):
        raise UsageError(f"the page has no option {min(unknown)!r}")
    if type(sent.get("dark")) not in (int, float, type(None)):
        raise UsageError("the page's dark must be a number")
    lacking = ("flat", "dark") if sent.get("no_flat") else ()
    own = {
        name: value
        for name, value in fixed.items()
        if name in (*run_options(method), *COMMANDS[method]) and name not in lacking
    }
    return {
        name: value
        for name, value in (sent | own).items()
        if value not in ([], _USUAL.get(name)) and value is not False and value is not None
    }


@dataclass(frozen=True)
class Choice:
    names: tuple[str, ...]
    """The files or the folder that it runs on."""
    request: Request

    @classmethod
    def of(cls, sent: Any, names: tuple[str, ...], fixed: dict[str, Any]) -> "Choice":
        if not isinstance(sent, dict) or not isinstance(method := sent.get("method"), str) or method not in METHODS:
            raise UsageError(f"send the options, and one method of {', '.join(METHODS)}")
        return cls(names, request(method, combined(method, sent.get("options"), fixed)))

    @property
    def lesson(self) -> str:
        """It is the same for two choices that learn the same model."""
        return repr(
            (self.request.command, sorted(item for item in self.request.given.items() if item[0] != "strength"))
        )

    def words(self) -> list[str]:
        arguments = [
            "refsep",
            self.request.command,
            *(os.path.join(".", n) if n.startswith("-") else n for n in self.names),
        ]
        for option, value in self.request.given.items():
            spelt = "-o" if option == "output" else flag(option)
            for each in value if isinstance(value, tuple) else [value]:
                arguments += [spelt] if each is True else [spelt, _typed(each)]
        return arguments

    def command(self) -> str:
        return subprocess.list2cmdline(self.words()) if os.name == "nt" else " ".join(map(quoted, self.words()))


def _typed(value: Any) -> str:
    if isinstance(value, tuple):
        return (" " if isinstance(value[0], tuple) else ",").join(map(_typed, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def quoted(word: str) -> str:
    """As bash, zsh and fish all read it. What could not be shown or copied is spelt out byte by byte."""
    if re.fullmatch(r"[A-Za-z0-9_./,:+-]+", word):
        return word
    if word.isprintable():
        # Within quotes fish reads a backslash otherwise than the rest do.
        return (
            "".join("\\" + part if part in ("'", "\\") else f"'{part}'" for part in re.findall(r"[^'\\]+|.", word))
            or "''"
        )
    spelt = re.sub(rb"[^A-Za-z0-9_./ ]", lambda byte: b"\\%03o" % byte[0][0], os.fsencode(word.rstrip("\n"))).decode()
    return f"\"$(printf '{spelt}')\"" + "'\n'" * (len(word) - len(word.rstrip("\n")))
