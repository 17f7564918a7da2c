"""Fixed centres and outliers, from the flags and the keywords to the outputs."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone

from mssc_dist import InputError, OptimalKMeans, read_dataset, solve, sweep, verify
from mssc_dist.cli import main
from mssc_dist.cli.options import SolveOptions
from mssc_dist.jobs.parcels import ANSWER, ORDER, Answer, Order
from mssc_dist.plots.clusters import draw_clusters
from mssc_dist.support.packing import pack, unpack
from mssc_dist.sweeps import step

# Two rows near the depot at 1.5, a skipped one, a pair, and a stray.
STOPS = "stop,km,kg\na,0,1\nb,2,2\nc,,1\nd,10,3\ne,12,4\nf,50,5\n"
READ = "stops.csv --id stop --columns km --skip-missing"
PLACES = np.array([[0.0], [2], [10], [12], [50]])


@pytest.fixture
def mssc(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("stops.csv").write_text(STOPS)
    Path("depot.csv").write_text("km\n1.5\n")
    return lambda line: (main(line.split()), *capsys.readouterr())


def column(path, name):
    return [row[name] for row in csv.DictReader(Path(path).read_text().splitlines())]


def test_every_output_tells_an_outlier_from_a_skipped_row(mssc):
    code, out, _ = mssc(f"solve {READ} -k 2 --load kg --fixed depot.csv --outliers 20% -q -o out")
    assert code == 0 and "1 row skipped" in out and "1 row left out" in out and "1 centre, label 0" in out
    record = json.loads(Path("out/result.json").read_text())
    assert record["objective"] == pytest.approx(4.5) and record["centers"] == [[1.5], [11]]
    assert (record["labels"], record["sizes"], record["loads"]) == ([0, 0, 1, 1, -1], [2, 2], [3, 7])
    assert (record["skipped_rows"], record["outlier_rows"], record["left_out"]) == ([3], [6], 1)
    assert record["outlets"] == {"fixed_centers": 1, "outliers": 1, "outlier_distance": None}
    assert record["breaks"] == [[0, 2], [10, 12]]
    assert record["explained"] == pytest.approx(1 - 4.5 / (5 * PLACES.var()))
    assert column("out/table.csv", "cluster") == ["0", "0", "", "1", "1", "-1"]
    assert column("out/centers.csv", "fixed") == ["1", "0"]

    again = "-k 2 --fixed out/centers.csv --outlier-distance 3 --initial out/labels.csv --json -q"
    record = json.loads(mssc(f"solve {READ} {again}")[1])
    assert record["objective"] == record["stats"]["initial_objective"] == pytest.approx(13.5)


def test_verify_wants_them_stated_once_anything_is(mssc):
    flags = "--fixed depot.csv --outliers 1 --outlier-distance 9"
    assert mssc(f"solve {READ} -k 2 --load kg --max-load 7 {flags} -q --certificate proof")[0] == 0
    code, out, _ = mssc("verify stops.csv proof")
    assert code == 0 and "fixed centres=1" in out and "up to 1 for nothing, distance 9" in out
    assert mssc(f"verify stops.csv proof -k 2 {flags}")[0] == 0
    assert mssc(f"verify {READ} proof -k 2 --load kg --max-load 7 {flags} --strict")[0] == 0
    Path("other.csv").write_text("km\n1.6\n")
    others = [flags.replace(*change) for change in (("depot", "other"), ("s 1", "s 2"), ("9", "8"))]
    for stated in ("-k 2", "--load kg", "--max-load 7", "--fixed depot.csv", "--outliers 0", *others):
        assert mssc(f"verify stops.csv proof {stated}")[0] == 1, stated


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-k 1 --fixed two.csv", "2 fixed centres, more than k = 1"),
        ("-k 7 --fixed depot.csv", "more than the 5 points"),
        (
            "-k 2 --fixed other.csv",
            "need the coordinates of the data ('km'), but it has the column(s) 'miles'",
        ),
        ("-k 2 --outlier-distance -1", "--outlier-distance must be at least 0"),
        ("-k 2 --outlier-distance nan", "--outlier-distance must be at least 0"),
        ("-k 2 --outliers 5", "none of the 5 rows is left"),
        ("-k 2 --outliers 100%", "none of the 5 rows is left"),
        ("-k 2 --outliers 0.1", "--outliers must be a number of rows or a share"),
        ("-k 2 --fixed depot.csv --certificate depot.csv", "that is also an input"),
    ],
)
def test_bad_input_gets_one_line(mssc, flags, cause):
    Path("two.csv").write_text("km\n1\n2\n")
    Path("other.csv").write_text("miles\n1\n")
    code, _, err = mssc(f"solve {READ} {flags}")
    assert code == 2 and err.count("\n") == 1 and cause in err


def test_scaling_is_the_datas_and_a_fixed_centre_keeps_its_digits(mssc):
    Path("depot.csv").write_text("km\n0.1\n")
    flags = "-k 2 --scale minmax --fixed depot.csv --outlier-distance 0.1"
    record = json.loads(mssc(f"solve {READ} {flags} --json -q --certificate proof")[1])
    assert record["centers"] == [[0.1], [11]] and record["labels"] == [0, 0, 1, 1, -1]
    assert record["objective"] == pytest.approx((0.1**2 + 1.9**2 + 2) / 50**2 + 0.1**2)
    assert mssc(f"verify {READ} proof {flags} --strict")[0] == 0


def test_on_the_globe_centres_are_degrees_and_the_distance_runs_along_the_surface(mssc):
    Path("ports.csv").write_text("lat,lon\n0,10.1\n0,37.1\n")
    Path("home.csv").write_text("Longitude,Latitude\n10.1,0\n")
    ports, arc = read_dataset("ports.csv", latlon="lat,lon"), np.radians(27) * 6371.0088
    for distance, labels in ((arc + 1, [0, 0]), (arc - 1, [0, -1])):
        given = {"fixed_centers": [[0, 10.1]], "outlier_distance": distance}
        result = solve(ports, 1, certificate="proof", **given)
        assert result.labels.tolist() == labels and result.outlets["outlier_distance"] == distance
        assert verify(ports, "proof", k=1, **given)
    assert solve(ports, 1, fixed_centers=result.centers).objective == pytest.approx(
        (2 * 6371.0088 * np.sin(np.radians(13.5))) ** 2
    )
    record = json.loads(mssc("solve ports.csv --latlon lat,lon -k 1 --fixed home.csv --json -q")[1])
    assert record["centers"] == [[0, 10.1]]
    with pytest.raises(InputError, match="a latitude from -90 to 90"):
        solve(ports, 1, fixed_centers=[[100, 0]])


def test_a_sweep_runs_from_the_fixed_centres_to_one_more_for_each_point(mssc):
    Path("two.csv").write_text("km\n1\n11\n")
    code, out, err = mssc(f"solve {READ} -k 1..99 --fixed two.csv --outlier-distance 3 -q -o out")
    assert code == 0 and "starts at k = 2" in err and "ends at k = 7" in err and "outliers" in out
    results = json.loads(Path("out/result.json").read_text())["results"]
    assert [result["objective"] for result in results] == pytest.approx([13, 4, 3, 2, 1, 0])
    assert column("out/table.csv", "cluster_k2") == ["0", "0", "", "1", "1", "-1"]
    with pytest.raises(InputError, match="3 fixed centres, more than k = 2"):
        sweep(PLACES, [1, 2], fixed_centers=[1, 2, 3])


def test_a_sweep_repairs_a_poor_result_with_outliers(tmp_path, monkeypatch):
    def unlucky(dataset, k, **given):
        result = solve(dataset, k, **given)
        return result if k == 1 else type(result)(**vars(result) | {"objective": 1e9})

    monkeypatch.setattr(step, "solve", unlucky)
    given = {"fixed_centers": [1], "outliers": 2, "must_link": [(3, 4)]}
    first, second = sweep(PLACES, [1, 2], certificate=tmp_path / "proof.zip", **given).results
    assert (first.objective, second.objective) == pytest.approx((83, 2))
    assert verify(PLACES, tmp_path / "proof-k2.zip", k=2, **given)


def test_an_order_and_its_answer_carry_them(mssc):
    flags = {"fixed": Path("depot.csv"), "outliers": "20%", "outlier_distance": np.inf}
    dataset, _ = SolveOptions(["stops.csv"], "2", columns="km", skip_missing=True, **flags).load()
    pack(Path("order"), ORDER, Order("job", dataset, 2, None, {}, None, None))
    dataset = unpack(Path("order"), ORDER, Order).dataset
    result = solve(dataset, 2, certificate="proof")
    pack(Path("answer"), ANSWER, Answer(dataset, result))
    assert unpack(Path("answer"), ANSWER, Answer).value.to_dict() == result.to_dict()
    assert result.labels.tolist() == [0, 0, 1, 1, -1] and verify(dataset, "proof", k=2, strict=True)


def test_the_estimator_keeps_fixed_centres_first_and_predicts_within_the_distance():
    model = clone(OptimalKMeans(3, fixed_centers=[[99], [11.5]], outlier_distance=1.1, init=[[49]]))
    assert model.fit_predict(PLACES, sample_weight=[1, 1, 1, 1, 3]).tolist() == [-1, -1, -1, 1, 2]
    assert model.cluster_centers_.tolist() == [[99], [11.5], [50]]
    assert model.predict([[99.5], [101], [11]]).tolist() == [0, -1, 1]
    assert model.score(PLACES, sample_weight=[1, 1, 1, 1, 3]) == pytest.approx(-model.inertia_)
    trimmed = OptimalKMeans(2, outliers=1, init=[[12], [0]], max_size=2).fit(PLACES)
    assert trimmed.labels_.tolist() == [0, 0, 1, 1, -1] and trimmed.predict([[50]]).tolist() == [1]


def test_the_estimator_takes_fixed_centres_by_the_names_of_their_columns():
    pd = pytest.importorskip("pandas")
    X, fixed = pd.DataFrame({"a": [0, 1], "b": [5, 6]}), pd.DataFrame({"b": [5], "name": ["x"], "a": [0]})
    assert OptimalKMeans(1, fixed_centers=fixed).fit(X).cluster_centers_.tolist() == [[0, 5]]
    with pytest.raises(InputError, match="lacks 'a'"):
        OptimalKMeans(1, fixed_centers=fixed[["b"]]).fit(X)


def test_a_plot_marks_them_and_shows_a_fixed_centre_without_rows(mssc):
    Path("far.csv").write_text("km\n-40\n")
    dataset = read_dataset("stops.csv", columns="km", skip_missing=True, fixed="far.csv")
    axes = Figure().subplots()
    draw_clusters(axes, dataset, solve(dataset, 3, outliers=1))
    marks = {one.get_label(): one.get_offsets().tolist() for one in axes.collections}
    assert marks["fixed centres"] == [[-40, 0]] and marks["outliers (1)"] == [[50, -1]]
    assert axes.get_xlim()[0] < -40
