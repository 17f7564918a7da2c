"""Items on other axes, with what rounding may have done to them. See docs/certificates.md."""

import numpy as np

from mssc_dist.proof.quick.items import ROUNDOFF, Items
from mssc_dist.support.arrays import Floats


def centred(items: Items) -> tuple[Floats, Floats]:
    """The items less a point near their mean, and how far each is from its exact place, rotated or not."""
    weights, d = items.weights, items.anchors.shape[1]
    offsets = items.anchors - items.anchors[weights.argmax()]
    lengths = _lengths(offsets) + _lengths(items.residuals)
    offsets += items.residuals
    offsets -= (weights / weights.sum()) @ offsets
    return offsets, 3 * ROUNDOFF * (lengths + (d + 2) ** 1.5 * _lengths(offsets))


def principal_axes(offsets: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The scatter along each axis, and the axes as columns, largest first. Nothing relies on them."""
    values, axes = np.linalg.eigh((offsets.T * weights) @ offsets)
    return values[::-1], axes[:, ::-1]


def contraction(axes: Floats) -> Floats:
    """These columns, scaled so that they lengthen no vector. Then they raise no set's sum of squares."""
    d, count = axes.shape
    with np.errstate(all="ignore"):
        stretch = top_eigenvalue(axes.T @ axes) * (1 + 2 * (d + 4) * (count + 4) * ROUNDOFF)
    return axes / np.sqrt(stretch) if 0.5 < stretch < 2 else np.zeros(axes.shape)


def moved(items: Items, places: Floats, duals: Floats, blur: Floats) -> Items:
    """The items at rounded places, each with a λ that makes up for its `blur` and for rounded distances."""
    grown = (np.sqrt(np.maximum(duals, 0)) + blur) ** 2 * (1 + (2 * places.shape[1] + 40) * ROUNDOFF)
    places = np.ascontiguousarray(places)
    return items._replace(
        anchors=places, residuals=np.zeros_like(places), duals=np.where(duals > 0, grown, 0)
    )


def top_eigenvalue(matrix: Floats) -> float:
    """Gershgorin's bound, which is tight for a matrix that is nearly diagonal."""
    return float(np.abs(matrix).sum(axis=1).max(initial=0.0))


def _lengths(rows: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))
