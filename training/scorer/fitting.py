"""Fitting the scorer's networks, in PyTorch. Nothing else in the project needs that."""

from collections.abc import Callable
from copy import deepcopy
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional

from refsep.methods.separate.select.scorer import DECIBELS, OUTPUTS, WHOLE_PLANE, Network
from refsep.methods.separate.signal.octaves import BANDS
from training import stock
from training.scorer.examples import LATER, NOTHING
from training.scorer.recipe import Recipe
from training.scorer.table import Table

GROUPS = 48
"""In a batch."""
NOISE = 0.3
"""So many standard deviations of noise are added to each input that is not a flag.

It is the same for all the results on one image, whose small differences decide between them.
"""
RANKING = 1.0
"""The weight of the choice between results."""
DECAY = 1.2
LEAK = 0.1
"""The share of its slope that passes through a share which is clipped to 0 or 1."""
Report = Callable[[int, int, float], None]
"""It is given the member, the epoch and its mean loss."""


class Rehearsal(NamedTuple):
    """Near some inputs, a round's answers are held to those of the round before (Li and Hoiem, 2016)."""

    inputs: np.ndarray
    weight: float = 60.0
    reach: float = 0.35
    """In standard deviations."""
    batch: int = 8 * GROUPS
    outputs: slice = slice(None)

    @classmethod
    def of_textures(cls, table: Table) -> "Rehearsal":
        """For a round that rehearses no stock. It has few of those."""
        textures = (table.present > 0) & (table.move >= len(WHOLE_PLANE)) & (table.move != LATER)
        return cls(table.inputs[textures], 0.5, 0.6, 2 * GROUPS, slice(-OUTPUTS["looks"]))


def _loss(raw: torch.Tensor, rows: Table) -> torch.Tensor:
    """The rows' arrays are tensors here."""
    t = {name: torch.as_tensor(array) for name, array in rows._asdict().items()}
    out = dict(zip(OUTPUTS, raw.split([*OUTPUTS.values()], 1), strict=True))
    real = (t["move"] != NOTHING) & (t["gram"].sum((1, 2)) > 0)
    free = torch.where(t["by_octave"][:, None], out["shares"], out["share"].expand(-1, BANDS))
    beyond = free - (shares := free.clamp(0, 1))
    shares = shares + LEAK * (beyond - beyond.detach())
    error = t["energy"] - 2 * (shares * t["common"]).sum(1) + torch.einsum("na,nab,nb->n", shares, t["gram"], shares)
    gain = -10 * torch.log10(error.clamp(min=0) + t["floor"]) * real
    true, expected = gain.detach().clamp(min=-8), DECIBELS * out["gain"][:, 0] * real

    def logistic(name: str, target: str) -> torch.Tensor:
        return functional.binary_cross_entropy_with_logits(out[name][:, 0], t[target], reduction="none")

    estimate = functional.huber_loss(expected, true, reduction="none", delta=2.0) / (1 + expected.detach().abs() / 8)
    each = (
        -gain + 0.5 * estimate + 0.02 * (beyond**2).sum(1) + logistic("left", "left") + logistic("picture", "picture")
    )
    # Poisson's deviance makes the mean of a promise right even where that is small.
    told, wanted = t["promises"].isfinite(), t["promises"].nan_to_num()
    promises = ((out["promises"].clamp(max=5).exp() - wanted * out["promises"]) * told).sum(1)
    looks = functional.binary_cross_entropy_with_logits(out["looks"], t["looks"], reduction="none").sum(1)
    total = (each * real + logistic("evidence", "present") + 0.25 * promises + looks * (t["move"] != LATER)).sum()
    return (total + _regret(DECIBELS * out["merit"][:, 0], true, t["group"], real & (t["move"] != LATER))) / len(raw)


def _regret(merit: torch.Tensor, true: torch.Tensor, group: torch.Tensor, rival: torch.Tensor) -> torch.Tensor:
    """For each pair of results that are chosen between: how firmly the worse is preferred, times what that loses."""
    first, second = ((group[:, None] == group) & rival[:, None] & rival).nonzero(as_tuple=True)
    best = torch.zeros(int(group.max()) + 1).scatter_reduce(0, group, true * rival, "amax")[group]
    ahead, believed = true[first] - true[second], merit[first] - merit[second]
    weights = (ahead > 0) * torch.exp((true[first] - best[first]) / 2)
    apart = functional.huber_loss(believed, ahead.clamp(max=12), reduction="none")
    return (weights * (RANKING * ahead.clamp(0, 4) * functional.softplus(-believed) + 0.1 * RANKING * apart)).sum()


