import gzip
import re

import benchmark
import get_tsplib
import pytest
from benchmarks import cases, markdown, solving
from benchmarks.cases import Case, Published
from benchmarks.runs import Runner

import mssc_dist


def cells(table):
    return [line[2:-2].split(" | ") for line in table.splitlines() if line.startswith("| ")]


def test_the_suites_have_the_cases_that_the_manual_counts():
    assert [case.gap for case in cases.PAPER] == [1e-4] * 20 + [1e-3] * 20
    assert cases.PUBLISHED["rl5934", 100] == (1e-3, 1.47966e9, pytest.approx(17.98 * 3600))
    assert len(cases.PLANE) == 132


def test_the_planar_cases_can_be_fetched():
    planar = [*cases.HEADLINE, *cases.PAPER, *cases.SCALING]
    planar += [case for case in cases.scoreboard() if case.family in ("paper", "plane")]
    fetched = {case.name for case in planar if not re.search("blobs|grid", case.name)}
    assert len(fetched) > 10 and fetched <= set(get_tsplib.checksums())


def test_each_table_of_the_manual_has_its_command():
    text = "".join(path.read_text("utf-8") for path in markdown.PAGES)
    tables = re.findall(r"<!-- (\w+) -->\n.*?<!-- end -->", text, re.DOTALL)
    assert sorted(tables) == sorted({*benchmark.SUITES, "files", "service"} - {"scoreboard", "cases"})
    assert all(f"benchmark.py {name}" in text for name in tables)


@pytest.mark.parametrize("old", ["old\n", ""])
def test_a_table_replaces_its_own_block_only(old, tmp_path):
    (page := tmp_path / "page.md").write_text(
        f"<!-- a -->\n{old}<!-- end -->\n<!-- b -->\nkept\n<!-- end -->"
    )
    markdown.write("a", r"new \1", [page])
    assert page.read_text() == "<!-- a -->\nnew \\1\n\n<!-- end -->\n<!-- b -->\nkept\n<!-- end -->"


@pytest.mark.slow
def test_every_rule_is_solved_and_verified(capsys):
    names = [f"blobs12:3:{rule}" for rule in cases.RULES if rule != "links"] + ["iris:3:links"]
    assert benchmark.main(["cases", *names, "--threads", "1"]) == 0
    rows = cells(capsys.readouterr().out)[1:]
    assert sorted(row[3] for row in rows) == sorted(cases.RULES)
    assert {row[4] for row in rows} == {"0.01%"}


def test_an_everyday_table_comes_from_its_file_if_it_has_one(tmp_path):
    (tmp_path / "everyday.csv").write_text("instance,k,scale\niris,2,minmax\nblobs30,3,\n")
    (tmp_path / "everyday").mkdir()
    (tmp_path / "everyday" / "iris.txt.gz").write_bytes(gzip.compress(b"3 1\n2\n4\n10\n"))
    own, generated = (case.problem(tmp_path)[0] for case in cases.everyday(tmp_path))
    assert (own.tolist(), generated.shape) == ([[0], [0.25], [1]], (30, 2))


def test_tallies_count_proofs_and_name_the_open_cases(tmp_path):
    chosen = [Case("blobs30", 2), Case("blobs3000", 50, seconds=0)]
    rows = cells(solving.plane(chosen, Runner(tmp_path)))
    assert [row[:3] for row in rows[1:4]] == [["2", "1", "1"], ["50", "1", "0"], ["All", "2", "1"]]
    assert rows[5][:3] == ["blobs3000", "3,000 × 2", "50"]


def test_a_bound_above_a_published_objective_is_a_fault(monkeypatch, capsys):
    monkeypatch.setitem(cases.PUBLISHED, ("blobs30", 2), Published(1e-4, 1.0, 60))
    assert benchmark.main(["cases", "blobs30:2"]) == 1
    assert "blobs30:2 has a bound above the published objective" in capsys.readouterr().err


def test_a_certificate_that_fails_is_a_fault(monkeypatch, capsys):
    verify = mssc_dist.verify
    monkeypatch.setattr(mssc_dist, "verify", lambda points, *more, **keys: verify(2 * points, *more, **keys))
    assert benchmark.main(["cases", "blobs30:2"]) == 1
    assert "blobs30:2 has a certificate that fails" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["paper", "ch150"], "has no case or family 'ch150'"),
        (["cases", "pr299"], "is not NAME:K"),
        (["cases", "nowhere:3"], "is neither a file nor a name"),
        (["plane", "pr1002", "--write"], "needs the whole table"),
        (["everyday"], "`fresh` needs no list"),
    ],
)
def test_a_wrong_choice_is_explained(arguments, message, tmp_path):
    with pytest.raises(SystemExit, match=message):
        benchmark.main([*arguments, "--data", str(tmp_path)])
