"""The list of estimators. To add one, write a `Candidate` in a package of its own, and name it here."""

from refsep.methods.separate.estimators.interface import Candidate
from refsep.methods.separate.estimators.sinusoids.estimator import Sinusoids
from refsep.methods.separate.estimators.spectral.estimator import Cascade
from refsep.methods.separate.estimators.stripes.estimator import Stripes
from refsep.methods.separate.estimators.unet.estimator import UNet

ESTIMATORS: list[type[Candidate]] = [UNet, Stripes, Sinusoids, Cascade]
"""In the order in which they work. A U-Net works beside the rest, each of which sees what those before it have left."""