def fit(
    recipe: Recipe, table: Table, report: Report, start: Network | None = None, kept: Rehearsal | None = None
) -> Network:
    """One round, from random weights or from the round before."""
    mean, spread = table.inputs.mean(0), table.inputs.std(0).clip(0.3)
    table = table._replace(inputs=(table.inputs - mean) / spread)
    kept = kept._replace(inputs=(kept.inputs - mean) / spread) if kept else Rehearsal.of_textures(table)
    if start:
        scaled, bias = start.first[:, :-1] * spread[:, None], start.first[:, -1] + mean @ start.first[:, :-1]
        # An output that has been added since starts at 0.
        third = np.pad(start.third, [(0, 0), (0, 0), (0, sum(OUTPUTS.values()) - start.third.shape[2])])
        start = start._replace(first=np.concatenate([scaled, bias[:, None]], 1), third=third)
    members = [_member(recipe, table, index, report, start, kept) for index in range(recipe.members)]
    for first, *_ in members:
        first[:-1] /= spread[:, None]
        first[-1] -= mean @ first[:-1]
    return Network(*(np.array(layers, "f4") for layers in zip(*members, strict=True)))


def partly(before: Network, after: Network, share: float) -> Network:
    """So much of the way from one to the other. An output that has been added since is the later one's."""
    before = before._replace(third=np.concatenate([before.third, after.third[..., before.third.shape[2] :]], 2))
    return Network(*((1 - share) * old + share * new for old, new in zip(before, after, strict=True)))


def _member(
    recipe: Recipe, table: Table, index: int, report: Report, start: Network | None, kept: Rehearsal
) -> list[np.ndarray]:
    """Its weights decay to those of the `start`, which hold what the earlier rounds' examples taught, or to 0."""
    rng = np.random.default_rng([stock.WEIGHTS, recipe.seed, index])
    torch.manual_seed(int(rng.integers(2**31)))
    widths = [table.inputs.shape[1], *recipe.hidden, sum(OUTPUTS.values())]
    layers = [torch.nn.Linear(*pair) for pair in pairwise(widths)]
    with torch.no_grad():
        layers[-1].weight *= 0.1
        layers[-1].bias[: BANDS + 1] = 0.6
        for layer, learnt in zip(layers, start or (), strict=False):
            layer.weight[...], layer.bias[...] = torch.tensor(learnt[index, :-1].T), torch.tensor(learnt[index, -1])
    hidden = [part for layer in layers[:-1] for part in (layer, torch.nn.SiLU())]
    network = torch.nn.Sequential(*hidden, layers[-1])
    noise = torch.tensor([NOISE * (len(np.unique(column)) > 8) for column in table.inputs[::7].T])
    groups = np.split(np.arange(len(table.group)), np.flatnonzero(np.diff(table.group)) + 1)
    batches = -(-len(groups) // GROUPS)
    rests = [weights.detach() * bool(start) for weights in network.parameters()]
    before, rehearsed = deepcopy(network), torch.as_tensor(kept.inputs)
    optimiser, steps = torch.optim.Adam(network.parameters(), recipe.rate), recipe.epochs * batches
    schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: min((step + 1) / 100, 1 - step / steps))
    for epoch in range(recipe.epochs):
        losses = []
        for batch in np.array_split(rng.permutation(len(groups)), batches):
            chosen = np.concatenate([groups[k] for k in batch])
            rows = Table(*(part[chosen] for part in table))
            rows = rows._replace(group=np.unique(rows.group, return_inverse=True)[1])
            inputs = torch.as_tensor(rows.inputs)
            network.zero_grad()
            shaken = noise * torch.randn(len(batch), len(noise))[rows.group]
            (loss := _loss(network(inputs + shaken), rows)).backward()
            if start and len(rehearsed):
                near = rehearsed[torch.randint(len(rehearsed), (kept.batch,))]
                near = near + kept.reach / NOISE * noise * torch.randn(near.shape)
                change = (network(near) - before(near).detach())[:, kept.outputs]
                (kept.weight * (change**2).mean(0).sum() / BANDS).backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 3.0)
            optimiser.step()
            for weights, rest in zip(network.parameters(), rests, strict=True):
                weights.data.lerp_(rest, DECAY * float(schedule.get_last_lr()[0]))
            schedule.step()
            losses.append(loss.item())
        report(index, epoch + 1, float(np.mean(losses)))
    return [np.vstack([layer.weight.detach().numpy().T, layer.bias.detach().numpy()]) for layer in layers]
