"""The exact arithmetic. A search tells whether its limit holds, so its ceiling is that limit or infinite."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import cycle
from typing import Any

import numpy as np

from mssc_dist.model.witness import Blocks, Corners, Cylinders, Factored, Projection
from mssc_dist.proof.certificate import Certificate
from mssc_dist.proof.core.arithmetic import Arithmetic
from mssc_dist.proof.core.gain import Gain, Hull, Limited
from mssc_dist.proof.core.items import Merged, Number, squares
from mssc_dist.proof.exact import spectra
from mssc_dist.proof.exact.algebra import Exact, exact, principal_axes, projected
from mssc_dist.proof.exact.boxes import Search, search_boxes
from mssc_dist.proof.exact.sets import search_runs, search_sets
from mssc_dist.proof.exact.spectra import MOST_ROWS
from mssc_dist.proof.exact.subsets import search_subsets
from mssc_dist.proof.flaws import NotCovered
from mssc_dist.support.arrays import Floats, Ints

MOST_COORDINATES = 200_000
# From so many dimensions on, boxes alone are too slow.
_MANY_AXES = 4


class Rational(Arithmetic):
    roundoff = speck = 0

    def numbers(self, values: Any) -> Exact:
        return exact(values)

    def working_copy(self, claim: Certificate, places: Floats, weights: Floats) -> tuple[Exact, Exact]:
        """Any shift and any scale will do, since nothing rounds."""
        if places.size > MOST_COORDINATES:
            raise NotCovered(f"data with over {MOST_COORDINATES:,} coordinates")
        length, mass = Fraction(2) ** claim.length_exponent, Fraction(2) ** claim.weight_exponent
        return (exact(places) - exact(claim.origin)) * length, exact(weights) * mass

    def hull(self, merged: Merged, error: Number) -> Hull:
        centroids = merged.anchors + merged.residuals
        return centroids.min(axis=0), centroids.max(axis=0)

    def by_search(self, gain: Gain, witness: Corners | Cylinders | None, limit: Fraction) -> Number:
        """Corners and cylinders are quicker ways to find what any complete search finds."""
        (n, d), searches = gain.centroids.shape, []
        if d >= _MANY_AXES and not gain.regions:
            if d > MOST_ROWS:
                raise NotCovered(f"a search in over {MOST_ROWS:,} dimensions")
            if spectra.by_trailing_axes(gain, self.tick) <= limit:
                return limit
            if n <= MOST_ROWS and limit > 0 and not len(gain.cuts[0]):
                searches.append(search_subsets(limit, gain, self.tick))
            axes = principal_axes(gain.centroids, gain.weights)[1]
            gain = self._moved(gain, projected(gain.centroids, axes, self.tick), gain.duals)
        return self._first_answer(limit, search_boxes(limit, gain, self.tick), *searches)

    def by_boxes(self, gain: Gain, limit: Fraction) -> Number:
        return self._first_answer(limit, search_boxes(limit, gain, self.tick))

    def by_blocks(self, gain: Gain, witness: Blocks) -> Fraction:
        return spectra.by_blocks(gain, witness, self.tick)

    def by_factor(self, gain: Gain, witness: Factored) -> Fraction:
        return spectra.by_factor(gain, witness, self.tick)

    def by_projection(self, gain: Gain, witness: Projection, limit: Fraction) -> Number:
        """A sum of squares is at least that on the leading axes plus that on the others. λ is split too."""
        places, head = projected(gain.centroids, exact(witness.axes), self.tick), witness.head
        if not head:
            return spectra.by_spectrum(places, gain.weights, gain.duals, self.tick)
        leading = np.zeros(len(places), object)
        np.maximum.at(leading, gain.owners, exact(witness.duals))
        leading = np.minimum(leading, gain.duals)
        rest = spectra.by_spectrum(places[:, head:], gain.weights, gain.duals - leading, self.tick)
        found = self.by_search(self._moved(gain, places[:, :head], leading), None, limit - rest)
        return limit if found < math.inf else math.inf

    def by_balls(self, gain: Gain, remote: Ints) -> Number:
        best, duals = Fraction(0), gain.duals
        for item in remote[duals[remote] > 0]:
            self.tick()
            # Balls are apart if |m − m'| ≥ √λ + √λ'. One whose λ is not above 0 is empty.
            clearance = squares(gain.centroids - gain.centroids[item]) - duals - duals[item]
            apart = (clearance >= 0) & (clearance * clearance >= 4 * duals * duals[item])
            if not np.delete(apart | (duals <= 0), item).all():
                return math.inf
            earned, place = gain.weights[item] * duals[item], gain.centroids[item]
            for lower, upper, multiplier in gain.regions:
                nearest = [min(max(y, low), high) for y, low, high in zip(place, lower, upper, strict=True)]
                earned += max(multiplier, 0) * (squares(exact(nearest) - place) <= duals[item])
            best = max(best, earned)
        return best

    def by_sets(self, gain: Gain, limited: Limited, limit: Fraction) -> Number:
        return self._first_answer(limit, search_sets(limit, gain, limited, self.tick))

    def by_runs(self, gain: Gain, limited: Limited, limit: Fraction) -> Number:
        return self._first_answer(limit, search_runs(limit, gain, limited))

    def _moved(self, gain: Gain, places: Exact, duals: Exact) -> Gain:
        merged = Merged.single(places, gain.weights)
        return replace(gain, merged=merged, duals=duals, hull=self.hull(merged, 0))

    def _first_answer(self, limit: Fraction, *searches: Search) -> Number:
        """Each search is complete, but one can be far slower than another. So they take turns."""
        turns = cycle(searches)
        try:
            while True:
                self.tick()
                next(next(turns))
        except StopIteration as end:
            return limit if end.value else math.inf
