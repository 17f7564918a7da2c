"""The keywords of `solve` and `sweep` that state the problem, as one record."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.dataset import Dataset, given_outlets, stated_outlets
from mssc_dist.model.problem import Pairs, Problem, checked_amounts
from mssc_dist.model.stated_limits import KEYWORDS as LIMITS
from mssc_dist.model.stated_limits import LoadLimit, SizeLimit


@dataclass(frozen=True, eq=False, kw_only=True)
class Keywords:
    """As the user gave them, unchecked. `solve` describes each."""

    weights: ArrayLike | None = None
    must_link: Pairs | None = None
    cannot_link: Pairs | None = None
    min_size: SizeLimit = None
    max_size: SizeLimit = None
    balanced: bool = False
    sizes: Iterable[int] | None = None
    min_load: LoadLimit = None
    max_load: LoadLimit = None
    load: ArrayLike | None = None
    fixed_centers: ArrayLike | None = None
    outliers: int | str | None = None
    outlier_distance: float | None = None

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Those that state the problem, and the rest."""
        rest = dict(keywords)
        return cls(**{one.name: rest.pop(one.name) for one in fields(cls) if one.name in rest}), rest

    def stated(self, X: ArrayLike | Dataset, k: int) -> tuple[Problem, Dataset]:
        """The problem before its limits, and all that states it but k, as one object that can travel.

        A dataset supplies what the keywords leave out.
        """
        own = X if isinstance(X, Dataset) else Dataset(np.empty((0, 0)))
        outlets = self.fixed_centers, self.outliers, self.outlier_distance
        problem = Problem.checked(
            X.points if isinstance(X, Dataset) else X,
            k,
            own.weights if self.weights is None else self.weights,
            own.must_link if self.must_link is None else self.must_link,
            own.cannot_link if self.cannot_link is None else self.cannot_link,
            **stated_outlets(X, *outlets),
        )
        load = own.loads if self.load is None else self.load
        return problem, Dataset(
            *(problem.points, problem.weights, problem.must_link, problem.cannot_link),
            reading=own.reading,
            loads=None if load is None else checked_amounts(load, len(problem.points), "load", "load"),
            limits=own.limits | self._limits(),
            scaling=own.scaling,
            outlets=given_outlets(X, *outlets),
        )

    def _limits(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in LIMITS}
        return {
            name: list(value) if isinstance(value, Iterator) else value
            for name, value in given.items()
            if value is not None and value is not False
        }
