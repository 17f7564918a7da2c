"""Each figure of a profile, against pandas, scikit-learn and pyproj."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod
from sklearn.metrics import pairwise_distances, silhouette_score
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from mssc_dist import Dataset, solve, sweep
from mssc_dist.profiles.distances import nearest_other
from mssc_dist.profiles.hints import scale_hint
from mssc_dist.profiles.moves import moved_rows
from mssc_dist.profiles.silhouette import sample, silhouettes

SPHERE = Geod(a=6371008.8, f=0)
AXES = ["age", "spend"]
QUICK = {"backend": "local", "gap": 0.05, "time_limit": 5}


def customers(n=45, seed=0):
    """With an index that is shuffled and repeats, and places on both sides of the date line."""
    rng = np.random.default_rng(seed)
    group = rng.integers(3, size=n)
    columns = {
        "name": [f"näme {i}" for i in range(n)],
        "age": np.array([25, 45, 65])[group] + rng.normal(0, 4, n),
        "spend": np.array([90, 20, 50])[group] + rng.normal(0, 7, n),
        "lat": np.array([-17, -14, -36])[group] + rng.normal(0, 1, n),
        "lon": (np.array([179.5, 188, 174])[group] + rng.normal(0, 1, n) + 180) % 360 - 180,
        "orders": rng.integers(1, 9, n),
    }
    return pd.DataFrame(columns, index=rng.integers(20, size=n))


def arcs(places, centres):
    lat, lon, to_lat, to_lon = np.broadcast_arrays(*places.T[:, :, None], *centres.T[:, None])
    return SPHERE.inv(lon, lat, to_lon, to_lat)[2] / 1000


def in_space(degrees):
    lat, lon = np.radians(degrees.T)
    return 6371.0088 * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


PLACES = {"latlon": ["lat", "lon"]}
ALL = {"weight": "orders", "skip_missing": True, "outliers": 3}
CASES = {
    "plain": {"columns": AXES},
    "weights": {"columns": AXES, "weight": "orders"},
    "minmax": {"columns": AXES, "scale": "minmax"},
    "priced": {"columns": AXES, "weight": "orders", "outlier_distance": 9},
    "everything": {"columns": AXES, "scale": "standard", "fixed_centers": [[44, 25]], **ALL},
    "places": PLACES,
    "places with everything": {**PLACES, "fixed_centers": [[-36, 175]], **ALL},
}


@pytest.mark.parametrize("case", CASES)
def test_every_figure_equals_an_independent_one(case):
    options, frame = CASES[case], customers()
    axes, on_globe = options.get("columns", ["lat", "lon"]), "latlon" in options
    if "skip_missing" in options:
        frame.iloc[[0, 17], [1, 3]] = np.nan
    result = solve(frame, 3, id="name", **options, **QUICK)
    kept = frame[axes].notna().all(axis=1).to_numpy()
    assert result.rows.index.equals(frame.index) and result.rows[~kept].isna().all(axis=None)
    assert result.rows.cluster[kept].tolist() == result.labels.tolist()

    table = frame.assign(position=range(len(frame)))[kept].reset_index(drop=True)
    table = table.assign(label=result.labels, w=table.orders if "weight" in options else 1)
    groups, values = table[table.label >= 0].groupby("label"), table[axes].to_numpy()
    scaler = {"standard": StandardScaler(), "minmax": MinMaxScaler()}.get(options.get("scale"))
    measure = in_space if on_globe else scaler.fit(values).transform if scaler else np.asarray
    means = np.array([np.average(measure(one[axes].to_numpy()), 0, one.w) for _, one in groups])
    if fixed := options.get("fixed_centers"):
        means[0] = measure(np.array(fixed, float))[0]
    if on_globe:
        x, y, z = means.T
        centres = np.degrees([np.arcsin(z / np.linalg.norm(means, axis=1)), np.arctan2(y, x)]).T
    else:
        centres = scaler.inverse_transform(means) if scaler else means
    straight = pairwise_distances(measure(values), means, metric="minkowski")
    apart = arcs(values, centres) if on_globe else straight
    own = np.eye(4, 3, dtype=bool)[table.label]
    others = np.where(own, np.inf, apart)
    table["distance"] = np.where(own.any(axis=1), (apart * own).sum(axis=1), apart.min(axis=1))
    table["cost"] = table.w * (straight**2 * own).sum(axis=1)

    rows = result.rows[kept]
    assert rows.distance.tolist() == pytest.approx(table.distance.tolist())
    assert rows.next_cluster.tolist() == others.argmin(axis=1).tolist()
    margins = np.where(table.label < 0, np.nan, others.min(axis=1) - table.distance)
    assert rows.margin.tolist() == pytest.approx(margins.tolist(), nan_ok=True)

    inside, out = table[table.label >= 0], table[table.label < 0]
    groups, clusters = inside.groupby("label"), result.clusters
    total = table.cost.sum() + out.w.sum() * options.get("outlier_distance", 0) ** 2
    expected = {
        "size": groups.size(),
        "objective_share": groups.cost.sum() / total,
        "mean_distance": groups.apply(lambda one: np.average(one.distance, weights=one.w)),
        "max_distance": groups.distance.max(),
        "typical_row": table.position[groups.distance.idxmin()],
        **({"weight": groups.w.sum()} if "weight" in options else {}),
        **dict(zip(axes, centres.T, strict=True)),
    }
    for name, column in expected.items():
        assert clusters[name].tolist() == pytest.approx(column.tolist()), name
    assert clusters.typical_id.tolist() == table.name[groups.distance.idxmin()].tolist()
    assert np.allclose(result.centers_frame[axes], centres)

    standard = StandardScaler().fit(inside[axes], sample_weight=inside.w)
    for (_, one), found in zip(groups, result.profile["clusters"], strict=True):
        deviations = pd.Series(np.average(standard.transform(one[axes]), 0, one.w), axes)
        apart = deviations[deviations.abs() >= 0.5].sort_values(key=abs, ascending=False)
        assert found["set_apart"] == ({} if on_globe else pytest.approx(apart.to_dict()))
        assert on_globe or list(found["set_apart"]) == list(apart.index)
    assert len(out) or not options.keys() & {"outliers", "outlier_distance"}
    if len(out):
        outliers = result.profile["outliers"]
        named = out.sort_values(["w", "distance"], ascending=False)
        assert outliers["weight_share"] == pytest.approx(out.w.sum() / table.w.sum())
        assert [(one["id"], one["row"] - 1) for one in outliers["heaviest"]] == list(
            zip(named.name, named.position, strict=True)
        )


def test_loads_stand_against_their_caps():
    frame = customers(12)
    caps = [float(frame.orders.sum() // 2 + 3), None]
    result = solve(frame, 2, columns=AXES, load="orders", max_load=caps, **QUICK)
    loads, clusters = frame.orders.groupby(result.labels).sum(), result.clusters
    assert clusters.load.tolist() == loads.tolist()
    assert clusters.load_share.tolist() == pytest.approx([loads[0] / caps[0], np.nan], nan_ok=True)


@pytest.mark.parametrize("case", ["plain", "everything", "places with everything"])
def test_silhouettes_are_those_of_scikit_learn(case):
    frame, options = customers(), CASES[case]
    swept = sweep(frame, [1, 2, 3], **options, **QUICK)
    if "latlon" in options:
        apart = arcs(*[frame[["lat", "lon"]].to_numpy()] * 2)
    else:
        apart = pairwise_distances(
            StandardScaler().fit_transform(frame[AXES]) if "scale" in options else frame[AXES]
        )
    assert (swept.silhouettes[1], swept.silhouette_rows) == (None, len(frame))
    for result in swept.results[1:]:
        kept = result.labels >= 0
        expected = silhouette_score(apart[kept][:, kept], result.labels[kept], metric="precomputed")
        assert swept.silhouettes[result.k] == pytest.approx(expected)


def test_a_large_table_has_the_silhouette_of_a_sample():
    values = np.random.default_rng(0).normal(size=(6000, 1))
    swept = sweep(values, [3], backend="local")
    assert swept.silhouette_rows == len(sample(Dataset(values))) < 6000
    assert "a sample of" in swept._repr_html_()
    assert swept.silhouettes[3] == pytest.approx(silhouette_score(values, swept.results[0].labels), abs=0.02)


def test_rows_alone_or_on_one_spot_have_a_silhouette_of_zero():
    points = np.array([[0.0], [0], [0], [0], [5], [9], [10]])
    result = replace(solve(points, 2), labels=np.array([0, 0, 1, 1, 2, 3, 3]))
    assert silhouettes(Dataset(points), [result]) == [pytest.approx(silhouette_score(points, result.labels))]


@pytest.mark.parametrize(
    ("k", "d", "far"), [(2, 1, 0), (40, 3, 0), (40, 3, 1e10), (300, 2, 0), (300, 12, 1e10)]
)
def test_the_next_best_centre_is_the_nearest_other_one(k, d, far):
    rng = np.random.default_rng(k)
    points, centres = (rng.random((n, d)) + far * rng.integers(2, size=(n, 1)) for n in (900, k))
    labels, apart = rng.integers(-1, k, 900), pairwise_distances(points, centres, metric="minkowski")
    apart[np.eye(k + 1, k, dtype=bool)[labels]] = np.inf
    assert nearest_other(points, centres, labels).tolist() == apart.argmin(axis=1).tolist()


@pytest.mark.parametrize("seed", range(12))
def test_no_pairing_of_clusters_moves_fewer_rows(seed):
    rng = np.random.default_rng(seed)
    pinned = range(-1, seed % 3) if seed % 2 else range(0)
    before, after = rng.integers(pinned.start, rng.integers(2, 6), 14), rng.integers(pinned.start, 5, 14)
    pairings = (np.array([*range(pinned.stop), *rest, -1]) for rest in permutations(range(pinned.stop, 5)))
    assert moved_rows(before, after, pinned).sum() == min((one[before] != after).sum() for one in pairings)


def test_an_initial_clustering_gets_its_saving_and_the_rows_that_moved():
    frame = pd.DataFrame({"x": [np.nan, 0, 1, 2, 10, 11, 12], "was": list("bbbaaaa")}, index=[7] * 7)
    for initial in ("was", frame.was):
        result = solve(frame, 2, columns=["x"], skip_missing=True, initial=initial)
        before = frame.groupby("was").x.transform(lambda x: (x - x.mean()) ** 2).sum()
        assert result.profile["initial"] == {"saving": pytest.approx(1 - 4 / before), "moved_rows": [4]}
        assert result.rows.moved.tolist()[1:] == [False, False, True, False, False, False]


def test_clusters_without_rows_weight_or_rivals_have_gaps_and_no_nan():
    result = solve([0.0, 1, 7], 3, fixed_centers=[50], weights=[1, 1, 0])
    empty = result.profile["clusters"][0]
    assert [empty[key] for key in ("size", "mean_distance", "max_distance", "typical_row")] == [
        0,
        *[None] * 3,
    ]
    assert solve([0, 4], 1).rows.isna().all().to_dict() == {
        **dict.fromkeys(("cluster", "distance"), False),
        **dict.fromkeys(("next_cluster", "margin"), True),
    }
    impossible = solve([0, 1, 2], 2, cannot_link=[(0, 1), (1, 2), (0, 2)])
    assert impossible.profile["clusters"] == [] and impossible.rows.isna().all(axis=None)


def test_the_hint_of_scale_comes_only_where_one_column_drowns_the_others():
    values = np.random.default_rng(0).normal(size=(99, 2))
    assert "'income' makes up over 99%" in scale_hint(Dataset(values * (1, 900), columns=("age", "income")))
    assert scale_hint(Dataset(values * (1, 3), columns=("age", "income"))) is None
    assert scale_hint(Dataset(values * (0, 900), columns=("age", "income"))) is None
    assert scale_hint(Dataset(values * (1, 900), columns=("easting", "northing"))) is None
