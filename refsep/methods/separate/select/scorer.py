"""The scorer: a few small perceptrons that predict how good a result is, and whose answers are averaged.

`judge` gives their inputs, and `training/scorer` fits them on generated scenes whose truth is known.
"""

import hashlib
import io
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from refsep.methods.separate.signal.octaves import BANDS

SHIPPED = Path(__file__).with_name("weights.npz")
FAMILIES = ("first axis", "second axis", "oblique lines", "rings")
STRIPES = (*FAMILIES, "second family")
WHOLE_PLANE = (*STRIPES, "sinusoids", "sinusoids after")
MOVES = (*WHOLE_PLANE, "cascade", "cascade after", "cascade, other mixing", "cascade, unsteered", "cascade, wider mark")
"""What can be tried. `moves` says what each is."""
PROMISES = (*MOVES, "follow")
LOOKS = ("rules", "halftone", "dashes")
"""It gives the log odds of each of these, so that a U-Net is run only where it may be of use."""
OUTPUTS = {
    "shares": BANDS,
    "share": 1,
    "gain": 1,
    "merit": 1,
    "evidence": 1,
    "left": 1,
    "picture": 1,
    "promises": len(PROMISES),
    "looks": len(LOOKS),
}
DECIBELS = 5.0
"""The unit of the output for the gain."""
FADE = (3.6, 5.0)
"""Over this range of its confidence, a result fades in from "remove nothing".

That is its expected gain in dB plus the log odds of a pattern. Each errs alone, and seldom both at once.
"""
SURE = (5.0, 9.0)
"""Over this range the shares grow until the largest is 1, as the estimators have shrunk their results once already."""
PART = 2.0
"""A result may be right and yet be little of the whole. So its purity in dB counts as a gain, less this."""


class Network(NamedTuple):
    """Each layer is (members, inputs + 1, outputs), with its bias as the last row."""

    first: np.ndarray
    second: np.ndarray
    third: np.ndarray

    def outputs(self, inputs: np.ndarray) -> dict[str, np.ndarray]:
        values = inputs[None, None]
        for layer in self:
            values = values @ layer[:, :-1] + layer[:, -1:]
            values = values if layer is self.third else values * _logistic(values)
        return dict(zip(OUTPUTS, np.split(values.mean((0, 1)), np.cumsum([*OUTPUTS.values()])[:-1]), strict=False))


class Verdict(NamedTuple):
    shares: np.ndarray
    """How much of each octave of the result is to be taken, from 0 to 1."""
    gain: float
    """The dB by which that is expected to bring the image nearer the clean picture."""
    merit: float
    """Of two results on one image, that with the higher is expected to gain so many dB more. Alone it means nothing."""
    evidence: float
    """The log odds that the image holds the pattern."""
    pattern_left: float
    """The share of the pattern's amplitude that the result would leave, were it not shrunk."""
    picture_taken: float
    """The share of its energy that is picture, likewise."""
    promises: dict[str, float]
    """The dB by which each of `PROMISES` is expected to better it."""
    undoubted: np.ndarray = np.ones(BANDS)
    """The shares, were it certain that there is something to gain."""
    looks: Mapping[str, float] = {}
    """The log odds of each of `LOOKS`."""

    def believed(self) -> "Verdict":
        return self._replace(shares=self.undoubted.clip(0.1), gain=max(self.gain, 0.1))

    @property
    def takes(self) -> bool:
        return bool(self.shares.any())


def _logistic(values: np.ndarray) -> np.ndarray:
    return np.asarray(0.5 + 0.5 * np.tanh(values / 2))


def faded(gain: float, share: float) -> float:
    """What a share of a result gains. Its error is taken to be orthogonal to it, as that of a least-squares fit is."""
    error = 10 ** (-gain / 10)
    return min(gain, float(-10 * np.log10(error + (1 - share) ** 2 * (1 - error)))) if gain > 0 else gain


def score(
    inputs: np.ndarray,
    by_octave: bool,
    empty: bool,
    network: Network | None = None,
    allowed: float = 1.0,
    least: float = 1.0,
) -> Verdict:
    """Unless a result can be shrunk `by_octave`, all its shares are the same. One that is `empty` gains nothing."""
    out = (network or shipped()[0]).outputs(inputs)
    gain = 0.0 if empty else DECIBELS * float(out["gain"][0])
    left, picture = (float(_logistic(out[name])[0]) for name in ("left", "picture"))
    earned = max(gain, -10 * np.log10(picture + 1e-6) - PART)
    # However sure the pattern is, a result that gains next to nothing is not taken.
    belief = np.interp(confidence := earned + out["evidence"][0], FADE, (0, 1)) * np.clip(earned - least, 0, 1)
    belief *= allowed * (not empty)
    undoubted = (out["shares"] if by_octave else out["share"].repeat(BANDS)).clip(0, 1)
    shares = undoubted * belief / max(undoubted.max(), 0.1) ** np.interp(confidence, SURE, (0, 1))
    promises = dict(zip(PROMISES, np.exp(out["promises"].clip(max=4)).tolist(), strict=True))
    return Verdict(
        shares,
        max(faded(gain, allowed), 0.1) if shares.any() else min(gain, 0.0),
        DECIBELS * float(out["merit"][0]),
        float(out["evidence"][0]),
        left,
        picture,
        promises,
        undoubted,
        dict(zip(LOOKS, out["looks"].tolist(), strict=True)),
    )


def decode(data: bytes) -> Network:
    with np.load(io.BytesIO(data)) as stored:
        return Network(*(stored[name] for name in Network._fields))


@cache
def shipped() -> tuple[Network, str]:
    """The shipped weights, and the SHA-256 of their file."""
    data = SHIPPED.read_bytes()
    return decode(data), hashlib.sha256(data).hexdigest()
