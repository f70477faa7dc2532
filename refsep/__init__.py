"""Split an image into a marked pattern and a residual free of it. Nothing heavy loads until it is used."""

from refsep.errors import RefsepError, RefsepWarning, UsageError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from refsep.api import Embedding, Result, diffuse, embed, nlf, nlmeans, pnlf, separate, smooth

__version__ = "0.1.0"
__all__ = [
    "Embedding",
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
    from refsep import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
