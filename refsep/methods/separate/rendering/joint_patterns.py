"""Which of several patterns the cascade can estimate jointly, by taking turns on one residual."""

from collections.abc import Sequence

import numpy as np

from refsep.engine.model import Learnt
from refsep.methods.separate.estimators.spectral.estimator import Cascade
from refsep.methods.separate.model import FixedPatternModel, PatternModel
from refsep.methods.separate.signal.power_spectra import whitening
from refsep.methods.separate.transforms.chroma import AllChannels

MOST = 3
"""The cascade was fitted on one pattern at a time, and diverges if many take turns."""
ALIKE = 0.6
"""It diverges too on patterns whose whitened spectra have a higher cosine than this."""


def split(patterns: Sequence[Learnt[PatternModel]]) -> list[list[int]]:
    """The indices of each group's members. A pattern that can join no group has one of its own."""
    references = [learnt.state.reference for learnt in patterns]
    spectra = [np.exp2(each.spectra.edge_suppressed[0, 2].astype("f8")) * whitening() for each in references]
    spectra = [spectrum / np.linalg.norm(spectrum) for spectrum in spectra]

    def compatible(j: int, k: int) -> bool:
        alike = references[j].stride == references[k].stride and (spectra[j] * spectra[k]).sum() > ALIKE
        one_mixing = len({patterns[i].state.domain_under(patterns[i].settings) for i in (j, k)}) == 1
        return _is_plain_cascade(patterns[j]) and _is_plain_cascade(patterns[k]) and one_mixing and not alike

    groups: list[list[int]] = []
    for k in range(len(patterns)):
        if group := next((g for g in groups if len(g) < MOST and all(compatible(j, k) for j in g)), None):
            group.append(k)
        else:
            groups.append([k])
    return groups


def _is_plain_cascade(learnt: Learnt[PatternModel]) -> bool:
    """Whether it is the cascade alone, in all the channels of one plane."""
    model = learnt.state
    alone = [type(candidate) for candidate in model.candidates] == [Cascade] and not isinstance(
        model, FixedPatternModel
    )
    return (
        learnt.present
        and alone
        and isinstance(model.reference.colour_space, AllChannels)
        and learnt.settings.depth == 1
    )
