"""The commands as functions on arrays."""

from refsep.api.call import Embedding, Result, diffuse, embed, nlf, nlmeans, pnlf, separate, smooth

__all__ = ["Embedding", "Result", "diffuse", "embed", "nlf", "nlmeans", "pnlf", "separate", "smooth"]
