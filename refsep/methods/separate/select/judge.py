"""A verdict on a result: the scorer is shown what was measured of it, what made it, and what its mark was like."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from refsep.methods.separate.estimators.interface import Assessment
from refsep.methods.separate.estimators.sinusoids.demodulation import SinusoidFit
from refsep.methods.separate.estimators.spectral.render import SteeredCascadeFit
from refsep.methods.separate.estimators.stripes.profiles import StripeFit
from refsep.methods.separate.rendering.fitted_plane import FittedPlane
from refsep.methods.separate.select import result_measures, scorer, surroundings
from refsep.methods.separate.select.regions import Region
from refsep.methods.separate.select.result_measures import Measures
from refsep.methods.separate.select.scorer import Verdict
from refsep.methods.separate.signal.octaves import BANDS
from refsep.methods.separate.transforms.logarithm import LOG_SCALE
from refsep.options import KINDS, Settings

OF_MARK = 2 + 2 * BANDS + result_measures.COUNT + surroundings.COUNT
"""The length of `mark_measures`."""
KIND = slice(start := result_measures.COUNT + 16, start + len(KINDS))
"""Where the inputs say which `--kind` was given."""
AUTO = KIND.stop + OF_MARK + 2 + surroundings.AUTO
"""Where they say that nobody chose the mark."""
OF_ITS_KIND = (1.5, 3.5)
"""Over this range of the scorer's confidence under a `--kind`, a result comes to be allowed."""
LEAST = (1.0, 1.4)
"""The dB that a result must earn to be taken at all: if it was asked for, and if not."""


class Case(NamedTuple):
    """A result, ready to be scored."""

    inputs: np.ndarray
    regions: Sequence[Region]
    by_octave: bool
    energy: float
    """The mean square of what it takes, on the grey scale."""
    coarser: int = 0
    """As in `Measures`."""
    assessment: Assessment | None = None
    recognised: float = 0.0
    """How far a U-Net has recognised the mark as of the `--kind` that was named, from 0 to 1."""


Judge = Callable[[Case], Verdict]


def by_scorer(case: Case) -> Verdict:
    if case.assessment:
        return _as_assessed(case.assessment)
    verdict = scored(with_contrasts(case.inputs), case.by_octave, not case.energy, recognised=case.recognised)
    return verdict._replace(shares=verdict.shares[(np.arange(BANDS) - case.coarser).clip(0)])


def _as_assessed(own: Assessment) -> Verdict:
    gain, promises = max(scorer.faded(own.gain, own.share), 0.1) * bool(own.share), dict.fromkeys(scorer.PROMISES, 0.0)
    # Half of the error is taken to be pattern that stayed, and half to be picture.
    error = 10 ** (-gain / 10) / 2
    return Verdict(np.full(BANDS, own.share), gain, own.merit, own.evidence, error**0.5, error, promises)


def scored(
    inputs: np.ndarray, by_octave: bool, empty: bool, network: scorer.Network | None = None, recognised: float = 0.0
) -> Verdict:
    """Whoever names a kind vouches for a pattern as a mark does. So a result is scored as if it were marked, and the
    scorer is asked apart whether it may be of that kind. It sees no shapes, so it yields to a U-Net that does."""
    if not inputs[KIND].any():
        return scorer.score(inputs, by_octave, empty, network, least=LEAST[is_unasked(inputs)])
    marked, out = inputs.copy(), (network or scorer.shipped()[0]).outputs(inputs)
    marked[KIND] = marked[AUTO] = 0
    allowed = np.interp(out["evidence"][0] + scorer.DECIBELS * out["gain"][0], OF_ITS_KIND, (0, 1))
    return scorer.score(marked, by_octave, empty, network, max(float(allowed), recognised), LEAST[0])


def is_unasked(inputs: np.ndarray) -> bool:
    """The mark was placed by `--auto`, with no `--kind`."""
    return bool(inputs[AUTO] and not inputs[KIND].any())


def binning(stride: int) -> int:
    return max(1, stride // 2)


def mark_measures(around: Measures, marked: Measures, of_surroundings: np.ndarray) -> np.ndarray:
    """What a model keeps for the scorer: the result around the mark and within it, and the mark's `surroundings`."""
    energies = np.log(np.add([around.energy, marked.energy], 1e-20))
    return np.concatenate([energies, around.ratios[: 2 * BANDS], marked.ratios, of_surroundings], dtype="f4")


def case(
    fitted: FittedPlane,
    settings: Settings,
    shape: tuple[int, int],
    regions: Sequence[Region],
    measures: Measures,
    of_mark: np.ndarray | None,
) -> Case:
    """The components were fitted to so many rows and columns. A model of an earlier release has nothing `of_mark`."""
    sizes = np.log([*sorted(shape), settings.period or 8, len(regions[0].pattern), len(regions)])
    known = np.mean([np.count_nonzero(region.known) / region.known.size for region in regions])
    told = [settings.kind == kind for kind in KINDS]
    parts = measures.ratios, _makers(fitted, settings), sizes, [known], told, _beside_the_mark(measures, of_mark)
    # A gain takes the light times its size, which is the logarithm over its scale.
    units = [1 if each.light is None else np.mean(each.light[:, ::4, ::4] ** 2) / LOG_SCALE**2 for each in regions]
    by_octave = all(each.by_octave for each in fitted.components)
    own = next((each.assessment for each in fitted.components), None)
    energy = measures.energy * float(np.mean(units))
    return Case(np.concatenate(parts, dtype="f4"), regions, by_octave, energy, measures.coarser, own)


def with_contrasts(inputs: np.ndarray) -> np.ndarray:
    """(..., inputs), followed by what follows from the measures of the result and of its mark."""
    marked = inputs[..., -result_measures.COUNT - surroundings.COUNT : -surroundings.COUNT]
    more = (result_measures.beside_the_input(each) for each in (inputs[..., : result_measures.COUNT], marked))
    return np.concatenate([inputs, *more], -1)


def _makers(fitted: FittedPlane, settings: Settings) -> list[float]:
    """Which estimators made a result. Any that the scorer has not met is shown as sinusoids are."""
    lines = [each.grid.geometry for each in fitted.components if isinstance(each, StripeFit)]
    waves = [each.credible for each in fitted.components if isinstance(each, SinusoidFit)]
    credible = np.concatenate([*waves, np.zeros(0)])
    others = bool(fitted.components) and not (lines or fitted.filters or settings.fixed)
    return [
        len(lines),
        any(each.axis is not None for each in lines),
        any(each.rings for each in lines),
        bool(waves) or others,
        np.log1p(credible.sum()),
        credible.max(initial=0) if waves else others,
        bool(fitted.filters),
        any(isinstance(each, SteeredCascadeFit) for each in fitted.components),
        settings.fixed,
        settings.follow,
    ]


def _beside_the_mark(measures: Measures, of_mark: np.ndarray | None) -> np.ndarray:
    """The mark's measures, with its energies as ratios to this result's. Those show another image, or a fainter one."""
    if of_mark is None or len(of_mark) != OF_MARK:
        return np.zeros(OF_MARK + 2)
    own = np.r_[[np.log(measures.energy + 1e-20)] * 2, measures.ratios[: 2 * BANDS]]
    changes = (own - of_mark[: len(own)]).clip(-12, 12)
    return np.concatenate([[1, np.log1p(10 * abs(changes[2:]).mean())], changes, of_mark[len(own) :]])
