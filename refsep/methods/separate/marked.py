"""What `separate` knows of one pattern. The fields' names are a stored format."""

from dataclasses import dataclass, field

import numpy as np

from refsep.engine.flattening import TRANSIENT
from refsep.methods.separate import tracking
from refsep.methods.separate.far import discovery
from refsep.methods.separate.far.surface import Layer
from refsep.methods.separate.signature import Signature
from refsep.methods.shared.taming import Limits

MOST_CHANNELS = 4
"""That share their gains. A cube's bands go in groups of this many."""


@dataclass(frozen=True)
class Marked:
    """What `separate` learns of one pattern."""

    signatures: Signature
    """Each of its arrays has a first axis for the groups of channels."""
    patterned: np.ndarray
    """For each group: whether the mark holds a pattern there at all."""
    spacing: int
    contrast: float
    """The root mean square of the mark's detail."""
    limits: Limits | None = None
    hues: np.ndarray | None = None
    """The colours of a pattern in two to four channels, as `hues.measured` gives them."""
    kept: np.ndarray | None = None
    """For each group: the log spectra of what must stay."""
    lift: np.ndarray | None = None
    """If the cascade is shown only the hue: what `hues.lift` gave. `hues` are then those of what it is shown."""
    far: discovery.Far | None = None
    template: np.ndarray | None = None
    """What `--follow` looks for."""
    marked_contrast: float | None = None
    """Of the windows that it was measured on."""
    layers: tuple[Layer, ...] = field(default=(), metadata=TRANSIENT)
    """The lines and waves of the plane at hand."""
    track: tracking.Track | None = field(default=None, metadata=TRANSIENT)

    @property
    def cascades(self) -> bool:
        return self.far is None or not self.far.sufficient
