"""The files that the page's buttons write. None that it did not load or write itself is replaced unasked."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from refsep.files import atomic

Writer = Callable[[Path], None]


class Saving:
    def __init__(self) -> None:
        self._ours: set[tuple[Path, Path, str]] = set()
        """Each file, the image that it is of, and its hash."""

    def claim(self, path: Path, image: Path) -> None:
        self._ours.add((path.resolve(), image, atomic.sha256(path)))

    def _is_ours(self, path: Path, image: Path) -> bool:
        return path.is_file() and (path.resolve(), image, atomic.sha256(path)) in self._ours

    def save(self, files: dict[str, tuple[Path, Writer | None]], image: Path, confirmed: bool) -> dict[str, Any]:
        """By the flags that read them. One without a writer is no longer wanted, and goes only if it is ours."""
        others = {flag for flag, (path, _) in files.items() if path.exists() and not self._is_ours(path, image)}
        if not confirmed and (
            asked := [str(path) for flag, (path, write) in files.items() if write and flag in others]
        ):
            return {"replaces": asked}
        saved, notes = {}, []
        for flag, (path, write) in files.items():
            if write:
                write(path)
                self.claim(path, image)
                saved[flag] = str(path)
            elif flag in others:
                notes.append(f"Left {path} as it is; it is no part of this mark")
            elif path.exists():
                path.unlink()
                notes.append(f"Removed {path}, as its shapes are gone")
        return {"saved": saved, "notes": notes}
