"""Every link of the manual leads somewhere, and so does every page that the code names."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def links(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in link]


def leads_somewhere(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    if not anchor or not target.exists():
        return target.exists()
    headings = re.findall(r"^#+ (.+)$", prose(target), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    assert links(page)
    assert [link for link in links(page) if not leads_somewhere(link, page)] == []


def test_the_readme_lists_every_page():
    assert {ROOT / link.partition("#")[0] for link in links(PAGES[0])} >= set(PAGES[1:])


def test_the_pages_that_the_code_names_exist():
    sources = [path for folder in ("mssc_dist", "scripts") for path in (ROOT / folder).rglob("*.py")]
    named = {
        link for path in sources for link in re.findall(r"docs/[\w/]+\.md[#\w-]*", path.read_text("utf-8"))
    }
    assert named
    assert [link for link in named if not leads_somewhere(link, PAGES[0])] == []


def test_the_source_files_that_the_manual_names_exist():
    files = [
        f"/{path.relative_to(ROOT).as_posix()}"
        for folder in ("mssc_dist", "scripts", "tests")
        for path in (ROOT / folder).rglob("*")
    ]
    named = {
        (page.name, name) for page in PAGES for name in re.findall(r"`([\w/]+\.py|\w+/[\w/]+/)`", prose(page))
    }
    assert named
    assert (
        sorted(pair for pair in named if not any(file.endswith(f"/{pair[1].rstrip('/')}") for file in files))
        == []
    )
