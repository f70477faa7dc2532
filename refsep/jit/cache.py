"""Object code on disk. Each file starts with the hash of the rest, so that a damaged one is never run."""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path


def _folders() -> list[Path]:
    """Where the cache may be, best first. No shared temporary folder is one: its code would be run."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "refsep"]
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    folders = [Path(__file__).with_name("__pycache__"), Path(os.path.expanduser(user)) / "refsep"]
    return [folder for folder in folders if folder.is_absolute()]


def read(name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return stored[32:]
    return None


def write(name: str, code: bytes) -> None:
    """Into the first folder that takes it, if any does."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                Path(scratch, name).write_bytes(hashlib.sha256(code).digest() + code)
                os.replace(Path(scratch, name), folder / name)
            return
