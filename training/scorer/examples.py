"""The scorer's examples: every candidate that `separate` could try on a scene, with the truth about its result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from refsep.engine.axes import ArraySource, Axes
from refsep.engine.tiles import Box, Canvas, Scale
from refsep.errors import RefsepError
from refsep.marks.pieces import Marks, Piece, largest
from refsep.methods.separate import fit_plane
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.spectral.estimator import Cascade
from refsep.methods.separate.model import MarkRecord
from refsep.methods.separate.rendering.fitted_plane import FittedPlane
from refsep.methods.separate.select import judge, regions, scorer, surroundings
from refsep.methods.separate.select.moves import Trial
from refsep.methods.separate.select.surroundings import Surroundings
from refsep.methods.separate.select.trials import Trials
from refsep.methods.separate.signal.octaves import BANDS, SIGMAS
from refsep.methods.separate.stacks.volume.blocks import Raster
from refsep.methods.separate.transforms import logarithm
from refsep.methods.shared.channel_groups import MarkedChannels, of_group
from refsep.numerics.filters import blur
from refsep.pipeline import preparing
from refsep.request import request
from training import stock
from training.scorer.pictures import Library, Rng
from training.scorer.recipe import Stock
from training.scorer.scenes import Scene, scene

NOTHING, FOLLOW, LATER = -1, scorer.PROMISES.index("follow"), len(scorer.PROMISES)
"""In place of a move's index: removing nothing, and a result on a later plane."""
LINED = ("detector", "faint lines", "bad lines", "pulse", "leaning", "rings", "reconstructed", "bad pixels")


class Truth(NamedTuple):
    """Mean products of the true pattern and the octaves of a result, from which the error at any shares follows."""

    energy: float
    common: np.ndarray
    """(octaves,)"""
    gram: np.ndarray
    """(octaves, octaves)"""

    def gain(self, share: float) -> float:
        error = self.energy - 2 * share * self.common.sum() + share**2 * self.gram.sum()
        return float(10 * np.log10((self.energy + 1e-30) / (max(error, 0) + 1e-30)))

    @property
    def best_share(self) -> float:
        return float(np.clip(self.common.sum() / (self.gram.sum() + 1e-30), 0, 1))


class Example(NamedTuple):
    inputs: np.ndarray
    truth: Truth
    by_octave: bool
    move: int


class Group(NamedTuple):
    """The results that one choice is made among, and those of its model on later planes."""

    examples: list[Example]
    futile: list[int]
    """The moves that proposed nothing."""
    pattern: str
    backdrop: str
    options: dict[str, Any]
    follow: int
    """0 if `--follow` is given or would gain nothing, and 1 if the next group has the same scene under it."""


@dataclass(frozen=True)
class Oracle:
    """A judge that knows the truth. It has most moves made, and errs a little, as the scorer will."""

    pattern: np.ndarray
    """(channels, rows, cols), on the grey scale."""
    rng: Rng
    promises: dict[str, float]

    def truth(self, case: judge.Case) -> Truth:
        products, count = np.zeros((BANDS + 1, BANDS + 1)), 0
        for region in case.regions:
            true = self.pattern[regions.shown_channels(len(self.pattern)), *region.box.slices]
            if region.light is not None:
                true = logarithm.of_part(true, region.light)
            blurs = [
                region.pattern,
                *(blur(region.pattern, sigma) for sigma in SIGMAS if case.by_octave and case.energy),
            ]
            rows = np.array([true, *(a - b for a, b in zip(blurs, [*blurs[1:], 0], strict=True))])[..., region.known]
            if rows.size:
                rows = (rows - rows.mean(2, keepdims=True)).reshape(len(rows), -1).astype("f8")
                products[: len(rows), : len(rows)] += rows @ rows.T
                count += rows.shape[1]
        products /= max(count, 1)
        return Truth(float(products[0, 0]), products[0, 1:], products[1:, 1:])

    def __call__(self, case: judge.Case) -> scorer.Verdict:
        truth = self.truth(case._replace(by_octave=False))
        gain = truth.gain(truth.best_share) + 0.3 * self.rng.normal() if case.energy else 0
        return scorer.Verdict(np.ones(BANDS), gain, gain, 0, 0, 0, self.promises)

    def example(self, case: judge.Case, move: int) -> Example:
        return Example(case.inputs.astype("f2"), self.truth(case), case.by_octave, move)


