"""The guides, and the examples of the other pages, run as they are printed."""

import doctest
import json
import re
import shlex
import shutil
from pathlib import Path

import openpyxl
import pyogrio
import pytest

from mssc_dist.cli import main

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(autouse=True)
def _beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(DOCS / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)


def blocks(page):
    """The page's fenced blocks, each with the name of its language first."""
    return (DOCS / page).read_text("utf-8").split("```")[1::2]


def run(command):
    program, *arguments = shlex.split(command.removeprefix("sh").replace("\\\n", ""))
    assert (program, main(arguments + ["--backend", "local"] * (arguments[0] == "solve"))) == ("mssc", 0)


@pytest.mark.slow
def test_segmenting_customers():
    outcome = doctest.testfile(str(DOCS / "guides" / "customers.md"), module_relative=False, encoding="utf-8")
    assert outcome.attempted and not outcome.failed
    assert "C0087" in Path("segments.html").read_text("utf-8")
    assert [len(list(sheet.values)) for sheet in openpyxl.load_workbook("segments.xlsx")] == [241, 5]


@pytest.mark.slow
def test_placing_depots(capsys):
    first, table, second, line = blocks("guides/depots.md")
    for command, printed in ((first, table), (second, line)):
        run(command)
        assert printed in capsys.readouterr().out
    assert "Cr\\u00e9teil" in Path("depots.html").read_text("utf-8")
    assert [len(list(sheet.values)) for sheet in openpyxl.load_workbook("depots.xlsx")] == [121, 6]
    assert pyogrio.read_dataframe("depots.gpkg", layer="centers").name[:2].tolist() == ["Utrecht", "Créteil"]


@pytest.mark.slow
@pytest.mark.parametrize("page", ["limits.md", "outliers.md"])
def test_a_worked_example_prints_what_its_page_shows_and_verifies(page, capsys):
    *_, solve, printed, verify = blocks(page)
    run(solve)
    summary = capsys.readouterr().out
    assert summary.startswith("status       optimal") and printed in summary
    run(verify)


def test_the_job_of_the_service_guide_leaves_something_to_resume(capsys):
    (arguments,) = re.findall(r"mssc submit (.+)\)", "".join(blocks("guides/service.md")))
    run(f"mssc solve {arguments} --json")
    assert json.loads(capsys.readouterr().out)["status"] == "node_limit"


def test_the_table_of_cases_is_shown_as_it_is_and_solves(capsys):
    assert "\n" + (DOCS / "examples" / "cases.csv").read_text() in blocks("usage.md")
    run("mssc solve --cases docs/examples/cases.csv --json")
    assert [case["status"] for case in json.loads(capsys.readouterr().out)["cases"]] == ["optimal"] * 3
