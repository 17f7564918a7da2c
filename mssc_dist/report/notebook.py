"""A result as a small table in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

from mssc_dist.profiles.profile import Profile
from mssc_dist.profiles.words import figure, outliers_in_words, profile_columns
from mssc_dist.sweeps.result import Sweep

_MAX_ROWS, _MAX_AXES = 20, 6


def result_table(profile: Profile) -> str:
    result, dataset, record = profile.result, profile.dataset, profile.to_dict(_MAX_ROWS)
    columns = profile_columns(record, sizes=True)
    centres = dataset.to_columns(result.centers)[:_MAX_ROWS, :_MAX_AXES]
    axes = [
        [axis, *(f"{x:.6g}" for x in cells)] for axis, cells in zip(dataset.axes, centres.T, strict=False)
    ]
    notes = [f"the first {_MAX_ROWS} of {result.k:,} clusters"] * (len(result.centers) > _MAX_ROWS)
    if "outliers" in record:
        weighted = dataset.weights is not None
        notes.append(f"left out: {outliers_in_words(record['outliers'], result.left_out, weighted)}")
    rows = zip(*columns[:2], *axes, *columns[2:], strict=True) if len(centres) else ()
    return _html(str(result), rows, [*notes, *result.notices])


def sweep_table(swept: Sweep, silhouettes: Mapping[int, float | None], sampled: int) -> str:
    rows = [["k", "status", "objective", "gap", "explained", "silhouette"]]
    for one in swept.results:
        shares = figure(one.gap, ".4%"), figure(one.explained, ".1%")
        rows.append(
            [
                str(one.k),
                one.status,
                figure(one.objective, ".10g"),
                *shares,
                figure(silhouettes[one.k], ".3f"),
            ]
        )
    is_sample = any(one.n > sampled for one in swept.results)
    notes = [f"the silhouette is that of a sample of {sampled:,} rows"] * is_sample
    return _html(f"{len(swept.results)} values of k in {swept.seconds:.2f} s", rows, [*notes, *swept.notices])


def _html(title: str, rows: Iterable[Any], notes: list[str]) -> str:
    lines = [
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for at, row in enumerate(rows)
        for tag in ["td" if at else "th"]
    ]
    table = f"<table><thead>{''.join(lines[:1])}</thead><tbody>{''.join(lines[1:])}</tbody></table>"
    below = "".join(f"<p><small>{escape(note)}</small></p>" for note in notes)
    # The classes keep MathJax from reading dollars in the user's text as formulas.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(title)}</p>{table}{below}</div>'
