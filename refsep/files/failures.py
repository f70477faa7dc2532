"""What goes wrong while a file is read, as one line."""

from collections.abc import Iterator
from contextlib import contextmanager

from refsep.errors import RefsepError


@contextmanager
def reading(what: str = "it") -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one line."""
    try:
        yield
    except (RefsepError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise RefsepError(f"{what} cannot be opened: {(error.strerror or 'no such file').lower()}") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise RefsepError(f"{what} is damaged or cut short ({cause}): copy or export it again") from error
