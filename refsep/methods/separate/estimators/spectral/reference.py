"""The reference: all that is measured of the marked pattern for the cascade, and for the transforms around it."""

from dataclasses import dataclass, field

import numpy as np

from refsep.engine import soundness
from refsep.methods.separate.signal.power_spectra import SIDE, SIZES, PowerSpectra
from refsep.methods.separate.transforms.chroma import AllChannels, ChromaOnly, ColourSpace
from refsep.methods.separate.transforms.colour_wiener_filter import AnyColour, ColourFilter
from refsep.methods.separate.transforms.keep_sample import NoProtection, Protection
from refsep.methods.shared.outliers import Limits
from refsep.threads import even_spans

MOST_CHANNELS = 4


def channel_blocks(channels: int) -> list[slice]:
    """The channels that share the cascade's gains. A cube's bands go in blocks of up to `MOST_CHANNELS`."""
    return even_spans(channels, MOST_CHANNELS)


@dataclass(frozen=True)
class Reference:
    spectra: PowerSpectra
    """Each of its arrays has a first axis for the blocks of channels."""
    active: np.ndarray
    """For each block: whether the mark holds any detail there, so that the cascade is to run on it."""
    stride: int
    """Of the polyphase decomposition that the spectra were measured in."""
    contrast: float
    """The root mean square of the mark's detail."""
    limits: Limits | None = None
    """What counts as an outlier. A model of schema 1 does not say."""
    colour_space: ColourSpace = field(default_factory=AllChannels)
    colours: ColourFilter | AnyColour = field(default_factory=AnyColour)
    """The pattern's colours in that space."""
    protection: Protection | NoProtection = field(default_factory=NoProtection)

    def check(self, channels: int) -> None:
        spectra, blocks, half = self.spectra, len(channel_blocks(channels)), (SIDE // 2 + 1, SIDE)
        soundness.sized("edge_suppressed", spectra.edge_suppressed, blocks, len(SIZES), *half, most=120)
        soundness.sized("plain", spectra.plain, blocks, len(SIZES), *half, most=120)
        soundness.sized("background", spectra.background, blocks, *half, most=120)
        soundness.sized("area", spectra.area, blocks)
        soundness.sized("active", self.active, blocks, kind="b")
        soundness.within(0, area=float(spectra.area.min()), contrast=self.contrast)
        soundness.within(1, 1000, stride=self.stride)
        if self.limits:
            soundness.within(1e-20, 1e15, threshold=self.limits.threshold, roughness=self.limits.roughness)
        if isinstance(self.colour_space, ChromaOnly):
            soundness.sized("from_chroma", self.colour_space.from_chroma, channels, channels, most=1e6)
        if isinstance(self.colours, ColourFilter):
            soundness.sized("colour_moments", self.colours.colour_moments, channels + 1, channels)
        if isinstance(self.protection, Protection):
            soundness.sized("protected", self.protection.protected, blocks, len(SIZES), *half, most=120)
