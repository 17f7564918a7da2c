"""The working copy: the data as exact fractions, and the cost of a clustering."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mssc_dist.proof.certificate import Certificate
from mssc_dist.proof.flaws import require

# An array of Python's fractions or integers, which neither round nor overflow.
Exact = NDArray[Any]
# Called between steps of work. It raises once the time is up.
Tick = Callable[[], None]


def exact(values: ArrayLike) -> Exact:
    """Every finite float is a fraction."""
    floats = np.asarray(values, np.float64)
    require(np.isfinite(floats).all(), "it holds a number that is not finite")
    return np.array([Fraction(value) for value in floats.ravel().tolist()], object).reshape(floats.shape)


def squares(vectors: Exact) -> Any:
    return (vectors * vectors).sum(axis=-1)


def components(count: int, pairs: Iterable[Iterable[int]]) -> list[int]:
    """The connected component of each vertex, numbered from 0."""
    parents = list(range(count))

    def root(vertex: int) -> int:
        while parents[vertex] != vertex:
            parents[vertex] = parents[parents[vertex]]
            vertex = parents[vertex]
        return vertex

    for first, second in pairs:
        parents[root(first)] = root(second)
    numbers: dict[int, int] = {}
    return [numbers.setdefault(root(vertex), len(numbers)) for vertex in range(count)]


@dataclass(frozen=True, eq=False)
class Problem:
    """Rows in working units, in which a cost is `unit` times the user's. k counts the free centres.

    So many `outliers` stay out for nothing, and further rows at `price` times their weight, if there is one.
    """

    rows: Exact
    weights: Exact
    unit: Fraction
    k: int
    fixed: Exact
    outliers: int
    price: Fraction | None

    @classmethod
    def of(cls, claim: Certificate, rows: ArrayLike, weights: ArrayLike) -> "Problem":
        """Any shift and any scale will do, since nothing rounds."""
        length, mass = Fraction(2) ** claim.length_exponent, Fraction(2) ** claim.weight_exponent
        origin, outlets = exact(claim.origin), claim.outlets
        fixed = exact(outlets.fixed if outlets else []).reshape(-1, len(origin))
        priced = outlets is not None and outlets.distance < np.inf
        return cls(
            rows=(exact(rows) - origin) * length,
            weights=exact(weights) * mass,
            unit=length * length * mass,
            k=claim.k - len(fixed),
            fixed=(fixed - origin) * length,
            outliers=outlets.outliers if outlets else 0,
            price=(Fraction(outlets.distance) * length) ** 2 if outlets and priced else None,
        )

    def cost_at(self, members: list[int], centre: Exact) -> Fraction:
        return Fraction(self.weights[members] @ squares(self.rows[members] - centre))

    def centroid(self, members: list[int]) -> Exact:
        """Rows without weight are given that of all rows, which lies in every leaf's bounding box."""
        if not self.weights[members].any():
            members = list(range(len(self.rows)))
        return np.asarray(self.weights[members] @ self.rows[members] / self.weights[members].sum())

    def scatter(self, members: list[int]) -> Fraction:
        """The cost of one cluster round its centroid."""
        return self.cost_at(members, self.centroid(members)) if self.weights[members].any() else Fraction(0)

    def cost(self, labels: list[int]) -> Fraction:
        """The first labels are those of the fixed centres, and -1 stays out."""
        total = Fraction(0)
        for label, members in members_of(labels).items():
            if label < 0:
                paying = sorted(self.weights[members], reverse=True)[self.outliers :]
                require(self.price is not None or not paying, f"its labels leave out {len(members)} rows")
                total += (self.price or 0) * sum(paying)
            elif label < len(self.fixed):
                total += self.cost_at(members, self.fixed[label])
            else:
                total += self.scatter(members)
        return total

    def most_cost(self) -> Fraction:
        """No clustering costs more than one cluster of all rows, and each row's dearest outlet."""
        dearest = np.full(len(self.rows), self.price or 0, object)
        for centre in self.fixed:
            dearest = np.maximum(dearest, squares(self.rows - centre))
        return self.scatter(list(range(len(self.rows)))) + Fraction(self.weights @ dearest)


def members_of(names: Iterable[int]) -> dict[int, list[int]]:
    """The places at which each name occurs."""
    members: dict[int, list[int]] = {}
    for place, name in enumerate(names):
        members.setdefault(name, []).append(place)
    return members


@dataclass(frozen=True, eq=False)
class Points:
    """The rows of each point, and the pairs of points that no cluster may hold."""

    members: list[list[int]]
    conflicts: list[tuple[int, int]]

    @classmethod
    def of(cls, claim: Certificate, problem: Problem) -> "Points":
        """Check that some optimal clustering keeps the rows of each point together."""
        groups = claim.groups.tolist()
        members = members_of(groups)
        # Under limits every row takes up room.
        presence = np.ones(len(groups)) if claim.limits else problem.weights
        require(not presence[members.pop(-1, [])].any(), "it leaves out a row that counts")
        points = [members.get(point, []) for point in range(max(groups) + 1)]
        require(all(presence[rows].any() for rows in points), "one of its points has no weight")

        parts = components(len(groups), claim.must_link.tolist())
        linked = {*claim.must_link.ravel().tolist(), *claim.cannot_link.ravel().tolist()}
        for rows in points:
            must_linked = len({parts[row] for row in rows}) == 1
            copies = (problem.rows[rows] == problem.rows[rows[0]]).all() and linked.isdisjoint(rows)
            # Wherever rows are counted, copies may have to part.
            inseparable = must_linked or (copies and not problem.outliers and not claim.limits)
            require(inseparable, "it merges rows that a clustering may separate")
        conflicts = [(groups[first], groups[second]) for first, second in claim.cannot_link.tolist()]
        return cls(points, [pair for pair in conflicts if min(pair) >= 0])
