"""Finding regions in a fractional solution, and remembering what they are worth."""

import numpy as np
import pytest

from mssc_dist.branching.regions import Candidate, fractional_regions
from mssc_dist.branching.values import RegionValues, Valued, by_subtree
from mssc_dist.incumbent.blobs import Blobs

BOX = np.array([[-0.6, -0.6], [0.6, 0.6]])


def in_a_row(*weights):
    """Centres three radii apart."""
    centres = np.column_stack([3.0 * np.arange(len(weights)), np.zeros(len(weights))])
    return Blobs(centres, np.array(weights), np.ones(len(weights)), np.ones(len(weights)))


def weight_in(region, blobs):
    return blobs.weights[((region.lower <= blobs.centres) & (blobs.centres < region.upper)).all(axis=1)].sum()


def test_both_sides_of_each_region_cut_off_the_solution():
    blobs = in_a_row(1, 0.5, 1, 0.4, 0.6, 1, 0.5)
    found = fractional_regions(blobs, 3, np.random.default_rng(0))
    assert len(found) == 3
    for at_most, at_least in (candidate.branch for candidate in found):
        assert (at_most.at_least, at_least.at_least) == (False, True)
        assert at_most.count + 0.3 < weight_in(at_most, blobs) < at_least.count - 0.3
    others = fractional_regions(blobs, 9, np.random.default_rng(0), found)
    assert not {other.branch for other in others} & {candidate.branch for candidate in found}


def test_neither_noise_nor_centres_that_nearly_coincide_make_a_region():
    assert not fractional_regions(in_a_row(1.07, 0.93, 1, 0.92, 1.08), 3, np.random.default_rng(0))
    twins = Blobs(np.array([[0, 0], [0.02, 0], [3, 0]]), np.array([0.5, 0.5, 1]), np.ones(3), np.ones(3))
    assert not fractional_regions(twins, 3, np.random.default_rng(0))


def test_a_sample_keeps_the_weight_of_each_cluster():
    rng, k = np.random.default_rng(0), 100
    owners = rng.permutation(np.repeat(np.arange(k), 300))
    centres = np.column_stack([owners % 10, owners // 10]) + rng.normal(0, 0.02, (len(owners), 2))
    rows, weights = Blobs.sample(centres, np.full(len(owners), 1 / 300), k)
    assert len(rows) < len(owners) / 4
    assert np.bincount(owners[rows], weights) == pytest.approx(np.ones(k), abs=0.07)


def test_a_value_is_recalled_only_while_its_region_stays_about_as_fractional():
    values = RegionValues()
    values.learn([Valued(Candidate.of(in_a_row(0.5, 0.5), BOX, 1.0), np.array([2.0, 2.0]))])
    assert values.recall(in_a_row(0.9, 0.1)) == values.recall(in_a_row(1.5, 0.5)) == []
    (recalled,) = values.recall(in_a_row(0.6, 0.4))
    assert recalled.rises[0] > 2 > recalled.rises[1]


def test_a_rise_beyond_the_cut_off_counts_for_little():
    candidate = Candidate.of(in_a_row(0.5, 0.5), BOX, 1.0)
    even, uneven = Valued(candidate, np.array([10.0, 10.0])), Valued(candidate, np.array([4.0, 60.0]))
    assert by_subtree([uneven, even], 5.0)[0] is even
    assert by_subtree([even, uneven], 100.0)[0] is uneven
