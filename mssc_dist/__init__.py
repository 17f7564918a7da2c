"""Exact k-means: the clustering with the least sum of squares, and a proof."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mssc_dist.api import solve as solve
    from mssc_dist.dataset import Dataset as Dataset
    from mssc_dist.errors import InputError as InputError
    from mssc_dist.result import Progress as Progress
    from mssc_dist.result import Result as Result
    from mssc_dist.settings import Settings as Settings

# Loaded on first use, so that the checker never imports the solver and `mssc --help` is quick.
_HOMES = {
    "Dataset": "dataset",
    "InputError": "errors",
    "Progress": "result",
    "Result": "result",
    "Settings": "settings",
    "solve": "api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
