"""`solve` as a scikit-learn estimator."""

import numbers
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mssc_dist.api import solve
from mssc_dist.errors import InputError
from mssc_dist.model.frame import Frame
from mssc_dist.model.outlets import KEYWORDS as OUTLET_KEYWORDS
from mssc_dist.model.problem import Pairs, Problem, checked_amounts, checked_outlets, checked_points, dense
from mssc_dist.model.stated_limits import KEYWORDS, LoadLimit, SizeLimit, with_limits
from mssc_dist.search.narration import narrated
from mssc_dist.settings import Settings
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.support.extras import missing_extra

if _advice := missing_extra("sklearn", "scikit-learn", "OptimalKMeans"):
    raise ModuleNotFoundError(_advice, name="sklearn")

from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

_BLOCK_DISTANCES = 2**22


class OptimalKMeans(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """K-means with a proved lower bound on the inertia.

    Parameters
    ----------
    n_clusters : int, default=8
    gap : float, default=1e-4
        The relative gap at which a clustering counts as optimal.
    time_limit : float or None, default=None
        Seconds after which `fit` keeps the best clustering so far, and warns. Without a limit, data of many
        dimensions can take longer than anyone will wait.
    node_limit : int or None, default=None
    random_state : int, RandomState or None, default=0
        Seeds the incumbent search. It can only matter within the gap.
    settings : Settings, dict or None, default=None
        All other options, such as the back end and the threads.
    min_size, max_size : int, sequence of int or None, default=None
        The fewest and the most samples in a cluster, or in each by label. `size_min` and `size_max` are
        other names for them.
    balanced : bool, default=False
        Whether sizes differ by at most one.
    sizes : sequence of int or None, default=None
        The number of samples in each cluster, by label.
    min_load, max_load : float, sequence of float or None, default=None
        The range of a cluster's total `load`, or of each by label. `load` is an argument of `fit` that
        defaults to `sample_weight`.
    fixed_centers : array of shape (n_fixed, n_features) or None, default=None
        Centres that do not move. `n_clusters` counts them, and they have the first labels, in their order.
    outliers : int, str or None, default=None
        So many samples, or a share such as "1%", may stay out at no cost.
    outlier_distance : float or None, default=None
        Any other sample may stay out at its weight times the square of this. `predict` and `score` obey it
        too.
    init : str, array of shape (n_clusters, n_features) or callable, default="k-means++"
        Centres, or ``init(X, n_clusters, random_state)`` that gives them, are a start: the result is no
        worse. "k-means++" and "random" have no effect. Fixed centres replace the first, or may be omitted.
    verbose : int, default=0
        Print the bounds on standard error as they move. A long wait, such as compiling, is named in any case.
    n_init, max_iter, tol, copy_x, algorithm
        Taken so that code for `KMeans` runs. They have no effect.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        -1 for a sample that stays out.
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        In lexical order, so that they do not depend on the order of the samples. Fixed centres and
        limits by label keep their order.
    inertia_ : float
        The weighted sum of squared distances to the centres, with what outliers pay.
    lower_bound_ : float
        No clustering has a lower inertia.
    gap_ : float
        ``(inertia_ - lower_bound_) / inertia_``.
    status_ : str
        "optimal", "time_limit", "node_limit" or "interrupted".
    n_iter_ : int
        Iterations of column generation, and at least 1.

    Examples
    --------
    >>> OptimalKMeans(2).fit([[0, 0], [0, 2], [9, 0], [9, 2]]).inertia_
    4.0
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        gap: float = 1e-4,
        time_limit: float | None = None,
        node_limit: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        settings: Settings | dict[str, Any] | None = None,
        min_size: SizeLimit = None,
        max_size: SizeLimit = None,
        balanced: bool = False,
        sizes: Sequence[int] | None = None,
        min_load: LoadLimit = None,
        max_load: LoadLimit = None,
        size_min: SizeLimit = None,
        size_max: SizeLimit = None,
        fixed_centers: ArrayLike | None = None,
        outliers: int | str | None = None,
        outlier_distance: float | None = None,
        init: str | ArrayLike | Callable[..., ArrayLike] = "k-means++",
        n_init: int | str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        verbose: int = 0,
        copy_x: bool = True,
        algorithm: str = "lloyd",
    ) -> None:
        self.n_clusters = n_clusters
        self.gap = gap
        self.time_limit = time_limit
        self.node_limit = node_limit
        self.random_state = random_state
        self.settings = settings
        self.min_size = min_size
        self.max_size = max_size
        self.balanced = balanced
        self.sizes = sizes
        self.min_load = min_load
        self.max_load = max_load
        self.size_min = size_min
        self.size_max = size_max
        self.fixed_centers = fixed_centers
        self.outliers = outliers
        self.outlier_distance = outlier_distance
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.copy_x = copy_x
        self.algorithm = algorithm

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        must_link: Pairs | None = None,
        cannot_link: Pairs | None = None,
        load: ArrayLike | None = None,
    ) -> Self:
        """Cluster the rows of `X`. Links are pairs of rows from 0.

        Links, limits and the number of `outliers` bind `labels_`, not `predict`.
        """
        points = self._validated(X, reset=True)
        outlets = self._outlets()
        stated = checked_outlets(points, **outlets)
        fixed = len(stated.fixed) if stated else 0
        if isinstance(self.n_clusters, numbers.Integral) and not fixed and len(points) < self.n_clusters:
            raise InputError(f"n_samples={len(points)} should be >= n_clusters={self.n_clusters}")
        sample_weight = _weights(sample_weight, len(points))
        limits: dict[str, Any] = self._limits() | {"load": load}
        problem = Problem.checked(points, self.n_clusters, sample_weight, must_link, cannot_link, **outlets)
        problem = with_limits(problem, **limits)
        # The links may have been iterators, which are spent by now.
        links: dict[str, Any] = {"must_link": problem.must_link, "cannot_link": problem.cannot_link}
        options = links | limits | outlets | self._options()
        options |= {"weights": sample_weight, "initial": self._start(problem), "settings": self.settings}
        with narrated(type(self).__name__, verbose=bool(self.verbose)) as progress:
            result = solve(points, self.n_clusters, progress=progress, **options)
        if result.objective is None:
            rules = "limits" if problem.limits else "links"
            raise InputError(
                f"no clustering that respects the {rules} was found: the status is {result.status}"
            )
        order = _order(result.centers, problem, fixed)
        self.cluster_centers_ = result.centers[order]
        self.labels_ = np.append(np.argsort(order), -1)[result.labels]
        self._price = stated.distance**2 if stated else np.inf
        self.inertia_, self.lower_bound_ = result.objective, result.lower_bound
        self.gap_, self.status_ = result.gap, result.status
        self.n_iter_ = max(1, result.stats.cg_iterations)
        self._n_features_out = self.n_clusters
        stopped = [f"stopped short of the requested gap; {result}"] * (result.status != "optimal")
        for notice in (*result.notices, *stopped):
            warnings.warn(notice, ConvergenceWarning, stacklevel=2)
        return self

    def fit_predict(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None, **given: Any
    ) -> Ints:
        """`labels_` after `fit`, whose arguments it takes."""
        return self.fit(X, y, sample_weight, **given).labels_

    def fit_transform(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None, **given: Any
    ) -> Floats:
        """`transform` after `fit`, whose arguments it takes."""
        return self.fit(X, y, sample_weight, **given).transform(X)

    def predict(self, X: ArrayLike) -> Ints:
        """The nearest centre of each row, or -1 if it is farther than `outlier_distance`."""
        labels, squares = _nearest(self._checked(X), self.cluster_centers_)
        return np.where(squares > self._price, -1, labels)

    def transform(self, X: ArrayLike) -> Floats:
        """The distance of each row to each centre."""
        return cdist(self._checked(X), self.cluster_centers_)

    def score(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> float:
        """Minus the inertia of `X` about the fitted centres. No distance counts above `outlier_distance`."""
        squares = np.minimum(_nearest(self._checked(X), self.cluster_centers_)[1], self._price)
        weights = _weights(sample_weight, len(squares))
        return -float((squares if weights is None else weights * squares).sum())

    def _start(self, problem: Problem) -> Ints | None:
        """The clustering that the centres of `init` give."""
        init = self.init
        if isinstance(init, str):
            if init not in ("k-means++", "random"):
                raise InputError(f"init must be 'k-means++', 'random', centres or a callable, got {init!r}")
            return None
        if callable(init):
            init = init(problem.points.copy(), problem.k, random_state=check_random_state(self.random_state))
        centres = check_array(dense(init, "init"), dtype=np.float64, input_name="init")
        fixed = problem.outlets.fixed if problem.outlets else problem.points[:0]
        if centres.shape[1] == fixed.shape[1] and len(centres) in (problem.k, problem.k - len(fixed)):
            centres = np.concatenate([fixed, centres[len(centres) + len(fixed) - problem.k :]])
        if centres.shape != (shape := (problem.k, problem.points.shape[1])):
            raise InputError(f"init must have shape {shape}, a centre for each cluster, got {centres.shape}")
        labels, squares = _nearest(problem.points, centres)
        if np.diff(labels[problem.must_link]).any() or not np.diff(labels[problem.cannot_link]).all():
            warnings.warn("the centres of init break a link, so they are not used", stacklevel=3)
            return None
        if problem.outlets:
            return _trimmed(problem, labels, squares)
        if problem.limits and (breach := problem.limits.breach(labels, problem.k)):
            warnings.warn(f"the centres of init break a limit ({breach}), so they are not used", stacklevel=3)
            return None
        return labels

    def _outlets(self) -> dict[str, Any]:
        outlets = {name: getattr(self, name) for name in OUTLET_KEYWORDS}
        fixed, names = outlets["fixed_centers"], list(getattr(self, "feature_names_in_", ()))
        if names and any(isinstance(name, str) for name in getattr(fixed, "columns", ())):
            if lacking := [name for name in names if name not in list(fixed.columns)]:
                raise InputError(f"fixed_centers has other columns than X: it lacks {lacking[0]!r}")
            outlets["fixed_centers"] = fixed[names]
        return outlets

    def _limits(self) -> dict[str, Any]:
        # They are read twice, so an iterator becomes a list.
        limits = {name: getattr(self, name) for name in KEYWORDS}
        limits = {name: list(one) if isinstance(one, Iterator) else one for name, one in limits.items()}
        for name, alias in (("min_size", "size_min"), ("max_size", "size_max")):
            if (value := getattr(self, alias)) is not None:
                if limits[name] is not None and not np.array_equal(limits[name], value):
                    raise InputError(
                        f"{name}={limits[name]} and {alias}={value} name the same limit; give one"
                    )
                limits[name] = value
        return limits

    def _options(self) -> dict[str, Any]:
        """The parameters, as options of `solve`. One that is left at its default yields to `settings`."""
        seed = self.random_state
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        options = {
            "gap": self.gap,
            "time_limit": self.time_limit,
            "node_limit": self.node_limit,
            "seed": seed,
        }
        return {
            name: value for name, value in options.items() if value != Settings.model_fields[name].default
        }

    def _checked(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        return self._validated(X, reset=False)

    def _validated(self, X: Any, reset: bool) -> Floats:
        if hasattr(X, "isna") and X.isna().any(axis=None):
            # Under a wrong name the values are beside the point: a frame that is reindexed fills with NaN.
            validate_data(self, X, reset=reset, skip_check_array=True)
            checked_points(X)  # names the row and the column, which scikit-learn does not
        return validate_data(self, dense(X, "X"), dtype=np.float64, reset=reset)


def _order(centres: Floats, problem: Problem, fixed: int) -> Ints:
    """The labels in the lexical order of their centres, as far as they may trade places."""
    order = np.lexsort(centres.T[::-1])
    # Only free centres under the same limits may.
    traits = np.minimum(np.arange(problem.k), fixed)[:, None]
    if problem.limits:
        traits = np.column_stack([traits, problem.limits.by_label(problem.k)])
    kinds = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    order[np.argsort(kinds, kind="stable")] = order[np.argsort(kinds[order], kind="stable")]
    return order


def _trimmed(problem: Problem, labels: Ints, squares: Floats) -> Ints | None:
    """`labels` with the rows out that gain by it, unless they break a limit. Must-linked rows stay in."""
    assert problem.outlets
    price = problem.outlets.distance**2
    squares[problem.must_link] = 0
    dearest = np.argsort(-problem.weights * np.minimum(squares, price))[: problem.outlets.outliers]
    labels[dearest[squares[dearest] > 0]] = labels[squares > price] = -1
    if problem.limits:
        frame = Frame.of(problem)
        try:
            frame.adopt(labels)
        except InputError:
            warnings.warn("the centres of init break a limit, so they are not used", stacklevel=4)
            return None
    return labels


def _weights(sample_weight: Any, n: int) -> Floats | None:
    if isinstance(sample_weight, numbers.Real):
        sample_weight = np.full(n, sample_weight)
    return None if sample_weight is None else checked_amounts(sample_weight, n, "sample_weight", "weight")


def _nearest(points: Floats, centres: Floats) -> tuple[Ints, Floats]:
    # cdist subtracts before it squares, which keeps the digits of data far from the origin.
    labels, squares = np.empty(len(points), np.int64), np.empty(len(points))
    step = max(1, _BLOCK_DISTANCES // len(centres))
    for block in (slice(start, start + step) for start in range(0, len(points), step)):
        distances = cdist(points[block], centres, "sqeuclidean")
        labels[block], squares[block] = distances.argmin(axis=1), distances.min(axis=1)
    return labels, squares
