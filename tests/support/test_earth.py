import numpy as np

from mssc_dist.support.earth import RADIUS_KM, to_degrees, to_kilometres

DEGREES = np.random.default_rng(0).uniform((-90, -180), (90, 180), (1000, 2))


def test_chords_agree_with_the_haversine_formula():
    (lat, lon), (lat2, lon2) = np.radians(DEGREES[:500]).T, np.radians(DEGREES[500:]).T
    haversine = np.sin((lat - lat2) / 2) ** 2 + np.cos(lat) * np.cos(lat2) * np.sin((lon - lon2) / 2) ** 2
    chords = np.linalg.norm(to_kilometres(DEGREES[:500]) - to_kilometres(DEGREES[500:]), axis=1)
    assert np.allclose(chords, 2 * RADIUS_KM * np.sqrt(haversine), rtol=1e-13)


def test_degrees_come_back_from_any_depth():
    assert np.allclose(to_degrees(0.7 * to_kilometres(DEGREES)), DEGREES, rtol=0, atol=1e-12)


def test_two_names_of_one_place_give_the_same_bits():
    names = np.array([[[90, 0], [90, 77]], [[10, 180], [10, -180]], [[-5, 350], [-5, -10]]], float)
    assert to_kilometres(names[:, 0]).tobytes() == to_kilometres(names[:, 1]).tobytes()
