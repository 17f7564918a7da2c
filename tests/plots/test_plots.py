import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.path import Path as Polygon

from mssc_dist import Dataset, solve, sweep
from mssc_dist.io.scales import scaled
from mssc_dist.plots import write_plot
from mssc_dist.plots.bounds import draw_elbow, draw_history
from mssc_dist.plots.clusters import cells, draw_clusters
from mssc_dist.support.earth import to_kilometres

RNG = np.random.default_rng(0)
PACIFIC = Dataset(
    to_kilometres(np.array([[-17, 178], [-18, 179], [-14, -172], [-15, -171.0]])), reading={"latlon": [1, 2]}
)
DATASETS = {
    "plane": Dataset(RNG.random((30, 2)), RNG.random(30), columns=(r"$\bad{$", "北"), name="a$_$b\x00.csv"),
    "line": Dataset(RNG.random((30, 1))),
    "space": Dataset(RNG.random((12, 3))),
    "one place": Dataset(np.full((3, 2), 1e9)),
    "globe": PACIFIC,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", DATASETS)
def test_every_kind_of_data_is_drawn_in_colour_without_a_warning(tmp_path, kind):
    write_plot(tmp_path / "plot.png", DATASETS[kind], solve(DATASETS[kind], 2))
    image = imread(tmp_path / "plot.png")
    left = image[:, : image.shape[1] // 2, :3]
    assert (np.ptp(left, axis=2) > 0.03).any()


def test_each_cell_holds_exactly_the_places_nearest_to_its_centre():
    centres, places = RNG.random((40, 2)), RNG.random((2000, 2))
    nearest = ((places[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    for i, corners in enumerate(cells(centres, np.zeros(2), np.ones(2))):
        assert (Polygon(corners).contains_points(places) == (nearest == i)).all()


def test_scaled_columns_are_drawn_in_their_own_units_and_in_their_cells():
    values = RNG.random((60, 2)) * (9e4, 0.5) + (1e4, 1.5)
    points, scaling = scaled(values, "standard")
    result = solve(dataset := Dataset(points, scaling=scaling), 4)
    draw_clusters(axes := Figure().subplots(), dataset, result)
    dots, centres, outlines = axes.collections
    assert np.allclose(dots.get_offsets(), values) and np.allclose(centres.get_offsets(), result.centers)
    for label, outline in enumerate(outlines.get_paths()):
        assert (outline.contains_points(values) == (result.labels == label)).all()


def test_a_map_is_not_torn_at_the_date_line():
    draw_clusters(axes := Figure().subplots(), PACIFIC, solve(PACIFIC, 2))
    assert np.ptp(axes.get_xlim()) < 20


def test_both_charts_end_at_the_reported_bounds():
    results = sweep(DATASETS["plane"], range(2, 5), gap=0.2).results
    elbow, gains, history = Figure().subplots(3)
    draw_elbow(elbow, gains, results)
    draw_history(history, results[-1])
    for axes in (elbow, history):
        assert [line.get_ydata()[-1] for line in axes.lines] == [
            results[-1].objective,
            results[-1].lower_bound,
        ]
