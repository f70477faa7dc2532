"""Split an image into a marked pattern and a residual free of it. Nothing heavy loads until it is used."""

from refsep.errors import RefsepError, RefsepWarning, UsageError
from refsep.version import VERSION

TYPE_CHECKING = False
if TYPE_CHECKING:
    from refsep.api import Embedding, Model, Result, diffuse, embed, nlf, nlmeans, pnlf, separate, smooth
    from refsep.api.estimator import ReferenceEmbedding

__version__ = VERSION
__all__ = [
    "Embedding",
    "Model",
    "ReferenceEmbedding",
    "RefsepError",
    "RefsepWarning",
    "Result",
    "UsageError",
    "diffuse",
    "embed",
    "nlf",
    "nlmeans",
    "pnlf",
    "separate",
    "smooth",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'refsep' has no attribute {name!r}")
    if name == "ReferenceEmbedding":
        from refsep.api import estimator

        return estimator.ReferenceEmbedding
    from refsep import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
