"""The commands as functions on arrays. `estimator` is left out here, as it imports scikit-learn."""

from refsep.api.denoisers import nlmeans, smooth
from refsep.api.embedding import embed
from refsep.api.filters import diffuse, nlf, pnlf, separate
from refsep.api.results import Embedding, Model, Result

__all__ = ["Embedding", "Model", "Result", "diffuse", "embed", "nlf", "nlmeans", "pnlf", "separate", "smooth"]
