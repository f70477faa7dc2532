"""Whether a job fits in memory, and what would help if it does not."""

from collections.abc import Iterator
from contextlib import contextmanager

from refsep.batch.outcome import is_lack_of_memory
from refsep.engine.tiles import Canvas
from refsep.errors import RefsepError
from refsep.files import limits
from refsep.options import COMMANDS, flag
from refsep.request import Request

LEAST_TILE = 16


def _size(canvas: Canvas, side: tuple[int, ...], margin: tuple[int, int], patterns: int) -> int:
    """Every method holds at least eight float32 copies of a tile, and two more for each further pattern."""
    return 4 * (side[0] + 2 * margin[0]) * (side[1] + 2 * margin[1]) * canvas.channels * (6 + 2 * patterns)


def way_out(request: Request, canvas: Canvas, margin: tuple[int, int], patterns: int = 1) -> str:
    """A smaller tile is advised only if it would be much smaller with its margin, and would fit."""
    now, least = (_size(canvas, side, margin, patterns) for side in (canvas.boxes(margin)[0][2:], (LEAST_TILE,) * 2))
    if least < min(now / 2, limits.available_memory()):
        return "give a smaller --tile"
    widening = [flag(name) for name in ("patch", "window", "period") if name in COMMANDS[request.command]]
    return f"{'learn the model with' if request.model else 'give'} a smaller {' or '.join(widening)}"


def require(request: Request, canvas: Canvas, margin: tuple[int, int] = (0, 0), patterns: int = 1) -> None:
    size = _size(canvas, canvas.boxes(margin)[0][2:], margin, patterns)
    limits.require_memory(size, "one tile of it", way_out(request, canvas, margin, patterns))


@contextmanager
def lacking(advice: str) -> Iterator[None]:
    """For memory that runs out all the same."""
    try:
        yield
    except (MemoryError, OSError) as error:
        if not is_lack_of_memory(error):
            raise
        raise RefsepError(f"it does not fit in memory: {advice}") from error
