"""Figures and tables as they stand in the manual."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = (ROOT / "README.md", ROOT / "docs" / "performance.md")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(_cell, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def _cell(value: object) -> str:
    return f"{value:,}" if isinstance(value, int) else str(value)


def rounded(value: float) -> str:
    """Two digits, since noise leaves no more."""
    return f"{float(f'{value:.2g}'):,.10f}".rstrip("0").rstrip(".")


def seconds(value: float) -> str:
    return f"{rounded(value)} s"


def percent(share: float) -> str:
    return f"{rounded(100 * share)}%"


def change(value: float, reference: float) -> str:
    if value == float("inf"):
        return "no clustering yet"
    share = round(value / reference - 1, 5) if reference else 0
    return f"{'−' if share < 0 else '+'}{percent(abs(share))}" if share else "0%"


def span(values: list[int]) -> str:
    return " to ".join(f"{end:,}" for end in sorted({min(values), max(values)}))


def write(name: str, text: str, pages: Iterable[Path] = PAGES) -> None:
    """Put the text between `<!-- name -->` and `<!-- end -->`, on each page that has them."""
    block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in pages:
        new = block.sub(lambda marks: f"{marks[1]}{text}\n\n{marks[2]}", page.read_text("utf-8"))
        page.write_text(new, "utf-8")
