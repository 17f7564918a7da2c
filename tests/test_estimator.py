import brute_force
import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator

from mssc_dist import InputError, OptimalKMeans, Settings, estimator
from mssc_dist.search import reporting

POINTS = np.random.default_rng(0).random((9, 2))

# The checks fit noise of up to 30 dimensions, so a coarse gap keeps them short. None is exempt.
CHECKS = list(estimator_checks_generator(OptimalKMeans(2, gap=0.5, settings=Settings(backend="local"))))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("model", "check"), CHECKS, ids=[check.func.__name__ for _, check in CHECKS])
def test_scikit_learn_checks(model, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one check skips itself
    check(model)


def test_it_is_optimal_and_agrees_with_kmeans_started_there():
    weights = np.arange(9.0)
    model = OptimalKMeans(3, gap=0).fit(POINTS, sample_weight=weights)
    assert model.inertia_ == pytest.approx(brute_force.optimum(POINTS, 3, weights))
    assert model.status_ == "optimal" and model.lower_bound_ <= model.inertia_ and model.gap_ <= 1e-8
    peer = KMeans(3, init=model.cluster_centers_, n_init=1).fit(POINTS, sample_weight=weights)
    assert (model.labels_ == peer.labels_).all() and (model.predict(POINTS) == peer.labels_).all()
    assert np.allclose(model.transform(POINTS), peer.transform(POINTS))
    assert model.score(POINTS, sample_weight=weights) == pytest.approx(-peer.inertia_)


def test_data_frames_keep_their_names_through_a_pipeline():
    frame = pd.DataFrame(POINTS, columns=["east", "north"])
    pipeline = make_pipeline(StandardScaler(), OptimalKMeans(2)).set_output(transform="pandas")
    assert list(pipeline.fit_transform(frame)) == ["optimalkmeans0", "optimalkmeans1"]
    assert list(pipeline[-1].feature_names_in_) == ["east", "north"]
    with pytest.raises(ValueError, match="feature names"):
        pipeline[-1].predict(frame[["north", "east"]])


def test_it_warns_when_it_stops_short():
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        model = OptimalKMeans(50, time_limit=0).fit(np.random.default_rng(0).random((2000, 2)))
    assert model.status_ == "time_limit" and model.gap_ > 1e-4


def test_prediction_keeps_its_digits_far_from_the_origin(monkeypatch):
    monkeypatch.setattr(estimator, "_BLOCK_DISTANCES", 7)
    model = OptimalKMeans(3).fit(POINTS + 1e9)
    assert (model.predict(POINTS + 1e9) == model.labels_).all()


def test_links():
    assert OptimalKMeans(2).fit_predict([[0], [1], [9]], must_link=[(1, 2)]).tolist() == [0, 1, 1]
    with pytest.raises(InputError, match="infeasible"):
        OptimalKMeans(1).fit(POINTS, cannot_link=[(0, 1)])


def test_every_keyword_and_attribute_of_kmeans_is_there():
    peer = KMeans(3, init="random", n_init=2, max_iter=5, tol=0, copy_x=False, algorithm="elkan").fit(POINTS)
    model = OptimalKMeans(**peer.get_params()).fit(POINTS)
    assert model.inertia_ == pytest.approx(brute_force.optimum(POINTS, 3), rel=1e-4) and model.n_iter_ >= 1
    assert {name for name in vars(peer) if not name.startswith("_")} <= set(vars(model))


def test_centres_given_as_init_are_a_start():
    points = np.random.default_rng(0).random((2000, 2))
    peer = KMeans(50, n_init=5, random_state=0).fit(points)
    for init in (peer.cluster_centers_, lambda X, k, random_state: peer.cluster_centers_):
        with pytest.warns(ConvergenceWarning):
            assert OptimalKMeans(50, init=init, time_limit=0).fit(points).inertia_ <= peer.inertia_ * (
                1 + 1e-9
            )
    for init, cause in ((POINTS[:2], r"shape \(3, 2\)"), ("best", "init must be")):
        with pytest.raises(InputError, match=cause):
            OptimalKMeans(3, init=init).fit(POINTS)
    with pytest.warns(UserWarning, match="break a link"):
        model = OptimalKMeans(2, init=[[0], [9]]).fit([[0], [1], [9]], must_link=[(1, 2)])
    assert model.labels_.tolist() == [0, 1, 1]


def test_weights_go_by_position_as_in_kmeans():
    points, weights = [[0], [4], [9]], [100, 1, 100]
    assert OptimalKMeans(2).fit_predict(points, None, weights).tolist() == [0, 0, 1]
    assert OptimalKMeans(2).fit_transform(points, None, weights)[0] == pytest.approx([4 / 101, 9])


def test_score_checks_its_weights():
    model = OptimalKMeans(1).fit(points := [[0], [2], [7]])
    assert (model.score(points, None, [1, 2, 0]), model.score(points, None, 2)) == pytest.approx((-11, -52))
    for weights in (np.ones((3, 1)), [1], [1, -1, 1], [1, np.nan, 1]):
        with pytest.raises(InputError, match="sample_weight"):
            model.score(points, sample_weight=weights)


def test_a_wrong_column_is_reported_before_its_nan():
    frame = pd.DataFrame(POINTS, columns=["east", "north"])
    model = OptimalKMeans(2).fit(frame)
    for method in (model.predict, model.transform, model.score):
        with pytest.raises(ValueError, match="unseen at fit time:\n- up"):
            method(frame.reindex(columns=["east", "up"]))
        with pytest.raises(InputError, match="column 'north'"):
            method(frame.assign(north=np.nan))


def test_a_fit_that_is_not_on_course_warns_once(monkeypatch):
    monkeypatch.setattr(reporting, "warning", lambda history, now: "not on course; --gap 0.1 would do")
    with pytest.warns(UserWarning, match="k = 3: not on course; gap=0.1 would do") as caught:
        OptimalKMeans(3).fit(POINTS)
    assert len(caught) == 1
