"""What `separate` stores of one pattern. Whatever belongs to a single plane is in `fitted_plane`.

Most of a model is the cascade's `Reference`. Files have older names for some fields, which `stored_names` gives.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from refsep.engine import soundness
from refsep.engine.serialisation import Flat, flattened, rebuilt
from refsep.engine.tiles import Box
from refsep.methods.separate import stored_names
from refsep.methods.separate.estimators.interface import Candidate
from refsep.methods.separate.estimators.registry import ESTIMATORS
from refsep.methods.separate.estimators.spectral.estimator import Cascade
from refsep.methods.separate.estimators.spectral.reference import Reference
from refsep.methods.separate.estimators.unet.estimator import UNet
from refsep.methods.separate.transforms.domain import ADDS, Domain
from refsep.options import Settings


@dataclass(frozen=True)
class MarkRecord:
    """What the scorer is told of the mark, on every plane."""

    mark_measures: np.ndarray
    """As `select.judge` gives them."""
    mark_box: tuple[int, ...]
    recognised: float | None = None
    """As in `select.judge.Case`."""

    @property
    def box(self) -> Box:
        return Box(*self.mark_box)


@dataclass(frozen=True)
class PatternModel:
    """A pattern that is estimated afresh on every plane."""

    candidates: tuple[Candidate, ...]
    """Those that were taken, in the order of `ESTIMATORS`. The cascade is always among them, if only on standby."""
    sufficient: bool
    """The others cleared the mark, so the cascade runs only on a plane where one of them fails."""
    domain: Domain = field(default=ADDS, kw_only=True)
    """Whether it multiplies is stored as the option `mixing`, so `domain_under` gives the whole of it."""
    record: MarkRecord | None = field(default=None, kw_only=True)
    """None in a model of schema 1 or 2, and where the mark showed nothing."""
    first_plane: dict[bytes, Any] = field(default_factory=dict, kw_only=True, compare=False, repr=False)
    """The trial that was taken, by a hash of its plane, until `fit_plane` has used it. It is never stored."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"first_plane": {}}

    def domain_under(self, settings: Settings) -> Domain:
        return replace(self.domain, multiplies=settings.mixing == "multiply")

    @property
    def reference(self) -> Reference:
        return next(candidate.reference for candidate in self.candidates if isinstance(candidate, Cascade))

    @property
    def active(self) -> tuple[Candidate, ...]:
        """The candidates that are not on standby."""
        return tuple(each for each in self.candidates if not (each.fallback and self.sufficient))

    @property
    def look(self) -> UNet | None:
        """It works on the image itself, beside the others."""
        return next((each for each in self.candidates if isinstance(each, UNet)), None)

    @property
    def never_falls_back(self) -> bool:
        """The cascade will run on no plane."""
        return self.sufficient and not any(candidate.provisional for candidate in self.candidates)

    def check(self, settings: Settings, channels: int) -> None:
        with stored_names.in_errors():
            for candidate in self.candidates:
                candidate.check(channels)
        if self.domain.dark_level is not None:
            soundness.within(-1e7, 1e7, dark_level=self.domain.dark_level)
            if settings.mixing != "multiply":
                raise ValueError("it has a 'dark_level', but does not multiply")
        if self.record:
            soundness.sized("mark_measures", self.record.mark_measures, None, most=1e3)
            soundness.sized("mark_box", np.array(self.record.mark_box, float), 4, most=2**31)
            soundness.within(0, 1, recognised=self.record.recognised or 0)

    def to_flat(self) -> Flat:
        flat = flattened(*self.candidates, self.record, self.domain)
        del flat.facts["multiplies"]
        if len(self.candidates) > 1:
            flat.facts["sufficient"] = self.sufficient
        return stored_names.to_stored(flat)

    @classmethod
    def from_flat(cls, flat: Flat) -> "PatternModel":
        flat = stored_names.from_stored(flat)
        with stored_names.in_errors():
            candidates = tuple(filter(None, (estimator.restore(flat) for estimator in ESTIMATORS)))
        sufficient = len(candidates) > 1 and bool(flat.facts.get("sufficient"))
        rest = {"domain": rebuilt(Domain, flat), "record": rebuilt(MarkRecord | None, flat)}
        if "fixed_pattern" in flat.arrays:
            return FixedPatternModel(candidates, sufficient, flat.arrays["fixed_pattern"], **rest)
        return PatternModel(candidates, sufficient, **rest)


@dataclass(frozen=True)
class FixedPatternModel(PatternModel):
    """Under `--fixed`: a pattern that is the same on every plane. The candidates only record how it was found."""

    fixed_pattern: np.ndarray
    """(channels, rows, cols) in the additive domain: a flat field's logarithm, or a dark frame."""

    def check(self, settings: Settings, channels: int) -> None:
        super().check(settings, channels)
        with stored_names.in_errors():
            soundness.sized("fixed_pattern", self.fixed_pattern, channels, None, None, most=1e7)

    def to_flat(self) -> Flat:
        flat = super().to_flat()
        flat.arrays[stored_names.STORED["fixed_pattern"]] = self.fixed_pattern
        return flat
