"""What the report's page is drawn from, as JSON data."""

import math
from pathlib import Path
from typing import Any

import numpy as np

import mssc_dist
from mssc_dist.dataset import Dataset
from mssc_dist.plots.coasts import CREDIT, coasts, is_map, missing_coasts
from mssc_dist.plots.views import PALETTE, colouring, view_of
from mssc_dist.profiles.distances import is_spatial, solved_centres, unit
from mssc_dist.profiles.hints import scale_hint
from mssc_dist.profiles.naming import namer
from mssc_dist.profiles.profile import Profile
from mssc_dist.profiles.silhouette import sample, silhouettes
from mssc_dist.profiles.words import limits_in_words, outliers_in_words, traits
from mssc_dist.result import Result, thinned
from mssc_dist.support.arrays import Floats, Ints
from mssc_dist.sweeps.result import Sweep

_MAX_LETTERS, _MAX_COLUMNS, _MAX_HISTORY, _MAX_NOTICES = 80, 30, 1000, 20
_VIEW_POINTS = 200_000
_COAST_GRID = 2**17


class Content:
    """What does not depend on the size of the sample is computed once."""

    def __init__(self, dataset: Dataset, answer: Result | Sweep) -> None:
        results = answer.results if isinstance(answer, Sweep) else (answer,)
        self.dataset, self.profiles = dataset, [Profile(dataset, result) for result in results]
        self.order = np.random.default_rng(0).permutation(len(dataset.points))
        # Rows that stay out are few and of interest, so a sample has them.
        out = np.zeros(len(self.order), bool)
        for result in (result for result in results if result.left_out):
            out |= result.labels < 0
        self.outliers = self.order[out[self.order]]

        known = [solved_centres(one.result)[: one.fixed] for one in self.profiles if len(one.result.centers)]
        fixed = known[0] if known else dataset.points[:0]
        some = dataset.points[self._shown(_VIEW_POINTS)]
        self.view = view_of(dataset, some, fixed)
        places = self.view.project(np.concatenate([some, fixed]))
        low, high = places.min(axis=0), places.max(axis=0)
        self.decimals = [min(300, 7 - math.floor(math.log10(extent or 1e-8))) for extent in high - low]

        name, d = Path(dataset.name).name, dataset.points.shape[1]
        self.common = {
            "title": f"Clusters of {name if Path(name).suffix else f'{len(dataset.points):,} rows'}",
            "version": mssc_dist.__version__,
            "n": len(dataset.points),
            "skipped": dataset.height - len(dataset.points),
            "axes": [axis[:_MAX_LETTERS] for axis in dataset.axes[:_MAX_COLUMNS]],
            "d": len(dataset.axes),
            "unit": unit(dataset),
            "symbol": "km" if dataset.geographic else "m" * _in_metres(dataset),
            "weight": dataset.weights is not None,
            "links": sum(
                len(pairs) for pairs in (dataset.must_link, dataset.cannot_link) if pairs is not None
            ),
            "notices": _notices(dataset, answer),
            "palette": PALETTE,
            "view": {
                "kind": "globe" if dataset.geographic else {1: "line", 2: "plane"}.get(d, "projection"),
                "title": self.view.title,
                "labels": self.view.labels,
                "aspect": self.view.aspect,
                "low": low.tolist(),
                "high": high.tolist(),
            },
            "coasts": self._coasts(low, high),
            "sweep": isinstance(answer, Sweep)
            and {"silhouettes": silhouettes(dataset, results), "sample": len(sample(dataset))},
        }

    def data(self, most_points: int, most_clusters: int) -> dict[str, Any]:
        dataset, shown, name = self.dataset, self._shown(most_points), namer(self.dataset)
        points = self._places(dataset.points[shown]) | {
            "row": (dataset.rows[shown] + 1).tolist(),
            "name": name and [name(i)[:_MAX_LETTERS] for i in shown.tolist()],
            "weight": None if dataset.weights is None else _rounded(dataset.weights[shown], 7),
        }
        results = [self._result(profile, shown, most_clusters) for profile in self.profiles]
        return self.common | {"points": points, "results": results}

    def _shown(self, most: int) -> Ints:
        first = self.outliers[: most // 10]
        others = self.order[:most]
        return np.concatenate([others[~np.isin(others, first)][: most - len(first)], first])

    def _places(self, positions: Floats) -> dict[str, Any]:
        columns = zip("xy", self.view.project(positions).T, self.decimals, strict=True)
        return {axis: column.round(decimals).tolist() for axis, column, decimals in columns}

    def _result(self, profile: Profile, shown: Ints, most: int) -> dict[str, Any]:
        result, figures = profile.result, profile.to_dict(most)
        history = thinned(result.history, 2 + _MAX_HISTORY // len(self.profiles))
        samples = [(now.seconds, now.objective, now.lower_bound) for now in history]
        samples.append(
            (max([result.total_seconds, *(one[0] for one in samples)]), result.objective, result.lower_bound)
        )
        keys = ("k", "status", "objective", "lower_bound", "gap", "explained", "nodes", "outlets")
        record: dict[str, Any] = {key: getattr(result, key) for key in keys} | {
            "seconds": result.total_seconds,
            "limits": limits_in_words(result.limits),
            "history": samples,
            "clusters": figures["clusters"],
        }
        if not len(result.labels):
            return record
        centres = self._places(solved_centres(result)[:most])
        places = np.column_stack([centres["x"], centres["y"]]) * (1, self.view.aspect or 1)
        spelled = self.dataset.to_columns(result.centers)[:most, :2].tolist()
        for cluster, colour, centre in zip(
            record["clusters"], colouring(places).tolist(), spelled, strict=True
        ):
            cluster |= {"colour": colour, "centre": centre, "set_apart": traits(cluster["set_apart"])[:200]}
            cluster |= {
                key: cluster[key][:_MAX_LETTERS] for key in ("name", "typical_id") if cluster.get(key)
            }
        record |= {
            "centres": centres,
            "labels": result.labels[shown].tolist(),
            "distances": _rounded(profile.distances[shown], 4),
            "mean_distance": profile.mean_distance,
            "max_distance": float(profile.clusters["max_distance"].filled(0).max()),
            "contrasts": self._contrasts(profile, most),
        }
        if outliers := figures.get("outliers"):
            words = outliers_in_words(outliers, result.left_out, self.dataset.weights is not None)
            heaviest = [one | {"id": one["id"] and one["id"][:_MAX_LETTERS]} for one in outliers["heaviest"]]
            record["outliers"] = {"count": result.left_out, "words": words, "heaviest": heaviest[:most]}
        if initial := figures.get("initial"):
            record["initial"] = {"saving": initial["saving"], "moved": len(initial["moved_rows"])}
        return record

    def _contrasts(self, profile: Profile, most: int) -> dict[str, Any] | None:
        """Of many columns, those in which the clusters differ most."""
        if is_spatial(self.dataset) or self.dataset.points.shape[1] == 1:
            return None
        means, deviations = (table[:most] for table in profile.contrasts)
        spread = np.array(profile.result.sizes[:most]) @ deviations**2
        chosen = np.sort(np.argsort(-spread, kind="stable")[:_MAX_COLUMNS])
        return {
            "columns": [self.dataset.axes[j][:_MAX_LETTERS] for j in chosen],
            "means": [_rounded(row, 12) for row in means[:, chosen]],
            "deviations": deviations[:, chosen].round(2).tolist(),
        }

    def _coasts(self, low: Floats, high: Floats) -> dict[str, Any] | None:
        """Well beyond the points, as whole steps from corner to corner."""
        if not is_map(self.dataset):
            return None
        stretch = np.array([1, self.view.aspect])
        half = 1.7 * max(((high - low) * stretch).max(), 0.3 if self.dataset.geographic else 1e-3) / stretch
        half = np.minimum(half, (270, 180)) if self.dataset.geographic else half
        low, high = (low + high) / 2 - half, (low + high) / 2 + half
        if self.dataset.geographic:
            low[1], high[1] = max(low[1], -90), min(high[1], 90)
        if not (found := coasts(self.dataset, low, high)):
            return None
        step = float((high - low).max()) / _COAST_GRID

        def steps(line: Floats) -> list[int]:
            return np.diff(np.rint((line - low) / step).astype(np.int64), axis=0, prepend=0).ravel().tolist()

        layers = {name: list(map(steps, lines)) for name, lines in vars(found).items()}
        return layers | {"low": low.tolist(), "high": high.tolist(), "step": step, "credit": CREDIT}


def _in_metres(dataset: Dataset) -> bool:
    if dataset.geographic or not is_map(dataset) or missing_coasts(dataset):
        return False
    from pyproj import CRS

    return bool(CRS(dataset.crs).axis_info[0].unit_name == "metre")


def _notices(dataset: Dataset, answer: Result | Sweep) -> list[str]:
    """The reader's are for whoever ran the solve, and hold the paths of their files."""
    hint = scale_hint(dataset, option="")
    own = [
        one for one in answer.notices if one not in dataset.notices and not (hint and one.startswith(hint))
    ]
    lack = missing_coasts(dataset) and "the map has no land, since the `geo` extra was not installed"
    return list(filter(None, [hint and f"{hint}them one scale", lack, *own[:_MAX_NOTICES]]))


def _rounded(values: Floats, digits: int) -> list[float | None]:
    return [None if math.isnan(value) else float(f"{value:.{digits}g}") for value in values.tolist()]
