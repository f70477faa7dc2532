"""Files that appear whole or not at all: each is written under a hidden name beside its place, then renamed."""

import hashlib
import os
import platform
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX = f".refsep-{hashlib.sha256(platform.node().encode()).hexdigest()[:8]}-"


def temporary(path: Path) -> Path:
    """It names this machine and process, so that a later run can tell whether it was abandoned."""
    return path.with_name(f"{_PREFIX}{os.getpid()}-{os.urandom(6).hex()}.part")


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def publish(draft: Path, path: Path) -> None:
    if draft.is_dir() and path.exists():
        # No rename replaces a folder, so the old one steps aside first.
        old = temporary(path)
        os.replace(path, old)
        os.replace(draft, path)
        remove(old)
    else:
        os.replace(draft, path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = temporary(path)
    try:
        yield draft
        publish(draft, path)
    finally:
        remove(draft)


def sweep(folder: Path) -> None:
    """Remove the drafts of this machine's processes that were killed."""
    for draft in folder.glob(f"{_PREFIX}*.part") if os.name == "posix" else ():
        try:
            os.kill(int(draft.name.removeprefix(_PREFIX).partition("-")[0]), 0)
        except ProcessLookupError:
            remove(draft)
        except (OSError, ValueError):
            continue


def sha256(*paths: Path) -> str:
    """Of the files' bytes in turn. A folder stands for the files in it, in order of name."""
    digest = hashlib.sha256()
    for path in paths:
        for file in sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]:
            with open(file, "rb") as stream:
                while block := stream.read(2**20):
                    digest.update(block)
    return digest.hexdigest()
