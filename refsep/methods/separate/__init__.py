"""`separate`: split an image v into a marked pattern and a residual, in three steps.

**Propose.** Each estimator offers candidates for what the mark holds: stripes, sinusoids, or anything else with a power
spectrum of its own. **Score.** They are tried around the mark, and a fitted scorer predicts what each result gains.
The best is kept, unless that is to remove nothing. Those two steps are `learn`, which gives a `model`. **Apply.**
`fit_plane` fits the model to each plane, and has the scorer shrink what is doubtful. `apply` renders that by tiles:

    pattern = stripes + sinusoids + cascade(v - stripes - sinusoids),        residual = v - pattern

Any term may be absent, and a U-Net that knows the pattern's look is blended with their sum.
For a pattern that multiplies, v is the logarithm of the image.

    mark ──► learn ──► model ──► fit_plane ──► fitted_plane ──► apply ──► pattern
                      (stored)                 (never stored)

    select/        the scorer, the trials that it chooses among, and where to mark
    rendering/     a fitted plane, and its patterns tile by tile
    stacks/        what other planes add: `--depth` and `--fixed`
    estimators/    a package for each kind of pattern, behind one interface
    transforms/    what is done to the image before the estimators, and to the pattern after them
    signal/        the STFT, power spectra and filters that all of those share

docs/separate.md gives the method, and the sources that the modules cite.
"""

import hashlib

from refsep.engine.method import Method, Role
from refsep.methods.separate import fit_plane, learn
from refsep.methods.separate.estimators.spectral import network as cascade_network
from refsep.methods.separate.estimators.stripes import network as stripe_network
from refsep.methods.separate.estimators.unet import weights
from refsep.methods.separate.model import PatternModel
from refsep.methods.separate.rendering import apply, diagnostics
from refsep.methods.separate.select import scorer
from refsep.methods.separate.select.auto_mark import find_marks

__all__ = ["METHOD", "find_marks", "weights_sha256"]

METHOD = Method(
    PatternModel,
    learn.learn,
    apply.plan,
    lambda settings, channels: Role.SUBTRACTS,
    adapt=fit_plane.fit,
    findings=diagnostics.findings,
    textons=diagnostics.textons,
    idle_options=diagnostics.idle_options,
    judges=True,
    adjustable=("strength", "depth"),
)


def weights_sha256() -> str:
    of_stripes = (stripe_network.shipped(rings)[1] for rings in (False, True))
    hashes = cascade_network.current().sha256, *of_stripes, scorer.shipped()[1], weights.sha256()
    return hashlib.sha256("".join(hashes).encode()).hexdigest()
