"""What the user may have overlooked."""

from mssc_dist.dataset import Dataset
from mssc_dist.io.source import excerpt
from mssc_dist.profiles.distances import is_spatial

_NEARLY_ALL = 0.95
_SAMPLE_VALUES = 200_000


def scale_hint(dataset: Dataset, option: str = "--scale standard") -> str | None:
    """If one column all but decides the clusters."""
    if dataset.scaling or is_spatial(dataset):
        return None
    points = dataset.points[:: 1 + dataset.points.size // _SAMPLE_VALUES]
    spread = (points - points[0]).var(axis=0)
    if (spread > 0).sum() < 2 or (share := spread.max() / spread.sum()) < _NEARLY_ALL:
        return None
    widest = int(spread.argmax())
    name = excerpt(dataset.columns[widest]) if dataset.columns else widest + 1
    return (
        f"column {name} makes up {'over 99%' if share > 0.99 else f'{share:.0%}'} of the spread, so the "
        f"others hardly count; if their units differ, give {option}"
    )
