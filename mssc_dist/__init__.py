"""Exact k-means: the clustering with the least sum of squares, and a proof."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mssc_dist.support.kernel_cache import provide_folder as _provide_folder

if TYPE_CHECKING:
    from mssc_dist.answers.checking import verify as verify
    from mssc_dist.answers.solution import Solution as Solution
    from mssc_dist.answers.solution import Solutions as Solutions
    from mssc_dist.answers.solving import solve as solve
    from mssc_dist.answers.solving import sweep as sweep
    from mssc_dist.batches.cases import Batch as Batch
    from mssc_dist.dataset import Dataset as Dataset
    from mssc_dist.errors import InputError as InputError
    from mssc_dist.estimator import OptimalKMeans as OptimalKMeans
    from mssc_dist.io.reader import read as read
    from mssc_dist.io.reader import read_dataset as read_dataset
    from mssc_dist.jobs.cluster import Cluster as Cluster
    from mssc_dist.jobs.cluster import Job as Job
    from mssc_dist.jobs.status import JobStatus as JobStatus
    from mssc_dist.proof.checker import Verdict as Verdict
    from mssc_dist.result import Progress as Progress
    from mssc_dist.result import Result as Result
    from mssc_dist.settings import Settings as Settings
    from mssc_dist.sweeps.result import Sweep as Sweep

__version__ = "0.4.0"

# Before any kernel is defined, whichever module comes first.
_provide_folder()

# Loaded on first use, so that the checker never imports the solver and `mssc --help` is quick.
_HOMES = {
    "Batch": "batches.cases",
    "Cluster": "jobs.cluster",
    "Dataset": "dataset",
    "InputError": "errors",
    "Job": "jobs.cluster",
    "JobStatus": "jobs.status",
    "OptimalKMeans": "estimator",
    "Progress": "result",
    "Result": "result",
    "Settings": "settings",
    "Solution": "answers.solution",
    "Solutions": "answers.solution",
    "Sweep": "sweeps.result",
    "Verdict": "proof.checker",
    "read": "io.reader",
    "read_dataset": "io.reader",
    "solve": "answers.solving",
    "sweep": "answers.solving",
    "verify": "answers.checking",
}
# `import *` must work without scikit-learn.
__all__ = [name for name in _HOMES if name != "OptimalKMeans"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
