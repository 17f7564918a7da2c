"""`mssc verify`."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from mssc_dist.cli.terminal import printable, say

if TYPE_CHECKING:
    from mssc_dist.proof.checker import Verdict


def verify(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="The data that was solved, or - for standard input.")
    ],
    certificate: Annotated[
        str, typer.Argument(metavar="CERTIFICATE", help="What `mssc solve` wrote for it.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the verdict as JSON.")] = False,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="Give up after this long.")] = 3600,
) -> None:
    """Check a certificate without the solver. Exits 0 if it supports its claim, and 1 if not."""
    from mssc_dist.io.reader import reread
    from mssc_dist.proof import archive
    from mssc_dist.proof.checker import check

    claim = archive.read(certificate)
    dataset = reread(file, claim.reading)
    for notice in dataset.notices:
        say(notice)
    verdict = check(claim, dataset.points, dataset.weights, time_limit)
    if as_json:
        print(json.dumps(verdict.to_dict() | {"reading": claim.reading}))
    else:
        reading = json.dumps(claim.reading, ensure_ascii=False) if claim.reading else None
        for name, value in _rows(verdict, reading).items():
            if value is not None:
                print(printable(f"{name:<12} {value}"))
    if not verdict:
        raise typer.Exit(1)


def _rows(verdict: "Verdict", reading: str | None) -> dict[str, str | None]:
    """The certificate chooses k, the links and the reading, so they are shown with what it proves."""
    problem = f"n={verdict.n}, k={verdict.k}"
    if verdict.must_links or verdict.cannot_links:
        problem += f", must-links={verdict.must_links}, cannot-links={verdict.cannot_links}"
    return {
        "verified": "yes" if verdict else f"NO: {verdict.reason}",
        "claim": verdict.status,
        "problem": problem,
        "read with": reading,
        "objective": None if verdict.objective is None else f"{verdict.objective:.12g}",
        "lower bound": None if verdict.lower_bound is None else f"{verdict.lower_bound:.12g}",
        "gap": None if verdict.gap is None else f"{100 * verdict.gap:.4g}%",
        "leaves": f"{verdict.leaves}, in {verdict.seconds:.2f} s",
    }
