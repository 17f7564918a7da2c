"""The parts that all pages share, in a real browser."""

import pytest
from browser import chromium, tab  # noqa: F401

from mssc_dist.web import page

MARKUP = "</script><img src=x onerror=alert(1)><!--"


@pytest.fixture
def blank(tab, tmp_path):  # noqa: F811
    (tmp_path / "page.html").write_text(page(MARKUP, [], {"name": MARKUP}), "utf-8")
    tab.open(tmp_path / "page.html", width=400)
    yield tab.page
    assert (tab.errors, len(tab.requests), tab.overflows()) == ([], 1, False)


def test_text_stays_text(blank):
    blank.evaluate("fill(MAIN, card(DATA.name, table([{title: DATA.name, cell: (x) => x}], [DATA.name])))")
    assert [blank.title(), *blank.locator("h2, th, td").all_text_contents()] == [MARKUP] * 4
    assert blank.locator("img").count() == 0


def test_numbers_read_well_and_a_gap_is_never_understated(blank):
    shown = {
        "number(1234567890.4)": "1,234,567,890",
        "number(0.123456789, 3)": "0.123",
        "number(2e-9)": "2e-9",
        "number(null)": "–",
        "gap(0)": "0%",
        "gap(1e-13)": "0.0001%",
        "gap(1e-4)": "0.0100%",
        "gap(0.12341)": "12.35%",
        "duration(119.7)": "2 min 0 s",
    }
    assert {call: blank.evaluate(call) for call in shown} == shown


def test_the_bounds_are_redrawn_as_they_come(blank):
    history = [
        {"seconds": 0, "objective": None, "lower_bound": 0},
        {"seconds": 1, "objective": 120, "lower_bound": 0},
        {"seconds": 2, "objective": 101, "lower_bound": 90},
        {"seconds": 4, "objective": 100, "lower_bound": 100},
    ]
    blank.evaluate("fill(MAIN, window.chart = boundsChart())")
    for length in range(len(history) + 1):
        blank.evaluate("(history) => chart.update(history)", history[:length])
    upper, lower = (dot.bounding_box() for dot in blank.locator("circle").all())
    assert upper == lower
    assert "lower bound 100" in blank.inner_text(".chart")
