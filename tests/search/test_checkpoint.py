import json
import os
import signal
import zipfile

import numpy as np
import pytest
from ray_support import BRANCHING, BRANCHING_K, GAP, undisturbed

from mssc_dist import InputError, solve, verify
from mssc_dist.search import checkpoint


def run(folder, points=BRANCHING, k=BRANCHING_K, **options):
    return solve(points, k, **{"gap": GAP, "backend": "local", "threads": 1, "checkpoint": folder} | options)


@pytest.fixture
def saved(tmp_path):
    assert run(tmp_path, node_limit=2).status == "node_limit"
    return tmp_path / checkpoint.FILE


def assert_refused(saved, cause, **options):
    before = saved.read_bytes()
    with pytest.raises(InputError, match=cause):
        run(saved.parent, **options)
    assert saved.read_bytes() == before and os.listdir(saved.parent) == [saved.name]


def test_a_search_in_instalments_ends_with_a_full_certificate(tmp_path):
    results = [run(tmp_path / "new" / "folder", node_limit=3) for _ in range(2)]
    assert [result.nodes for result in results] == [3, 6]
    last = run(tmp_path / "new" / "folder", certificate=tmp_path / "proof")
    assert last.status == "optimal" and last.objective == pytest.approx(undisturbed().objective, rel=GAP)
    assert results[0].lower_bound <= results[1].lower_bound <= last.lower_bound
    assert verify(BRANCHING, tmp_path / "proof")
    assert run(tmp_path / "new" / "folder").nodes == last.nodes


def test_a_tighter_gap_opens_closed_nodes_again(tmp_path):
    loose = run(tmp_path, gap=0.02)
    tight = run(tmp_path, certificate=tmp_path / "proof")
    assert loose.gap > GAP >= tight.gap and verify(BRANCHING, tmp_path / "proof")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves(tmp_path, number):
    sent, handler = [], signal.getsignal(number)

    def interrupt(now):
        if now.nodes >= 2 and not sent:
            sent.append(signal.raise_signal(number))

    stopped = run(tmp_path, progress=interrupt)
    assert stopped.status == "interrupted" and signal.getsignal(number) is handler
    resumed = run(tmp_path, time_limit=0)
    assert resumed.nodes >= stopped.nodes and resumed.lower_bound >= stopped.lower_bound


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"k": BRANCHING_K + 1}, "another problem"),
        ({"points": BRANCHING[::-1]}, "another problem"),
        ({"weights": np.full(len(BRANCHING), 2.0)}, "another problem"),
        ({"cannot_link": [(0, 1)]}, "another problem"),
        ({"pricing": "boxes"}, "pricing = auto"),
    ],
)
def test_another_problem_is_refused(saved, change, cause):
    assert_refused(saved, cause, **change)


def test_damage_is_refused(saved):
    whole = saved.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for content in (b"", whole[:middle], flipped):
        saved.write_bytes(content)
        assert_refused(saved, "damaged")


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda document: document.update(format_version=99), "format version is 99"),
        (lambda document: document["value"].update(novelty=1), "later release"),
        (lambda document: document["value"]["nodes"].pop(), "damaged"),
        (lambda document: document["value"]["nodes"][1].update(parent=1), "damaged"),
        (lambda document: document["value"]["incumbent"]["labels"].update(shape=[3]), "damaged"),
        (lambda document: document["value"]["incumbent"]["labels"].update(dtype="O"), "damaged"),
    ],
)
def test_a_sound_archive_with_wrong_contents_is_refused(saved, edit, cause):
    with zipfile.ZipFile(saved) as archive:
        document, arrays = json.loads(archive.read("document.json")), archive.read("arrays")
    edit(document)
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("document.json", json.dumps(document))
        archive.writestr("arrays", arrays)
    assert_refused(saved, cause)


def test_a_full_disk_costs_neither_the_result_nor_the_last_checkpoint(saved, monkeypatch, caplog):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    assert run(saved.parent, node_limit=1).nodes == 3
    assert "No space left" in caplog.text
    assert saved.read_bytes() == before and os.listdir(saved.parent) == [saved.name]


def test_only_its_own_leftover_drafts_are_removed(saved):
    for prefix in (".checkpoint-", ".mssc-"):
        saved.with_name(prefix + "0a" * 8).touch()
    run(saved.parent, node_limit=1)
    assert sorted(os.listdir(saved.parent)) == [".mssc-" + "0a" * 8, saved.name]


def test_a_file_is_no_checkpoint_folder(saved):
    with pytest.raises(InputError, match="it is a file"):
        run(saved)