def groups(library: Library, drawn: Stock, index: int) -> list[Group]:
    """Those of one scene: as it is, under `--follow` if its pattern turns, and now and then once it is cleaned."""
    made, rng = (
        scene(library, drawn, index),
        np.random.default_rng([stock.EXAMPLES, library.purpose, drawn.seed, index]),
    )
    turns = made.turns and made.options.get("kind") != "rings"
    try:
        first, cleaned = _group(replace(made, options=made.options | {"follow": False}) if turns else made, rng, drawn)
        if turns:
            return [
                first._replace(follow=1),
                _group(replace(made, options=made.options | {"follow": True}), rng, drawn)[0],
            ]
        if cleaned is not None and rng.random() < drawn.cleaned:
            return [first, _group(replace(made, image=cleaned, pattern="cleaned"), rng, drawn)[0]]
    except RefsepError:
        return []
    return [first]


def _canvas(image: np.ndarray, like: Canvas | None = None) -> Canvas:
    return Canvas(ArraySource(image, Axes("YXC", image.shape)), 0, like.scale if like else Scale(0, 1))


def _group(made: Scene, rng: Rng, drawn: Stock) -> tuple[Group, np.ndarray | None]:
    """Also gives the image as the best result leaves it, if that is a good one of all of it."""
    asked, box = request("separate", made.options), made.options.get("box")
    marks = Marks((Piece(box[1], box[0], np.ones(box[:1:-1], bool)),) if box else ())
    canvas, marks, *_ = preparing.prepare(asked, _canvas(made.image), None, marks, None, None)
    channels = MarkedChannels.of(canvas, marks.pattern)
    group = max(channels.all_groups() or [None], key=channels.evidence)
    canvas, chosen = of_group(canvas, group), np.s_[..., list(group.channels) if group else slice(None)]
    image, clean = made.image[chosen], made.clean[chosen]
    around = Surroundings.of(canvas, marks, asked.settings, channels.evidence(group))
    oracle = Oracle(np.moveaxis(image - clean, 2, 0) / np.float32(canvas.scale.span), rng, _wanted(around, made, rng))
    trials = Trials(around, oracle)
    for move in trials.moves:
        if move in drawn.moves if drawn.moves else oracle.promises[move]:
            trials.make(move)
    best = trials.best([*trials.made])
    examples = [oracle.example(trials.nothing.case, NOTHING)]
    examples += [oracle.example(t.case, scorer.MOVES.index(move)) for move, t in trials.made.items() if t]
    futile = [scorer.MOVES.index(move) for move, trial in trials.made.items() if not trial]
    cleaned = None
    if best.verdict.gain > 1.5:
        examples += _on_later_planes(best, image, clean, oracle) if not drawn.moves or rng.random() < 0.3 else []
        (region,) = best.case.regions
        if region.light is None and region.pattern.shape == np.moveaxis(made.image, 2, 0).shape:
            cleaned = made.image - np.moveaxis(region.pattern * region.known, 0, 2) * np.float32(canvas.scale.span)
    return Group(examples, futile, made.pattern, made.backdrop, made.options, 0), cleaned


