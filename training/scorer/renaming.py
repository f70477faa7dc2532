"""More examples at no cost: a scene's results are the same whatever `--kind` is given, but their truth is not."""

import numpy as np

from refsep.methods.separate.select import judge, scorer, trials
from refsep.options import KINDS
from training.scorer.examples import NOTHING, Group, Truth

OF_PATTERN = {
    "detector": ("stripes", ("rings", "screen", "waves")),
    "leaning": ("stripes", ("rings", "screen")),
    "hum": ("waves", ("screen", "rules", "stripes", "screen")),
    "fringes": ("waves", ("screen", "rules")),
    "patch": ("waves", ("screen", "rules")),
    "rules": ("rules", ("screen", "waves")),
    "screen": ("screen", ("waves", "rules", "stripes")),
    "read out": ("waves", ("screen", "rules", "stripes")),
    "ruled": ("rules", ("screen", "waves")),
    "printed": ("screen", ("waves", "rules", "stripes")),
    "texture": ("texture", ("screen",)),
    "nothing": (None, KINDS[:-1]),
}
"""The kind that each pattern is, and some that it is not."""
SHARES = (0.12, 0.3)
"""So many groups are repeated under the right kind, and so many under a wrong one."""


def with_other_kinds(groups: list[Group], rng: np.random.Generator) -> list[Group]:
    more = []
    for group in groups:
        if group.pattern in OF_PATTERN and "kind" not in group.options:
            right, wrong = OF_PATTERN[group.pattern]
            more += [_under(group, right, True)] if right and rng.random() < SHARES[0] else []
            more += [_under(group, str(rng.choice(wrong)), False)] if rng.random() < SHARES[1] else []
    return [*groups, *(group for group in more if len(group.examples) > 1)]


def _under(group: Group, kind: str, right: bool) -> Group:
    allowed, examples = {NOTHING, *map(scorer.MOVES.index, trials.OF_KIND[kind])}, []
    for example in group.examples:
        if example.move in allowed:
            inputs, truth = example.inputs.copy(), example.truth
            inputs[judge.KIND] = [kind == each for each in KINDS]
            examples.append(
                example._replace(inputs=inputs, truth=truth if right else Truth(0, 0 * truth.common, truth.gram))
            )
    # Nothing is known of what `--follow` would gain under this kind.
    return group._replace(examples=examples, options=group.options | {"kind": kind, "follow": True}, follow=0)
