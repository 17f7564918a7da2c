import io
import json
import os
import shutil
import signal
import zipfile
from pathlib import Path

import numpy as np
import pytest
from ray_support import BRANCHING, BRANCHING_K, GAP, undisturbed

from mssc_dist import InputError, solve, verify
from mssc_dist.search import checkpoint, history, log


def run(folder, points=BRANCHING, k=BRANCHING_K, **options):
    return solve(points, k, **{"gap": GAP, "backend": "local", "threads": 1, "checkpoint": folder} | options)


@pytest.fixture
def saved(tmp_path):
    assert run(tmp_path, node_limit=2).status == "node_limit"
    return tmp_path / checkpoint.FILE


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}


def assert_refused(saved, cause, **options):
    before = contents(saved.parent)
    with pytest.raises(InputError, match=cause):
        run(saved.parent, **options)
    assert contents(saved.parent) == before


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


@pytest.mark.parametrize("name", [checkpoint.FILE, checkpoint.LOG])
def test_damage_is_refused(saved, name):
    saved = saved.with_name(name)
    whole = saved.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for content in (b"", whole[:middle], flipped):
        saved.write_bytes(content)
        assert_refused(saved, "damaged|cut short")


def test_damaged_warm_starts_are_done_without(saved):
    saved.with_name(checkpoint.WARM).write_bytes(saved.with_name(checkpoint.WARM).read_bytes()[:100])
    assert run(saved.parent, node_limit=1).nodes == 3


def edit_document(path, edit):
    with zipfile.ZipFile(path) as archive:
        document, arrays = json.loads(archive.read("document.json")), archive.read("arrays")
    edit(document)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("document.json", json.dumps(document))
        archive.writestr("arrays", arrays)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda document: document.update(format_version=99), "format version is 99"),
        (lambda document: document["value"].update(novelty=1), "later release"),
        (lambda document: document["value"].update(journal=5), "damaged"),
        (lambda document: document["value"].update(length=40), "damaged"),
    ],
)
def test_a_sound_archive_with_wrong_contents_is_refused(saved, edit, cause):
    edit_document(saved, edit)
    assert_refused(saved, cause)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda document: document["value"]["nodes"].pop(), "damaged"),
        (lambda document: document["value"]["nodes"][1]["decision"].update(lower=[0]), "damaged"),
        (lambda document: document["value"]["nodes"][1].update(parent=1), "damaged"),
        (lambda document: document["value"]["incumbent"]["labels"].update(shape=[3]), "damaged"),
        (lambda document: document["value"]["incumbent"]["labels"].update(dtype="O"), "damaged"),
    ],
)
def test_an_early_version_with_wrong_contents_is_refused(tmp_path, edit, cause):
    release = Path(__file__).parents[1] / "released" / "f2926db"
    saved = Path(
        shutil.copyfile(release / "stopped-regions/saved/checkpoint.zip", tmp_path / checkpoint.FILE)
    )
    k = json.loads((release / "stopped-regions" / "result.json").read_text())["k"]
    edit_document(saved, edit)
    assert_refused(saved, cause, points=np.loadtxt(release / "lattice.txt"), k=k)


def test_saves_only_append_and_a_death_at_any_byte_leaves_the_last_one(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0)
    write, saves = checkpoint.Checkpoint._write, []

    def write_and_copy(self, saved):
        write(self, saved)
        saves.append((saved, contents(self.path.parent)))

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "_write", write_and_copy)
        run(tmp_path / "whole", node_limit=6)
    logs = [files[checkpoint.LOG] for _, files in saves]
    assert len(set(logs)) >= 3 and all(logs[-1].startswith(earlier) for earlier in logs)

    saved, files = next(save for save in saves if save[0].nodes_by_worker.total() >= 2)
    for cut in np.linspace(saved.length, len(logs[-1]), 4).astype(int):
        (folder := tmp_path / str(cut)).mkdir(exist_ok=True)
        (folder / checkpoint.FILE).write_bytes(files[checkpoint.FILE])
        (folder / checkpoint.LOG).write_bytes(logs[-1][:cut])
        assert run(folder, node_limit=1).nodes == saved.nodes_by_worker.total() + 1
    assert run(folder, certificate=tmp_path / "proof").status == "optimal"
    assert verify(BRANCHING, tmp_path / "proof")


def test_two_solves_cannot_share_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "LOCK_SECONDS", 0)
    with pytest.raises(InputError, match="another solve is"):
        run(tmp_path, progress=lambda now: run(tmp_path))
    assert run(tmp_path, node_limit=1).nodes >= 1


def test_a_full_disk_costs_neither_the_result_nor_the_last_checkpoint(saved, monkeypatch, caplog, tmp_path):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert run(saved.parent, node_limit=1).nodes == 3
    assert "No space left" in caplog.text and saved.read_bytes() == before
    assert set(contents(saved.parent)) == {checkpoint.FILE, checkpoint.LOG, checkpoint.WARM, history.FILE}
    assert run(saved.parent, node_limit=2, certificate=tmp_path / "proof").nodes == 4
    assert verify(BRANCHING, tmp_path / "proof")


def test_proofs_wait_in_memory_for_a_full_disk_until_they_are_too_many(tmp_path, monkeypatch, caplog):
    class Disk(io.BytesIO):
        room = 1000

        def write(self, content):
            if self.tell() >= self.room:
                raise OSError(28, "No space left on device")
            return super().write(content[: self.room - self.tell()])

    monkeypatch.setattr(log, "BUFFER_BYTES", 1)
    monkeypatch.setattr(log, "MOST_WAITING", 1500)
    monkeypatch.setattr(log.Log, "temporary", lambda folder: log.Log(Disk, "the disk"))
    result = run(None, certificate=tmp_path / "proof")
    assert result.status == "interrupted" and 2 <= result.nodes < undisturbed().nodes
    assert "the disk: No space left on device; the search stops" in caplog.text
    assert verify(BRANCHING, tmp_path / "proof")


def test_only_its_own_leftover_drafts_are_removed(saved):
    for prefix in (".checkpoint-", ".mssc-"):
        saved.with_name(prefix + "0a" * 8).touch()
    run(saved.parent, node_limit=1)
    assert [name for name in os.listdir(saved.parent) if name.startswith(".")] == [".mssc-" + "0a" * 8]


def test_a_file_is_no_checkpoint_folder(saved):
    with pytest.raises(InputError, match="it is a file"):
        run(saved)
