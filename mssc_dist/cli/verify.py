"""`mssc verify`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mssc_dist.cli.options import limit_keywords
from mssc_dist.cli.terminal import printable, say

if TYPE_CHECKING:
    from mssc_dist.proof.checker import Verdict

_LIMITS, _LIMIT = "Limits on clusters (any one states them all)", "As for `mssc solve`."


def _limit(metavar: str) -> Any:
    return typer.Option(metavar=metavar, help=_LIMIT, rich_help_panel=_LIMITS)


def verify(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="The data that was solved, or - for standard input.")
    ],
    certificate: Annotated[
        str, typer.Argument(metavar="CERTIFICATE", help="What `mssc solve` wrote for it.")
    ],
    k: Annotated[
        int | None, typer.Option("-k", "--clusters", metavar="K", help="The k that it must be for.")
    ] = None,
    must_link: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The must-links that it must be for.")
    ] = None,
    cannot_link: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The cannot-links that it must be for.")
    ] = None,
    min_size: Annotated[int | None, _limit("N")] = None,
    max_size: Annotated[int | None, _limit("N")] = None,
    balanced: Annotated[bool, typer.Option("--balanced", help=_LIMIT, rich_help_panel=_LIMITS)] = False,
    sizes: Annotated[str | None, _limit("N,N,...")] = None,
    min_load: Annotated[float | None, _limit("W")] = None,
    max_load: Annotated[float | None, _limit("W")] = None,
    load: Annotated[
        str | None,
        typer.Option(metavar="COL", help="The loads that it must be for.", rich_help_panel=_LIMITS),
    ] = None,
    max_gap: Annotated[
        float | None, typer.Option(metavar="G", help="Exit 1 if the proved relative gap is above this.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the verdict as JSON.")] = False,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="Give up after this long.")] = 3600,
) -> None:
    """Check a certificate without the solver. Exits 0 if it supports its claim, and 1 if not."""
    from mssc_dist.io.links import with_links
    from mssc_dist.io.reader import reread
    from mssc_dist.proof import archive
    from mssc_dist.proof.checker import check

    claim = archive.read(certificate)
    reading = claim.reading | ({} if load is None else {"load": load})
    dataset = with_links(reread(file, reading), must_link, cannot_link, claim.reading.get("encoding"))
    for notice in dataset.notices:
        say(notice)
    verdict = check(
        claim,
        dataset.points,
        dataset.weights,
        time_limit,
        k=k,
        must_link=dataset.must_link,
        cannot_link=dataset.cannot_link,
        max_gap=max_gap,
        load=dataset.loads,
        **limit_keywords(
            min_size=min_size,
            max_size=max_size,
            balanced=balanced,
            sizes=sizes,
            min_load=min_load,
            max_load=max_load,
        ),
    )
    if as_json:
        print(json.dumps(verdict.to_dict() | {"reading": claim.reading}))
    else:
        options = json.dumps(claim.reading, ensure_ascii=False) if claim.reading else None
        for name, value in _rows(verdict, options).items():
            if value is not None:
                print(printable(f"{name:<12} {value}"))
    if not verdict:
        raise typer.Exit(1)


def _spoken(limits: dict[str, Any], n: int) -> str:
    parts = []
    if limits["sizes"]:
        parts.append(f"sizes {','.join(map(str, limits['sizes']))}")
    elif limits["min_size"] or limits["max_size"] < n:
        parts.append(f"size {limits['min_size']} to {limits['max_size']}")
    if limits["min_load"]:
        parts.append(f"load at least {limits['min_load']:.12g}")
    if limits["max_load"] is not None:
        parts.append(f"load at most {limits['max_load']:.12g}")
    return ", ".join(parts)


def _rows(verdict: "Verdict", reading: str | None) -> dict[str, str | None]:
    """The certificate chooses k, the links, the reading and the tolerance, so they are all shown."""
    problem = f"n={verdict.n}, k={verdict.k}"
    if verdict.must_links or verdict.cannot_links:
        problem += f", must-links={verdict.must_links}, cannot-links={verdict.cannot_links}"
    return {
        "verified": "yes" if verdict else f"NO: {verdict.reason}",
        "claim": verdict.status,
        "problem": problem,
        "limits": _spoken(verdict.limits, verdict.n) if verdict.limits else None,
        "read with": reading,
        "objective": None if verdict.objective is None else f"{verdict.objective:.12g}",
        "lower bound": None if verdict.lower_bound is None else f"{verdict.lower_bound:.12g}",
        "gap": None if verdict.gap is None else f"{100 * verdict.gap:.4g}%",
        "tolerance": None if verdict.tolerance is None else f"{100 * verdict.tolerance:.6g}%",
        "leaves": f"{verdict.leaves}, in {verdict.seconds:.2f} s",
    }
