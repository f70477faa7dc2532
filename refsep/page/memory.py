"""The page's work, kept as it changes in the user's folder for state, so that a reload or a restart finds it."""

import hashlib
import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from refsep.files import atomic, text

FORMAT, SCHEMA = "refsep-page", 1


def _folder() -> Path:
    with suppress(OSError, RuntimeError):
        home = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".local/state"
        (folder := Path(home, "refsep/marks")).mkdir(0o700, parents=True, exist_ok=True)
        atomic.require_writable(folder)
        return folder
    return Path(tempfile.mkdtemp(prefix="refsep-"))


class Memory:
    def __init__(self, names: tuple[str, ...], reading: dict[str, Any]) -> None:
        """It is the same for the same files, read in the same way."""
        self.key = hashlib.sha256(
            ascii(([*map(os.path.realpath, names)], sorted(reading.items()))).encode()
        ).hexdigest()[:16]
        self.folder, self.work = _folder(), None
        self.lasts = self.folder.name == "marks"
        with suppress(OSError, ValueError, LookupError, TypeError):
            stored = text.parse_json(text.read_text(self.folder / f"{self.key}.json"))
            self.work = stored["work"] if (stored["format"], stored["schema"]) == (FORMAT, SCHEMA) else None

    def keep(self, work: Any) -> None:
        """The page's own scripts say what that holds."""
        self.work = work
        with atomic.replacing(self.folder / f"{self.key}.json") as draft:
            draft.write_text(json.dumps({"format": FORMAT, "schema": SCHEMA, "work": work}), "ascii")
