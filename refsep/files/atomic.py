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


def require_writable(folder: Path) -> None:
    """Raises what writing there would, and leaves no trace. The folder need not be there yet."""
    nearest = next((place for place in (folder, *folder.absolute().parents) if os.path.lexists(place)), folder)
    probe = temporary(nearest / "probe")
    probe.touch()
    probe.unlink()


def _lives(process: int) -> bool:
    """One that has ended does not, though its parent has yet to collect it."""
    with suppress(OSError, IndexError):
        return Path(f"/proc/{process}/stat").read_bytes().rpartition(b") ")[2][0] not in b"ZX"
    try:
        os.kill(process, 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def sweep(folder: Path) -> None:
    """Remove the drafts of this machine's processes that were killed."""
    with suppress(OSError):
        for draft in folder.glob(f"{_PREFIX}*.part") if os.name == "posix" else ():
            with suppress(ValueError, OverflowError):
                if not _lives(int(draft.name.removeprefix(_PREFIX).partition("-")[0])):
                    remove(draft)


def sha256(*paths: Path) -> str:
    """Of the files' bytes in turn. A folder stands for the files in it, in order of name."""
    digest = hashlib.sha256()
    for path in paths:
        for file in sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]:
            with open(file, "rb") as stream:
                while block := stream.read(2**20):
                    digest.update(block)
    return digest.hexdigest()
