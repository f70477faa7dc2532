"""What goes wrong while a file is read, as one line."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from refsep.errors import RefsepError

_LACKING = re.compile(r"unsupported|not (yet )?(supported|implemented)|not a known|not available|requires the", re.I)
_BROKEN = re.compile(
    r"truncat|corrupt|checksum|\bcrc\b|end of (file|data|stream)|too (short|small)|broken"
    r"|not enough data|could not read bytes|less than expected|requires a buffer",
    re.IGNORECASE,
)


def unsupported(what: str, way_out: str = "export it as TIFF from the program that made it") -> RefsepError:
    return RefsepError(f"{what} is not supported: {way_out}")


def cut_short(evidence: str) -> RefsepError:
    return RefsepError(f"it is cut short ({evidence}): copy or export it again")


@contextmanager
def reading(what: str = "it", ours: bool = False) -> Iterator[None]:
    """Turn whatever a library raises into one line.

    A file is called damaged only where the library says so, or where it is `ours`, of which we read every kind.
    """
    try:
        yield
    except (RefsepError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise RefsepError(f"{what} cannot be opened: {(error.strerror or 'no such file').lower()}") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        if not ours and (isinstance(error, NotImplementedError | ImportError) or _LACKING.search(cause)):
            said = f"uses what is not supported ({cause}): export it without that, or in another format"
        elif ours or isinstance(error, EOFError | zlib.error | zipfile.BadZipFile) or _BROKEN.search(cause):
            said = f"is damaged or cut short ({cause}): copy or export it again"
        else:
            said = f"cannot be read ({cause}): if another program opens it, save it from there; else copy it again"
        raise RefsepError(f"{what} {said}") from error
