"""`--report`: one page to send to a colleague, which works offline."""

from pathlib import Path

from mssc_dist.dataset import Dataset
from mssc_dist.errors import InputError
from mssc_dist.export.files import check_destination
from mssc_dist.plots.coasts import missing_coasts
from mssc_dist.report.content import Content
from mssc_dist.result import Result
from mssc_dist.support.destinations import check_file, replacing
from mssc_dist.sweeps.result import Sweep
from mssc_dist.web import page

_MAX_BYTES = 4_500_000  # small enough for an email
_MAX_POINTS, _MAX_CLUSTERS = 50_000, 2000


def check_report(path: Path, dataset: Dataset) -> list[str]:
    """Refuse a bad name, and give notices of what the page will lack."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report must be an .html file, got {path}")
    check_destination(path, "the report", [dataset.name])
    return list(filter(None, [missing_coasts(dataset)]))


def write_report(path: Path, dataset: Dataset, answer: Result | Sweep) -> None:
    check_report(path, dataset)
    check_file(path, "the report")
    content, share = Content(dataset, answer), 1.0
    while True:
        data = content.data(max(1, int(share * _MAX_POINTS)), max(1, int(share * _MAX_CLUSTERS)))
        text = page(data["title"], ["picture.js", "report.js"], data).encode()
        if len(text) <= _MAX_BYTES or share * _MAX_CLUSTERS < 1:
            break
        share *= min(0.7, _MAX_BYTES / len(text))
    with replacing(path) as draft:
        draft.write_bytes(text)
