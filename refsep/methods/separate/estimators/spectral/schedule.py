"""The cascade's stages in their order: the size of each one's windows, its guide image, and where its windows lie."""

from dataclasses import dataclass

from refsep.methods.separate.estimators.spectral.guide_images import Laplacian, Shading


@dataclass(frozen=True)
class Step:
    size: int
    """The side of the stage's windows."""
    guide: Laplacian | Shading | None = None
    """What it sees in place of the memory."""


STEPS = (
    Step(32),
    Step(64),
    Step(16, Laplacian(edge=1.0)),
    Step(128),
    Step(8),
    Step(32, Shading()),
    Step(16, Laplacian(edge=0.6)),
    Step(64),
    Step(8),
    Step(32, Laplacian(edge=0.35)),
    Step(64, Shading()),
    Step(16),
)
EARLY_EXIT = 8
"""The stages were fitted to give a result after so many too. It is about 0.7 dB worse, and will do to find edges."""


def overhang(index: int, corner: tuple[int, int]) -> tuple[int, int]:
    """How far a stage's windows start before a tile that has this corner.

    They are anchored to the whole image, so that tiles agree, and lie across the last ones of their size.
    """
    half = STEPS[index].size // 2
    turn = sum(step.size == 2 * half for step in STEPS[:index])
    return (corner[0] + turn * (half // 2)) % half, (corner[1] + turn * (half // 2 + 1)) % half
