"""`mssc verify`."""

import functools
import inspect
import json
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mssc_dist.cli.options import SolveOptions, split_statement
from mssc_dist.cli.terminal import printable, say
from mssc_dist.cli.transfers import leaf_display

if TYPE_CHECKING:
    from mssc_dist.dataset import Dataset
    from mssc_dist.proof.checker import Verdict
    from mssc_dist.proof.leaves import Spread

MaxGap = Annotated[
    float | None, typer.Option(metavar="G", help="Exit 1 if the proved relative gap is above this.")
]
TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="Give up after this long.")]

# The panels of a solve's options that state its problem.
_PANELS = ("Data", "Limits on clusters", "Fixed centres and outliers")


def _takes_statement(command: Callable[..., None]) -> Callable[..., None]:
    """Spread a command's first parameter, a dict, into the options of a solve that state its problem."""
    _, *own = inspect.signature(command).parameters.values()
    shared = [
        parameter
        for parameter in inspect.signature(SolveOptions).parameters.values()
        if parameter.annotation.__metadata__[0].rich_help_panel in _PANELS and parameter.name != "initial"
    ]

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        command({p.name: value for p in shared if (value := values.pop(p.name)) is not p.default}, **values)

    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*own, *shared)]
    vars(spread)["__signature__"] = inspect.Signature(parameters)
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread


@_takes_statement
def verify(
    stated: dict[str, Any],
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="The data that was solved, or - for standard input.")
    ],
    certificate: Annotated[
        str, typer.Argument(metavar="CERTIFICATE", help="What `mssc solve` wrote for it.")
    ],
    k: Annotated[
        int | None, typer.Option("-k", "--clusters", metavar="K", help="The k that it must be for.")
    ] = None,
    max_gap: MaxGap = None,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict", help="The problem is what these options state for `mssc solve`, and has nothing else."
        ),
    ] = False,
    exact: Annotated[
        bool, typer.Option("--exact", help="Check in rational arithmetic. Slower, and not for every proof.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the verdict as JSON.")] = False,
    time_limit: TimeLimit = 3600,
    address: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Check the leaves on this Ray cluster, or on `auto`."),
    ] = None,
) -> None:
    """Check a certificate without the solver. Exits 0 if it supports its claim, and 1 if not or undecided.

    The options of `mssc solve` state the problem that it must be for. Any one limit states them all. Once k,
    links or limits are stated, fixed centres and outliers must be too.
    """
    import numpy as np

    from mssc_dist.dataset import stated_outlets
    from mssc_dist.errors import InputError
    from mssc_dist.io.reader import reread
    from mssc_dist.proof.certificate import fingerprint
    from mssc_dist.proof.checker import check
    from mssc_dist.proof.format import archive

    if exact and address is not None:
        raise InputError("--exact runs on this machine alone, so it takes no --address")
    typed, rules = split_statement(stated)
    with (
        archive.opened(certificate) as claim,
        _spread(address) as spread,
        leaf_display() as progress,
    ):
        reading = _reading({} if strict else claim.reading, typed)

        def is_claimed(read: "Dataset") -> bool:
            weights = np.ones(len(read.points)) if read.weights is None else read.weights
            return fingerprint(read.points, weights) == claim.fingerprint

        # A certificate of an earlier release may be for a reading that has since been put right.
        dataset = rules.over(reread(file, reading, expected=None if strict else is_claimed))
        for notice in dataset.notices:
            say(notice)
        outlets = stated_outlets(dataset)
        if claim.outlets and k is None and "load" not in typed and not any(vars(rules).values()):
            # Nothing is stated. The loads that the certificate's own reading brings must not count as that.
            outlets = claim.outlets.to_dict() | {"fixed_centers": claim.outlets.fixed}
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
            strict=strict,
            progress=progress,
            spread=spread,
            exact=exact,
            **dataset.limits,
            **outlets,
        )
    if as_json:
        print(json.dumps(verdict.to_dict() | {"reading": reading}))
    else:
        print_verdict(verdict, reading)
    if not verdict:
        raise typer.Exit(1)


def print_verdict(verdict: "Verdict", reading: dict[str, Any]) -> None:
    for name, value in _rows(verdict, reading).items():
        if value is not None:
            print(printable(f"{name:<12} {value}"))


def _spread(address: str | None) -> "AbstractContextManager[Spread]":
    if address is None:
        from mssc_dist.proof.leaves import on_threads

        return nullcontext(on_threads)
    from mssc_dist.runtime.checking import on_cluster

    return on_cluster(address)


def _reading(held: dict[str, Any], stated: dict[str, Any]) -> dict[str, Any]:
    coordinates = {"columns", "latlon"}
    replaced = coordinates if coordinates & stated.keys() else set()
    return {name: value for name, value in held.items() if name not in replaced} | stated


def _spoken(limits: dict[str, Any], n: int) -> str:
    def told(name: str) -> str:
        values = limits[name] if isinstance(limits[name], list) else [limits[name]]
        return ",".join("inf" if value is None else f"{value:.12g}" for value in values)

    parts = []
    if limits["sizes"]:
        parts.append(f"sizes {told('sizes')}")
    elif limits["min_size"] or isinstance(limits["max_size"], list) or limits["max_size"] < n:
        parts.append(f"size {told('min_size')} to {told('max_size')}")
    if limits["min_load"]:
        parts.append(f"load at least {told('min_load')}")
    if limits["max_load"] is not None:
        parts.append(f"load at most {told('max_load')}")
    return ", ".join(parts)


def _outliers(outlets: dict[str, Any], geographic: bool) -> str | None:
    from mssc_dist.support.earth import to_arc

    count, distance = outlets["outliers"], outlets["outlier_distance"]
    parts = [f"up to {count} for nothing"] * bool(count)
    if distance is not None:
        parts.append(f"distance {to_arc(distance):.10g} km" if geographic else f"distance {distance:.12g}")
    return ", ".join(parts) or None


def _rows(verdict: "Verdict", reading: dict[str, Any]) -> dict[str, str | None]:
    """The certificate chooses k, the links, the reading and the tolerance, so they are all shown."""
    problem = f"n={verdict.n}, k={verdict.k}"
    if verdict.must_links or verdict.cannot_links:
        problem += f", must-links={verdict.must_links}, cannot-links={verdict.cannot_links}"
    if verdict.outlets and (fixed := verdict.outlets["fixed_centers"]):
        problem += f", fixed centres={fixed}"
    return {
        "verified": "yes" if verdict else f"{'undecided' if verdict.undecided else 'NO'}: {verdict.reason}",
        "arithmetic": "exact" if verdict.exact else None,
        "claim": verdict.status,
        "problem": problem,
        "limits": _spoken(verdict.limits, verdict.n) if verdict.limits else None,
        "outliers": _outliers(verdict.outlets, "latlon" in reading) if verdict.outlets else None,
        "read with": json.dumps(reading, ensure_ascii=False) if reading else None,
        "objective": None if verdict.objective is None else f"{verdict.objective:.12g}",
        "lower bound": None if verdict.lower_bound is None else f"{verdict.lower_bound:.12g}",
        "gap": None if verdict.gap is None else f"{100 * verdict.gap:.4g}%",
        "tolerance": None if verdict.tolerance is None else f"{100 * verdict.tolerance:.6g}%",
        "leaves": f"{verdict.leaves}, in {verdict.seconds:.2f} s",
    }
