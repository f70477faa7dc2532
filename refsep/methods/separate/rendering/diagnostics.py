"""What `separate` shows besides the split: the score and support maps, pictures of a model, and entries in the log."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from refsep.engine.model import Learnt
from refsep.methods.separate.estimators.spectral.estimator import SteeredCascade
from refsep.methods.separate.estimators.stripes.estimator import Stripes
from refsep.methods.separate.estimators.unet.estimator import UNet
from refsep.methods.separate.model import PatternModel
from refsep.methods.separate.signal import power_spectra, stft
from refsep.numerics.filters import blur

TAKEN_ALONE = "this pattern is taken from each plane alone"


def maps(learnt: Learnt[Any], pattern: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
    """`score` is the log of the pattern's share of the local detail, and `support` its contrast beside the mark's."""
    length, usual = learnt.settings.period or 1, learnt.state.reference.contrast**2 + 1e-20
    own, whole = blur(np.array([(part**2).mean(0) for part in (pattern, values - blur(values, length))]), length)
    return {
        "score": np.log((own + 1e-5 * usual) / (whole + 0.05 * usual)),
        "support": np.sqrt(2 * own / usual).clip(0, 1),
    }


def textons(learnt: Learnt[PatternModel]) -> np.ndarray:
    """The mark's autocorrelation, which shows one cell of the pattern, and its log power spectrum."""
    logs = learnt.state.reference.spectra.edge_suppressed[0, -1]
    lags = np.fft.irfftn(np.exp2(logs - logs.max()) * power_spectra.whitening(), (power_spectra.SIDE,) * 2, (1, 0))
    pictures = np.fft.fftshift([lags, stft.full_plane(logs)], (1, 2))
    pictures -= pictures.min((1, 2), keepdims=True)
    return (pictures / (pictures.max((1, 2), keepdims=True) + 1e-30))[:, None]


def findings(patterns: Sequence[Learnt[PatternModel]], planes: Mapping[int, dict[str, Any]]) -> dict[str, Any]:
    """The entries of every candidate that is removed, each with its label. Two lists are there even if empty."""
    entries: dict[str, list[dict[str, Any]]] = {"lines": [], "waves": []}
    for learnt in patterns:
        for candidate in learnt.state.candidates if learnt.present else ():
            for name, own in candidate.findings().items():
                entries.setdefault(name, []).extend({"label": learnt.label} | entry for entry in own)
    return entries


def idle_options(patterns: Sequence[Learnt[PatternModel]], planes: Mapping[int, dict[str, Any]]) -> dict[str, str]:
    """Those that can have had no effect on any of the patterns that are removed, and why."""
    if not (present := [learnt for learnt in patterns if learnt.present]):
        return {}
    settings, active = present[0].settings, [each for learnt in present for each in learnt.state.active]
    lines = [family for each in active if isinstance(each, Stripes) for family in each.families]
    turns = any(isinstance(each, SteeredCascade | UNet) for each in active) or any(f.rings or f.spread for f in lines)
    idle = {}
    if settings.follow and not turns:
        idle["follow"] = "the pattern is better taken in the mark's own direction"
    if settings.level and not lines:
        idle["level"] = f"--kind {settings.kind} has no lines to level"
    if settings.depth > 1 and len(planes) > 1 and not any(facts["deep"] for facts in planes.values()):
        alone = settings.level or any(isinstance(each, UNet) for each in active)
        idle["depth"] = TAKEN_ALONE if alone else "the planes beside each one show another picture, or the same pattern"
    if not settings.fixed and not any(each.fallback or isinstance(each, UNet) for each in active):
        idle["period"] = "the pattern is whole lines or sinusoids, which are fitted at every spacing"
    return idle
