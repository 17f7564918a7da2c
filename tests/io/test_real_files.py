"""Files as people have them give the right number of points, with the options that their message suggests."""

import pytest

from mssc_dist import InputError, read_dataset

LATLON = {"latlon": "lat,long"}
CENTROIDS = {"shapes": "centroids"}


@pytest.mark.parametrize(
    ("name", "options", "suggestion", "n"),
    [
        ("C101.txt", {}, None, 101),
        ("Mojstrovka.gpx", {}, None, 184),
        ("earthquakes.geojson", {}, None, 1707),
        ("mopsi-finland.arff", {}, None, 13467),
        ("s-set1.arff", {}, None, 5000),
        ("subway_wkt.csv", {}, None, 473),
        ("quakes_write_table.csv", LATLON, "--latlon lat,long,", 1000),
        ("crimeANDweather_v1.csv", LATLON | {"skip_missing": True}, "--latlon lat,long --skip-missing", 460),
        ("example.parquet", CENTROIDS, "--shapes centroids for", 5),
        ("null_geom.geojson", CENTROIDS | {"skip_missing": True}, "--shapes centroids --skip-missing", 1),
    ],
)
def test_real_files(data, name, options, suggestion, n):
    path = data / "real" / name
    if suggestion:
        with pytest.raises(InputError, match=suggestion):
            read_dataset(path)
    assert len(read_dataset(path, **options).points) == n
