"""The unrolled iteration: twelve stages, which take turns on one pattern, one memory and one residual."""

from dataclasses import dataclass

import numpy as np

from refsep import progress, threads
from refsep.methods.separate.estimators.spectral import mark_conditioning, network, stage_kernel
from refsep.methods.separate.estimators.spectral.schedule import STEPS, Step, overhang
from refsep.methods.separate.estimators.spectral.stage import Stage
from refsep.methods.separate.estimators.spectral.window_layout import Band, Frame
from refsep.methods.separate.signal.power_spectra import PowerSpectra

SMALLEST_BAND, LARGEST_BAND = 2**14, 2**18
"""In pixels. A smaller one is not worth a thread, and a larger one takes memory for nothing."""


@dataclass(frozen=True)
class Plan:
    """The cascade, made ready for one mark."""

    stages: list[Stage]
    contrast: float


def prepare(
    spectra: PowerSpectra, networks: network.Network | None = None, started: bool = False, count: int = len(STEPS)
) -> Plan:
    """Condition the fitted networks of so many stages, or some others, on a mark's power spectra."""
    networks, tables = networks or network.current().networks, mark_conditioning.tables(spectra, started)
    stages = [networks.of_stage(index).prepare(*tables[step.size]) for index, step in enumerate(STEPS[:count])]
    return Plan(stages, spectra.variance() ** 0.5 + 1e-9)


class Split:
    """An image's detail, as the stages split it. Each image is (channels, rows, cols), within the frame's border."""

    def __init__(
        self,
        values: np.ndarray,
        known: np.ndarray,
        count: int,
        bridged: np.ndarray | None = None,
        start: np.ndarray | None = None,
    ) -> None:
        """A pattern goes on through the holes that are `bridged`, though the residual is unknown there.

        The first pattern may have a `start`, which has been taken off the values already.
        """
        self.frame = frame = Frame(known)
        reach = known if bridged is None else known | bridged
        self.patterns, self.memories = frame.zeros(2, count, len(values))
        self.residual, self._guide = frame.zeros(2, len(values))
        self._given, self._taken = frame.zeros(2)
        self._given[frame.inside], self._taken[frame.inside] = reach, -known.astype("f4")
        self.residual[frame.inside] = values
        if start is not None:
            self.patterns[0][frame.inside] = start * reach

    def inputs(self, step: Step, which: int, contrast: float) -> list[np.ndarray]:
        """P, Q and R of one pattern, channel by channel."""
        pattern, second, inside = self.patterns[which], self.memories[which], self.frame.inside
        if step.guide:
            second = self._guide
            second[inside] = step.guide(pattern[inside], self.residual[inside], contrast)
        return [image for channel in zip(pattern, second, self.residual, strict=True) for image in channel]

    def correct(self, which: int, bands: list[Band], results: list[np.ndarray]) -> None:
        """P += ΔP, M += ΔM and R -= ΔP, from what the kernel gave for each band."""
        patterns, memories = self.patterns[which], self.memories[which]

        def add(index: int) -> None:
            channel, is_memory = divmod(index, 2)
            to_both = (self._given, patterns[channel]), (self._taken, self.residual[channel])
            for band, result in zip(bands, results, strict=True):
                band.add(result[index], *([(self._given, memories[channel])] if is_memory else to_both))

        if len(bands) > 1:
            threads.parallel(add, range(2 * len(patterns)))
        else:
            for index in range(2 * len(patterns)):
                add(index)


def run(
    values: np.ndarray,
    known: np.ndarray,
    corner: tuple[int, int],
    plans: list[Plan],
    bridged: np.ndarray | None = None,
    start: np.ndarray | None = None,
) -> np.ndarray:
    """(patterns, channels, rows, cols) from an image's detail. At every stage they take turns on one residual.

    With a `start`, it gives what is to be added to that.
    """
    split = Split(values, known, len(plans), bridged, start)
    before = 0 if start is None else split.patterns[split.frame.inside].copy()
    workers = min(threads.count(), known.size // SMALLEST_BAND + 1)
    parts = workers * -(-known.size // (LARGEST_BAND * workers))

    def on_bands(bands: list[Band], images: list[np.ndarray], stage: Stage) -> list[np.ndarray]:
        return threads.parallel(lambda band: stage_kernel.corrections(split.frame.windows(band, images), stage), bands)

    for index, step in enumerate(progress.each(STEPS[: len(plans[0].stages)])):
        bands = split.frame.bands(step.size, overhang(index, corner), parts)
        for which, plan in enumerate(plans):
            split.correct(which, bands, on_bands(bands, split.inputs(step, which, plan.contrast), plan.stages[index]))
    return split.patterns[split.frame.inside] - before
