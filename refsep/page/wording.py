"""The command's messages, in the words of the page's own controls."""

import re
from typing import Any

_CONTROLS: dict[str, Any] = {
    r"look at --save preview": "look at the views",
    r", or add --trust-mark": "",
    r", as with `refsep mark`": "",
    r"give that to --keep-box|give it to --keep-box": "draw What to keep on that",
    r"--keep-box(?= \d)|a --keep-polygon": "the shape to keep",
    r"--within-box(?= \d)|a --within-polygon": "the region",
    r"--keep-box|--keep": "What to keep",
    r"add --box X,Y,W,H": "draw a box",
    r"--box(?= \d)": "the box",
    r"a --polygon": "a polygon",
    r"give --kind": "choose its Kind",
    r"--(kind|follow|depth|fixed|strength)\b": lambda match: match[1].capitalize(),
    r"--level": "Flat ground",
    r"(?<!\S)(--[a-z-]+(?: [-\w.,]*\d\b)?)": r"\1 (on the command line)",
}


def reworded(message: str) -> str:
    for flags, words in _CONTROLS.items():
        message = re.sub(flags, words, message)
    first = message.partition(" ")[0]
    # A file's name keeps its case.
    return message[:1].upper() + message[1:] if first.isalpha() else message
