"""Results that know their table. What they add to the solver's is imported and computed on first use."""

from dataclasses import InitVar, dataclass, fields, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from mssc_dist.answers.statement import Given
from mssc_dist.answers.subject import Subject
from mssc_dist.errors import InputError
from mssc_dist.result import Result
from mssc_dist.support.extras import missing_extra
from mssc_dist.sweeps.result import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mssc_dist.profiles.profile import Profile


class _Outputs:
    _subject: Subject

    def export(self: Any, path: str | PathLike[str]) -> None:
        """Write the table with its clusters, and the centres: .csv, .xlsx, .parquet, .geojson or .gpkg."""
        from mssc_dist.export import files

        for destination in files.destinations(Path(path)):
            files.check_destination(destination, "the export", self._subject.files)
        files.write_export(Path(path), self._subject.dataset, self)

    def report(self: Any, path: str | PathLike[str]) -> None:
        """Write one .html page about the result, which works offline."""
        from mssc_dist.export import files
        from mssc_dist.report import write_report

        files.check_destination(Path(path), "the report", self._subject.files)
        write_report(Path(path), self._subject.dataset, self)

    def plot(self: Any) -> "Figure":
        """A new figure of Matplotlib's pyplot."""
        if advice := missing_extra("matplotlib", "matplotlib", "plot"):
            raise InputError(advice)
        from matplotlib import pyplot

        from mssc_dist.plots import draw

        return draw(pyplot.figure, self._subject.dataset, self)


@dataclass(frozen=True, eq=False)
class Solution(Result, _Outputs):
    """A `Result` with frames, profiles, files and pictures. Frames are of the kind that `solve` was given."""

    _STORED_AS = "Result"
    # No field, so that the fields are those of a `Result`.
    _subject: InitVar[Subject] = None

    def __post_init__(self, subject: Subject) -> None:
        super().__post_init__()
        object.__setattr__(self, "_subject", subject)

    @property
    def rows(self) -> Any:
        """A frame on the table's index, with `cluster`, `distance`, `next_cluster` and `margin`."""
        from mssc_dist.answers.frames import rows_frame
        from mssc_dist.export.columns import row_columns

        return rows_frame(self._subject, row_columns(self._profile))

    @property
    def clusters(self) -> Any:
        """A frame with the figures and the centre of each cluster. `typical_row` counts from 0."""
        from mssc_dist.answers.frames import located, new_frame
        from mssc_dist.export.columns import cluster_columns

        columns = cluster_columns(self._profile)
        frame = new_frame(self._subject, columns | {"typical_row": columns["typical_row"] - 1})
        return located(self._subject, frame, self.centers)

    @property
    def centers_frame(self) -> Any:
        """The centres under the names of the table's columns, and in their units."""
        from mssc_dist.answers.frames import located, new_frame
        from mssc_dist.io.names import unused

        dataset = self._subject.stated
        columns: dict[str, Any] = {}
        for name, cells in zip(dataset.axes, dataset.to_columns(self.centers).T, strict=True):
            columns[unused(name, columns) if name in columns else name] = np.ma.asarray(cells)
        return located(self._subject, new_frame(self._subject, columns), self.centers)

    @property
    def profile(self) -> dict[str, Any]:
        """The clusters, the outliers and the rows that moved, as the JSON data that `--json` prints."""
        return self._profile.to_dict()

    def to_frame(self) -> Any:
        """The user's table with the columns of `rows`."""
        from mssc_dist.answers.frames import joined
        from mssc_dist.export.columns import row_columns

        return joined(self._subject, row_columns(self._profile))

    @cached_property
    def _profile(self) -> "Profile":
        from mssc_dist.profiles.profile import Profile

        return Profile(self._subject.dataset, self)

    def _repr_html_(self) -> str:
        from mssc_dist.report import notebook

        return notebook.result_table(self._profile)


@dataclass(frozen=True, eq=False)
class Solutions(Sweep, _Outputs):
    """A `Sweep` whose results are each a `Solution`."""

    _STORED_AS = "Sweep"
    results: tuple[Solution, ...]
    _subject: InitVar[Subject] = None

    def __post_init__(self, subject: Subject) -> None:
        object.__setattr__(self, "_subject", subject)

    @cached_property
    def silhouettes(self) -> dict[int, float | None]:
        """By k, over `silhouette_rows` rows."""
        from mssc_dist.profiles.silhouette import silhouettes

        scores = silhouettes(self._subject.stated, self.results)
        return {result.k: score for result, score in zip(self.results, scores, strict=True)}

    @property
    def silhouette_rows(self) -> int:
        """Fewer than the table has, if it is large."""
        from mssc_dist.profiles.silhouette import sample

        return len(sample(self._subject.stated))

    def to_frame(self) -> Any:
        """The user's table with a column of clusters for each k."""
        from mssc_dist.answers.frames import joined
        from mssc_dist.export.columns import label_columns

        return joined(self._subject, label_columns(self._subject.stated, self))

    def _repr_html_(self) -> str:
        from mssc_dist.report import notebook

        return notebook.sweep_table(self, self.silhouettes, self.silhouette_rows)


@overload
def presented(answer: Result, given: Given) -> Solution: ...
@overload
def presented(answer: Sweep, given: Given) -> Solutions: ...
def presented(answer: Result | Sweep, given: Given) -> Solution | Solutions:
    """What the user gets. For a frame or a file, the reader's notices and a hint join the solver's."""
    subject, notices = Subject(given), given.notices
    if given.frame is not None or given.files:
        from mssc_dist.profiles.hints import scale_hint

        notices += tuple(filter(None, [scale_hint(subject.stated, 'scale="standard"')]))
    answer = replace(answer, notices=(*notices, *answer.notices))
    if isinstance(answer, Result):
        return Solution(**_fields(answer), _subject=subject)
    results = tuple(Solution(**_fields(result), _subject=subject) for result in answer.results)
    return Solutions(**_fields(replace(answer, results=results)), _subject=subject)


def _fields(answer: Result | Sweep) -> dict[str, Any]:
    return {field.name: getattr(answer, field.name) for field in fields(answer)}