def _wanted(around: Surroundings, made: Scene, rng: Rng) -> dict[str, float]:
    """A move that is seldom of use on such a scene is made only now and then, to save time."""
    lined, bare = made.pattern in LINED, made.pattern in ("nothing", "cleaned")
    chances = dict.fromkeys(scorer.PROMISES, 1.0)
    for name, family in around.families.items():
        chances[name] = 1 if name in ("first axis", "rings") or family.coherence > 0.01 else 0.3
    chances |= {
        "second family": 1 if made.pattern in ("rules", "ruled") else 0.25,
        "sinusoids after": 0.4,
        "cascade": 0.35 if lined else 0.75 if bare else 1,
        "cascade after": 0.45 if lined or made.pattern in ("rules", "ruled", "hum", "read out", "patch") else 0.3,
        "cascade, other mixing": 0.07 if lined or bare else 0.35,
        "cascade, unsteered": 0.4 if lined or bare else 0.8,
        "cascade, wider mark": 0.07 if lined or bare else 1 if made.turns else 0.4,
    }
    chances["cascade after"] = 1 if made.pattern == "milled" else chances["cascade after"]
    return {move: float(rng.random() < chance) for move, chance in chances.items()}


def _on_later_planes(trial: Trial, image: np.ndarray, clean: np.ndarray, oracle: Oracle) -> Iterator[Example]:
    """The best trial's model on all of a large plane, and on another that has more, less or none of its pattern."""
    search, rng, canvas = trial.search, oracle.rng, trial.search.plane.canvas
    reference = trial.fitted.measured or next(Cascade.propose(search, standby=True)).candidate.reference  # type: ignore[attr-defined]
    marked = Box.of_piece(largest(search.marks.pattern, surroundings.PIECE, 1)[0])
    record, domain = MarkRecord(trial.mark_measures, tuple(marked)), trial.fitted.domain

    def judged(on: Canvas, fitted: FittedPlane, told: MarkRecord | None, by: Oracle, fixed: bool = False) -> Example:
        return by.example(fit_plane.judged_on(on, fitted, replace(search.settings, fixed=fixed), told, by).case, LATER)

    def fitted_to(on: Canvas) -> FittedPlane:
        return FittedPlane(domain, fit_plane.components_on(trial.taken, Plane.whole(on, domain)), reference)

    if search.plane.is_crop:
        yield judged(canvas, fitted_to(canvas), record, oracle)
    else:
        yield judged(canvas, replace(trial.fitted, measured=reference), None, oracle)
    if clean.size > 700**2:
        return
    other = clean[::-1, ::-1] if rng.random() < 0.6 else clean
    other = other.swapaxes(0, 1) if other.shape[0] == other.shape[1] and rng.random() < 0.4 else other
    # A pattern that multiplies follows the light, so it is moved to the other picture as a gain.
    light = [abs(each - canvas.scale.low) + 0.03 * canvas.scale.span for each in (other, clean)]
    pattern = (image - clean) * (light[0] / light[1]).clip(0.2, 5) ** domain.multiplies
    pattern = pattern * np.float32(0 if rng.random() < 0.4 else 0.15 * 12 ** rng.random())
    later = _canvas(other + pattern, canvas)
    by = replace(oracle, pattern=np.moveaxis(pattern, 2, 0) / np.float32(canvas.scale.span))
    yield judged(later, fitted_to(later), record if rng.random() < 0.7 else None, by)
    if rng.random() < 0.3:
        # Under `--fixed`, the estimate is the pattern and a trace of the scene. It need not be in this plane.
        true = by.pattern if pattern.any() else oracle.pattern
        trace = np.moveaxis(np.roll(clean, rng.integers(20, 90, 2), (0, 1)), 2, 0).astype("f4")
        trace = trace - blur(trace, 2 * 8 ** rng.random()) + trace.std() * 0.05 * rng.standard_normal(trace.shape, "f4")
        lasting = true - rng.choice([0, 1]) * blur(true, 16)
        estimate = lasting + trace * np.float32(true.std() / (trace.std() + 1e-20) * 0.02 * 30 ** rng.random())
        fixed = FittedPlane(replace(domain, multiplies=False, dark_level=None), (Raster(estimate),), reference)
        yield judged(later, fixed, None, by, fixed=True)
