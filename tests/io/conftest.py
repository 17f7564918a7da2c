import re

import pytest

from mssc_dist import InputError, read_dataset


@pytest.fixture
def write(tmp_path):
    """Put text or bytes in a file, exactly as given."""

    def write(content, name="points.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def follow():
    """Read a file that stops, with the `nth` option that the message suggests."""

    def follow(path, nth=0, **options):
        with pytest.raises(InputError) as stop:
            read_dataset(path, **options)
        flag, value = re.findall(r"--(latlon|columns|totals) '?([\w.@]+(?:,[\w.@]+)*)", str(stop.value))[nth]
        return read_dataset(path, **options, **{flag: value})

    return follow
