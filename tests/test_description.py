"""Scaled columns, the share explained, and breaks: from the file to every output."""

import json
from fractions import Fraction

import brute_force
import numpy as np
import pytest
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from mssc_dist import InputError, read_dataset, solve, sweep, verify
from mssc_dist.cli import main
from mssc_dist.export.results import to_record
from mssc_dist.jobs.parcels import ANSWER, Answer
from mssc_dist.support.packing import pack, unpack

RNG = np.random.default_rng(4)
PEOPLE = np.column_stack([RNG.normal(4e4, 9e3, 9).round(), RNG.uniform(1.5, 2, 9).round(2), np.full(9, 0.1)])
WEIGHTS = np.arange(9.0)
SCALERS = {"standard": StandardScaler, "minmax": MinMaxScaler}


def saved(folder, values, header="pay,height,rate"):
    np.savetxt(path := folder / "people.csv", values, "%.17g", ",", header=header, comments="")
    return path


def means(labels, weights=None):
    weights = np.ones(9) if weights is None else weights
    return np.array(
        [np.average(PEOPLE[labels == j], 0, weights[labels == j]) for j in range(max(labels) + 1)]
    )


@pytest.mark.parametrize("scale", SCALERS)
def test_scaled_columns_are_clustered_and_centres_come_back_unscaled(tmp_path, scale):
    path = saved(tmp_path, np.c_[PEOPLE, WEIGHTS], "pay,height,rate,w")
    dataset = read_dataset(path, scale=scale, weight="w")
    expected = SCALERS[scale]().fit_transform(PEOPLE)
    assert np.allclose(dataset.points, expected, 0, 1e-12) and not dataset.points[:, 2].any()

    result = solve(dataset, 3, gap=0, certificate=tmp_path / "proof")
    assert result.objective == pytest.approx(brute_force.optimum(expected, 3, WEIGHTS))
    assert result.explained == pytest.approx(1 - result.objective / brute_force.optimum(expected, 1, WEIGHTS))
    assert verify(dataset, tmp_path / "proof") and not verify(PEOPLE, tmp_path / "proof", weights=WEIGHTS)
    pack(tmp_path / "answer", ANSWER, Answer(dataset, result))
    carried = unpack(tmp_path / "answer", ANSWER, Answer)
    assert to_record(carried.dataset, carried.value) == to_record(dataset, result)
    for one in (result, *sweep(dataset, [1, 2]).results, *sweep(dataset, [2, 3], time_limit=0).results):
        assert (
            np.allclose(one.centers, means(one.labels, WEIGHTS), 1e-14, 0)
            and (one.centers[:, 2] == 0.1).all()
        )
        assert np.allclose(dataset.scaling.undo(one.centers_scaled), dataset.to_columns(one.centers))


@pytest.mark.parametrize("unit", [1, 1e-200, 1e90])
def test_the_bits_of_a_scale_depend_on_no_order_of_summing(tmp_path, unit):
    values = np.random.default_rng(0).lognormal(0, 3, 999) * unit
    forward, backward = (
        read_dataset(saved(tmp_path, v, "v"), scale="standard") for v in (values, values[::-1])
    )
    assert np.array_equal(forward.points, backward.points[::-1])
    assert forward.scaling.offsets[0] == float(sum(map(Fraction, values))) / 999
    assert forward.points.std() == pytest.approx(1, rel=1e-12)


def test_the_command_line_says_the_units_and_verify_scales_again(tmp_path, capsys):
    path, out = str(saved(tmp_path, PEOPLE)), tmp_path / "out"
    scaled = ["solve", path, "--scale", "standard", "-q"]
    assert main([*scaled, "-k", "3", "-o", str(out)]) == main([*scaled, "-k", "2..3"]) == 0
    assert capsys.readouterr().out.count("the objective is in squared standard deviations") == 2
    record = json.loads((out / "result.json").read_text())
    centres = means(np.array(record["labels"]))
    assert np.allclose(record["centers"], centres) and "breaks" not in record
    assert np.allclose(np.loadtxt(out / "centers.csv", delimiter=",", skiprows=1)[:, 2:], centres)
    assert np.allclose(
        (centres - record["scale"]["offsets"]) / record["scale"]["divisors"], record["centers_scaled"]
    )
    check = ["verify", path, str(out / "certificate.zip")]
    assert main(check) == 0 and '"scale": "standard"' in capsys.readouterr().out
    assert main([*check, "--scale", "minmax"]) == 1


def test_a_scale_is_refused_on_the_globe_and_under_another_name(tmp_path):
    path = saved(tmp_path, PEOPLE)
    with pytest.raises(InputError, match="--scale is not for places on the globe"):
        read_dataset(path, latlon="height,rate", scale="minmax")
    with pytest.raises(InputError, match="--scale must be standard or minmax, got 'z'"):
        read_dataset(path, scale="z")


@pytest.mark.parametrize("options", [[], ["--scale", "standard"]])
def test_one_column_has_breaks_in_order_of_value(tmp_path, capsys, options):
    command = ["solve", str(saved(tmp_path, [50.1, 0.3, 20, 2.3, 52.1], "depth")), "-k", "3", "-q", *options]
    assert main(command) == 0
    summary = capsys.readouterr().out
    assert "breaks       0.3 to 2.3, 20, 50.1 to 52.1\n" in summary
    explained = 1 - 4 / (5 * np.var([50.1, 0.3, 20, 2.3, 52.1]))
    assert f"explained    {explained:.4%}\n" in summary
    assert main([*command, "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["breaks"] == [[0.3, 2.3], [20, 20], [50.1, 52.1]]
    assert record["explained"] == pytest.approx(explained)


def test_the_share_explained_at_its_ends_and_far_from_the_origin():
    assert (solve(PEOPLE, 1).explained, solve(PEOPLE, 9).explained, solve([7, 7], 1).explained) == (0, 1, 1)
    assert solve(np.array([0, 2, 10, 12]) + 1e15, 2).explained == pytest.approx(100 / 104)
    none = solve([1, 2], 1, cannot_link=[(0, 1)])
    assert (none.explained, none.breaks, none.to_dict()["explained"]) == (None, None, None)
