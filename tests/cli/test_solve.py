"""`mssc solve` as a user meets it."""

import csv
import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import brute_force
import numpy as np
import pytest

from mssc_dist import Settings
from mssc_dist.cli import main
from mssc_dist.cli.options import SolveOptions
from mssc_dist.cli.progress import Log
from mssc_dist.result import Progress
from mssc_dist.support import extras

SITES = "name,x,y,load\nA,0,0,1\nB,9,0,2\nC,0,2,1\nD,9,3,1\nE,4,9,0\n"
READING = "sites.csv --id name --weight load"
MSSC = [sys.executable, "-m", "mssc_dist"]


@pytest.fixture(autouse=True)
def _in_a_folder_with_sites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sites.csv").write_text(SITES)


@pytest.fixture
def mssc(capsys):
    def run(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def solve(mssc):
    def run(line):
        code, out, err = mssc(f"solve {line} --json --threads 1")
        assert code == 0, err
        return json.loads(out)

    return run


@pytest.fixture
def hard():
    """Options for a solve that goes on for as long as any test will wait."""
    np.savetxt("hard.txt", np.random.default_rng(0).random((8000, 2)))
    return "hard.txt -k 70 --gap 0 --backend local"


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_json_is_one_object_with_the_promised_keys(solve):
    result = solve(f"{READING} -k 2")
    assert (result["status"], result["n"], result["k"]) == ("optimal", 5, 2)
    assert result["objective"] == pytest.approx(8)
    assert 8 * (1 - 1e-4) <= result["lower_bound"] <= 8
    assert result["labels"] == [0, 1, 0, 1, 0]
    assert np.allclose(result["centers"], [[0, 1], [9, 1]])
    assert {"format_version", "gap", "nodes", "seconds", "columns", "notices"} < result.keys()
    assert {"root_gap", "cg_iterations", "rows_start", "rows_end", "q_updates"} < result["stats"].keys()


def test_the_summary_is_on_standard_output_and_notices_are_not(mssc):
    code, out, err = mssc(f"solve {READING} -k 2")
    assert code == 0
    assert out.split()[:4] == ["status", "optimal", "objective", "8"]
    assert "coordinates are columns 'x', 'y'" in err and "coordinates" not in out


def test_the_output_folder_agrees_with_the_json_and_verifies(solve, mssc):
    result = solve(f"{READING} -k 2 -o deep/out --certificate proof.zip")
    files = ["centers.csv", "certificate.zip", "distances.csv", "labels.csv", "profiles.csv"]
    files += ["result.json", "table.csv"]
    assert sorted(os.listdir("deep/out")) == files
    assert json.loads(Path("deep/out/result.json").read_text()) == result
    assert table("deep/out/labels.csv") == [["id", "label"], *map(list, zip("ABCDE", "01010", strict=True))]
    header, *centres = table("deep/out/centers.csv")
    assert header == ["label", "size", "weight", "x", "y"]
    assert np.allclose(np.array(centres, float), [[0, 3, 2, 0, 1], [1, 2, 3, 9, 1]])
    assert mssc("verify sites.csv deep/out/certificate.zip")[0] == mssc("verify sites.csv proof.zip")[0] == 0


def test_ids_cannot_become_formulas_and_still_come_back_as_an_initial_clustering(solve):
    ids = ["=1+1", "+A1", "-A1", "@SUM(A1)", "'quoted", "a;=B2", "-7", "Köln, Dom"]
    with open("ids.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["id", "=x", "y"], *([id, i * i, 0] for i, id in enumerate(ids))])
    result = solve("ids.csv --id id -k 2 -o out")
    written = [id for id, _ in table("out/labels.csv")[1:]]
    assert written == [*(f"'{id}" for id in ids[:5]), *ids[5:]]
    assert '"a;=B2"' in Path("out/labels.csv").read_text("utf-8")
    assert table("out/centers.csv")[0][2] == "'=x"
    again = solve("ids.csv --id id -k 2 --initial out/labels.csv -o out")
    assert again["stats"]["initial_objective"] == pytest.approx(result["objective"])


def test_an_initial_clustering_is_rated(mssc):
    Path("mine.txt").write_text("a\na\nb\nb\nb\n")
    # 54 + 41 against the optimum of 8
    assert "95; the optimum is 91.5789% to 91.5" in mssc(f"solve {READING} -k 2 --initial mine.txt")[1]


def test_links_bind_and_reach_the_certificate(solve, mssc):
    Path("must").write_text("A,B\n")
    Path("cannot").write_text("C,D\n")
    result = solve(f"{READING} -k 2 --must-link must --cannot-link cannot --certificate proof.zip")
    points, weights = np.array([[0, 0], [9, 0], [0, 2], [9, 3]]), np.array([1.0, 2, 1, 1])
    assert result["objective"] == pytest.approx(brute_force.optimum(points, 2, weights, [(0, 1)], [(2, 3)]))
    os.remove("must")
    assert mssc("verify sites.csv proof.zip")[0] == 0


def test_impossible_links_are_a_status_and_replace_old_labels(solve):
    solve(f"{READING} -k 2 -o out")
    Path("cannot").write_text("A,B\nB,C\nA,C\n")
    result = solve(f"{READING} -k 2 --cannot-link cannot -o out --plot none.svg")
    assert (result["status"], result["objective"], result["labels"]) == ("infeasible", None, [])
    assert table("out/labels.csv") == [["id", "label"]]


def test_centres_of_latitude_and_longitude_are_in_degrees(solve, mssc):
    Path("sea.csv").write_text("lat,lon\n0,179\n0,-177\n88,10\n88,-170\n")
    result = solve("sea.csv --latlon lat,lon -k 2 -o out")
    assert np.allclose(result["centers"][0], [0, -179]) and result["centers"][1][0] == pytest.approx(90)
    assert result["objective"] == pytest.approx(4 * (6371.0088 * np.sin(np.radians(2))) ** 2)
    assert np.shape(result["centers_km"]) == (2, 3)
    assert np.array(table("out/centers.csv")[1:], float)[:, 2:].tolist() == result["centers"]
    assert mssc("verify sea.csv out/certificate.zip")[0] == 0


def test_a_sweep_writes_files_for_each_k(solve, mssc):
    answer = solve(f"{READING} -k 2..9 -o out --certificate proof.zip --plot out/elbow.svg")
    assert [result["k"] for result in answer["results"]] == [2, 3, 4]
    assert answer["complete"] and "4 distinct points" in answer["notices"][0]
    for k in (2, 3, 4):
        assert len(table(f"out/centers-k{k}.csv")) == k + 1
        assert mssc(f"verify sites.csv proof-k{k}.zip")[0] == 0
    assert ElementTree.parse("out/elbow.svg").getroot().tag.endswith("svg")
    lines = mssc(f"solve {READING} -k 2..3")[1].splitlines()
    assert [line.split()[:3] for line in lines[1:]] == [["2", "optimal", "8"], ["3", "optimal", "2"]]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve nowhere.csv -k 2", "nowhere.csv: no such file"),
        ("solve . -k 2", "is a directory"),
        ("solve sites.csv -k 2", "'x', 'y', 'load'"),
        ("solve sites.csv", "Missing option '-k'"),
        ("dissolve", "No such command"),
        ("READ -k 0", "-k must be at least 1"),
        ("READ -k -3", "-k must be at least 1"),
        ("READ -k 6", "more than the 5 points"),
        ("READ -k 2.5", "whole number or a range"),
        ("READ -k 4..2", "empty range"),
        ("READ -k 2 --gap -1", "--gap -1"),
        ("READ -k 2 --gap nan", "--gap nan"),
        ("READ -k 2 --time-limit soon", "--time-limit"),
        ("READ -k 2 --node-limit 0", "--node-limit 0"),
        ("READ -k 2 --backend cloud", "--backend"),
        ("READ -k 2 --colour", "No such option"),
        ("READ -k 2 --must-link nowhere", "nowhere: no such file"),
        ("READ -k 2 -o sites.csv/out", "sites.csv is a file"),
        ("READ -k 2 --certificate no/proof.zip", "its folder does not exist"),
        ("READ -k 2 --certificate sites.csv", "also an input"),
        ("READ -k 2 -o out --certificate out/labels.csv", "also the certificate"),
        ("READ -k 2 -o out --plot map.jpg", ".png or .svg"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2_and_writes_nothing(mssc, line, cause):
    code, out, err = mssc(line.replace("READ", f"solve {READING}"))
    assert (code, out) == (2, "")
    assert err.startswith("error: ") and err.count("\n") == 1 and cause in err
    assert os.listdir() == ["sites.csv"] and Path("sites.csv").read_text() == SITES


def test_a_file_cannot_steer_the_terminal(mssc):
    Path("odd.csv").write_text("[red]a,\x1b[2Jb\n0,5\n3,1\n")
    for options in ("", "--weight none"):
        _, out, err = mssc(f"solve odd.csv -k 1 {options}")
        assert "\x1b" not in out + err and "[red]a" in out + err


def test_a_missing_extra_gives_the_install_command(mssc, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None if name == "matplotlib" else name)
    code, _, err = mssc(f"solve {READING} -k 2 --plot map.png")
    assert code == 2 and "pip install matplotlib" in err


def test_a_failed_write_keeps_the_old_files_and_prints_the_result(solve, mssc, monkeypatch):
    solve(f"{READING} -k 2 -o out")
    before = Path("out/result.json").read_bytes()

    def fill_the_disk(path, text, encoding):
        path.write_bytes(text[:9].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", fill_the_disk)
    code, out, err = mssc(f"solve {READING} -k 3 -o out")
    assert code == 2 and "No space left" in err and "optimal" in out
    assert Path("out/result.json").read_bytes() == before and len(os.listdir("out")) == 7


def test_every_setting_has_a_flag_and_single_flags_override_a_preset():
    assert set(Settings.model_fields) <= set(SolveOptions.__dataclass_fields__)
    _, request = SolveOptions(["sites.csv"], "2", columns="x,y", preset="paper", ascent=True).load()
    assert (request.settings.ascent, request.settings.pricing) == (True, "discs")


def test_a_time_limit_is_a_result(solve, hard):
    result = solve(f"{hard} --time-limit 0.2")
    assert result["status"] == "time_limit" and len(result["labels"]) == 8000
    assert 0 <= result["lower_bound"] < result["objective"]


def test_the_log_is_throttled_and_marks_new_incumbents(capsys):
    log = Log()
    for seconds, objective, bound in [(0, 9, 0), (0.5, 8, 1), (1, 8, 2), (2, 8, 3), (5, 8, 3), (12, 8, 3)]:
        log(4, Progress(seconds, objective, bound, 1, 0))
    rows = [(line[0], line[1:].split()[1]) for line in capsys.readouterr().err.splitlines()[1:]]
    assert rows == [("*", "0.0"), ("*", "1.0"), (" ", "2.0"), (" ", "12.0")]


def test_the_log_keeps_its_columns_under_the_names_of_cases(capsys):
    log = Log()
    for case in ("shops-k5", "shops-k10", "villages-k14", "a-k2"):
        log(case, Progress(0, 9, 1, 1, 0))
    lines = capsys.readouterr().err.splitlines()
    assert [line.split()[0] for line in lines] == ["case", "*", "*", "case", "*", "*"]
    starts = [line.rindex(" ") for line in lines]
    assert starts == [starts[0]] * 3 + [starts[3]] * 3


@pytest.mark.slow
@pytest.mark.parametrize("terminal", [False, True])
def test_ctrl_c_returns_the_best_so_far(hard, terminal):
    reader, writer = pty.openpty() if terminal else os.pipe()
    command = [*MSSC, "solve", *hard.split(), "--json", "--time-limit", "120", "-o", "out"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=writer, env=environment) as process:
        os.close(writer)
        shown = b""
        while b"%" not in shown and process.poll() is None:
            shown += os.read(reader, 4096)
        process.send_signal(signal.SIGINT)
        result = json.load(process.stdout)
    os.close(reader)
    assert process.returncode == 0 and result["status"] == "interrupted"
    assert len(table("out/labels.csv")) == 8001
    assert b"incumbent" in shown and (b"\x1b" in shown) == terminal


def test_standard_input_and_a_plain_locale():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        [*MSSC, "solve", "-", "-k", "1"], input="höhe\n1\n3\n".encode(), capture_output=True, env=environment
    )
    assert done.returncode == 0 and rb"h\xf6he" in done.stdout


def test_help_imports_nothing_heavy():
    script = "import sys; from mssc_dist.cli import main; main(['solve', '--help']); print(*sys.modules)"
    words = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "--disaggregation" in words
    assert not words & {"numpy", "numba", "highspy", "ray", "matplotlib"}


@pytest.mark.parametrize(
    "line",
    [
        "real/2011_february_us_airport_traffic.csv --latlon lat,long --weight cnt --id iata",
        "real/carshare.csv --latlon centroid_lat,centroid_lon --weight car_hours",
        "real/us-cities-top-1k.csv --latlon lat,lon --weight population --id city",
        "vrplib/X-n101-k25.vrp --weight demand",
        "vrplib/X-n1001-k43.vrp --weight demand",
        "vrplib/Leuven1.vrp --weight demand",
    ],
)
def test_real_files_solve_with_weights(solve, mssc, data, line):
    os.symlink(data, "data")
    result = solve(f"data/{line} -k 10 --gap 1e-3 --backend local --time-limit 120 --certificate proof.zip")
    assert result["status"] == "optimal" and result["gap"] <= 1e-3
    assert mssc(f"verify data/{line.split()[0]} proof.zip")[0] == 0


@pytest.mark.parametrize("name", ["table.csv", "profiles.csv", "distances.csv"])
def test_an_input_with_the_name_of_an_extra_table_is_left_as_it_is(mssc, name):
    Path(name).write_text(content := "x,y\n0,0\n0,2\n9,0\n")
    code, _, err = mssc(f"solve {name} -k 2 -o . --export mine.csv")
    assert code == 0 and f"{name} is an input, so it is not written" in err
    assert Path(name).read_text() == content and Path("result.json").exists()
    assert Path("mine.csv").read_text("utf-8-sig").startswith("x,y,cluster")
