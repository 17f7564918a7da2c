"""What is checked before a solve starts. Kernels compile when they are first called."""

from mssc_dist.model.problem import Problem
from mssc_dist.pricing.choice import check_dimension
from mssc_dist.settings import Settings


def load_kernels(problem: Problem, settings: Settings) -> None:
    if not problem.limits:
        check_dimension(problem.points.shape[1], settings.pricing)


def load_farm_kernels() -> None:
    return None
