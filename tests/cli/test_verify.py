import json
from dataclasses import replace

import pytest

from mssc_dist.cli import main
from mssc_dist.proof.format import archive

TOWNS = """name,lat,lon,people
Suva,-18.14,178.44,93
Apia,-13.83,-171.76,37
Nadi,-17.80,177.42,71
Nuku'alofa,-21.14,-175.20,23
Noumea,-22.27,166.44,94
Port Vila,-17.73,168.32,0
"""


@pytest.fixture
def solved(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "towns.csv").write_text(TOWNS)
    (tmp_path / "apart.txt").write_text("Suva,Nadi\n")
    options = "--latlon lat,lon --weight people --id name --cannot-link apart.txt --certificate c.zip --json"
    assert main(["solve", "towns.csv", "-k", "3", *options.split()]) == 0
    (tmp_path / "apart.txt").unlink()
    return json.loads(capsys.readouterr().out)


def test_the_certificate_says_how_to_read_the_file(solved, capsys):
    assert main(["verify", "towns.csv", "c.zip", "--json"]) == 0
    verdict = json.loads(capsys.readouterr().out)
    assert (verdict["verified"], verdict["status"], verdict["cannot_links"]) == (True, "optimal", 1)
    for key in ("objective", "lower_bound"):
        assert verdict[key] == pytest.approx(solved[key], rel=1e-9)
    assert verdict["gap"] <= 1e-4


def test_a_check_that_runs_out_of_time_is_undecided(solved, capsys, monkeypatch):
    monkeypatch.setattr("threading.Timer.start", lambda timer: timer.function(*timer.args))
    assert main(["verify", "towns.csv", "c.zip"]) == 1
    assert capsys.readouterr().out.split()[:2] == ["verified", "undecided:"]
    for options, undecided in (([], True), (["-k", "4"], False)):
        assert main(["verify", "towns.csv", "c.zip", "--json", *options]) == 1
        assert json.loads(capsys.readouterr().out)["undecided"] == undecided


def test_the_summary_shows_which_problem_was_proved(solved, capsys):
    assert main(["verify", "towns.csv", "c.zip"]) == 0
    out = capsys.readouterr().out
    assert out.split()[:2] == ["verified", "yes"]
    assert "k=3, must-links=0, cannot-links=1" in out
    assert "latlon" in out


@pytest.mark.parametrize(
    ("options", "code", "text"),
    [
        ("-k 3 --cannot-link same.txt --max-gap 1e-4", 0, "tolerance    0.01%"),
        ("--strict -k 3 --latlon lat,lon --weight people --id name --cannot-link same.txt", 0, "yes"),
        ("--strict -k 3 --latlon lat,lon --weight people", 1, "other cannot-links"),
        ("--strict -k 3 --latlon lat,lon --id name --cannot-link same.txt", 1, "other data"),
        ("--strict --latlon lat,lon", 2, "needs k"),
        ("--columns lat,lon", 1, "other data"),
        ("-k 4", 1, "it is for k = 3, not 4"),
        ("--cannot-link other.txt", 1, "other cannot-links"),
        ("--must-link other.txt", 1, "other must-links"),
        ("--must-link missing.txt", 2, "missing.txt"),
        ("--max-gap -1", 2, "at least 0"),
    ],
)
def test_the_command_line_can_state_the_problem(solved, tmp_path, capsys, options, code, text):
    (tmp_path / "same.txt").write_text("Nadi,Suva\n")
    (tmp_path / "other.txt").write_text("Suva,Apia\n")
    assert main(["verify", "towns.csv", "c.zip", *options.split()]) == code
    assert text in "".join(capsys.readouterr())


def test_a_lax_tolerance_shows_and_max_gap_exits_1(solved, capsys):
    archive.write("c.zip", replace(archive.read("c.zip"), tolerance=0.9999, lower_bound=0.0))
    assert main(["verify", "towns.csv", "c.zip", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["tolerance"] == 0.9999
    assert main(["verify", "towns.csv", "c.zip", "--max-gap", "0.01"]) == 1
    assert "above the limit of 0.01" in capsys.readouterr().out


def test_other_data_exits_1(solved, tmp_path, capsys):
    (tmp_path / "towns.csv").write_text(TOWNS.replace("93", "92"))
    assert main(["verify", "towns.csv", "c.zip", "--json"]) == 1
    verdict = json.loads(capsys.readouterr().out)
    assert (verdict["verified"], verdict["reason"], verdict["gap"]) == (False, "it is for other data", None)


def test_a_malformed_file_exits_2_with_one_line(solved, capsys):
    assert main(["verify", "c.zip", "towns.csv"]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert "not a certificate" in err


@pytest.mark.parametrize("reading", [{"must_link": "towns.csv"}, {"columns": [[]]}, {"encoding": "\x1b[2J"}])
def test_a_certificate_cannot_steer_the_reader(solved, capsys, reading):
    archive.write("c.zip", replace(archive.read("c.zip"), reading=reading))
    assert main(["verify", "towns.csv", "c.zip"]) == 2
    assert capsys.readouterr().err.rstrip("\n").isprintable()


def test_capacities_and_a_column_to_start_from_reach_the_certificate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shops.csv").write_text("place,sales,team\n0,2,0\n1,2,1\n2,2,1\n9,2,1\n")
    (tmp_path / "depots.csv").write_text("name,room,place\nNorth,4,0\n")
    stated = "-k 2 --load sales --fixed depots.csv --capacity room"
    solve = f"solve shops.csv {stated} --initial team --backend local --certificate c.zip --json"
    assert main(solve.split()) == 0
    # The depot has room for two shops, so the third joins the far one: 0 + 1 + 2 * 3.5 ** 2.
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(25.5)
    assert main(f"verify shops.csv c.zip {stated}".split()) == 0
    (tmp_path / "depots.csv").write_text("name,room,place\nNorth,6,0\n")
    assert main(f"verify shops.csv c.zip {stated}".split()) == 1
