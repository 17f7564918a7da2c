"""What earlier releases wrote still opens. tests/released/README.md describes the folders."""

import io
import json
import os
import pickle
import shlex
import shutil
from pathlib import Path

import pytest

import mssc_dist
from mssc_dist.cli import main
from mssc_dist.export.results import write_folder
from mssc_dist.jobs.parcels import ANSWER, ORDER, Answer, Order
from mssc_dist.jobs.store import JobFolder
from mssc_dist.model.witness import Blocks, Cylinders, Projection
from mssc_dist.proof.certificate import Leaf, PairSplit, RegionSplit
from mssc_dist.proof.format import archive
from mssc_dist.support.packing import extract, unpack

OWN = Path(__file__).parent / "released"
LOCAL = ["--backend", "local", "--threads", "1"]


@pytest.fixture(params=["own", "reference"])
def releases(request):
    """Without the reference folder a test skips, or fails in CI."""
    folder = OWN if request.param == "own" else request.getfixturevalue("data").parent / "released"
    found = sorted(path.parent for path in folder.glob("*/commands.txt"))
    if not found:
        give_up = pytest.fail if os.environ.get("CI") or folder == OWN else pytest.skip
        give_up(f"no released files in {folder}")
    return found


@pytest.fixture
def runs(releases, tmp_path, monkeypatch):
    """Each run's name, arguments and result, from inside a copy of its release's folder."""

    def each():
        for release in releases:
            for source in filter(Path.is_file, release.rglob("*")):
                # Contents alone, since the original may be read-only.
                copy = tmp_path / source.relative_to(release.parent)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, copy)
            monkeypatch.chdir(tmp_path / release.name)
            commands = [shlex.split(line) for line in Path("commands.txt").read_text().splitlines()]
            assert {name for name, *_ in commands} == {
                path.parent.name for path in release.glob("*/result.json")
            }
            for name, *arguments in commands:
                yield name, arguments, json.loads(Path(name, "result.json").read_text())

    return each()


def answer(capsys, *arguments):
    code = main([*arguments, "--json"])
    out, err = capsys.readouterr()
    assert code == 0, f"{shlex.join(arguments)}: {out}{err}"
    return json.loads(out)


def with_no_time(arguments):
    at = arguments.index("--time-limit") if "--time-limit" in arguments else len(arguments)
    return [*arguments[:at], *arguments[at + 2 :], "--time-limit", "0"]


def test_each_certificate_verifies(runs, capsys):
    for name, (file, *_), then in runs:
        verdict = answer(capsys, "verify", file, f"{name}/certificate.zip")
        assert (verdict["verified"], verdict["status"], verdict["k"]) == (True, then["status"], then["k"]), (
            name
        )
        assert verdict["objective"] == pytest.approx(then["objective"], rel=1e-9), name
        assert verdict["lower_bound"] >= then["lower_bound"] * (1 - 1e-9), name


def test_each_labels_file_is_a_start(runs, capsys):
    for name, arguments, then in runs:
        now = answer(capsys, "solve", *with_no_time(arguments), *LOCAL, "--initial", f"{name}/labels.csv")
        assert now["stats"]["initial_objective"] == pytest.approx(then["objective"], rel=1e-12), name


@pytest.mark.slow
def test_each_checkpoint_resumes_with_no_loss(runs, capsys):
    for name, arguments, then in runs:
        command = ["solve", *LOCAL, "-o", name]
        # With no time, the figures can only come from the checkpoint. Then the search goes on from it.
        shutil.copytree(f"{name}/saved", f"{name}/idle")
        for more in (
            [*with_no_time(arguments), "--checkpoint", f"{name}/idle"],
            [*arguments, "--checkpoint", f"{name}/saved"],
        ):
            now = answer(capsys, *command, *more)
            assert now["objective"] <= then["objective"] * (1 + 1e-12), name
            assert now["lower_bound"] >= then["lower_bound"] * (1 - 1e-12), name
            assert now["nodes"] >= then["nodes"], name
            assert answer(capsys, "verify", arguments[0], f"{name}/certificate.zip")["verified"], name


def test_our_own_set_holds_every_kind_of_proof():
    claims = [archive.read(path) for path in OWN.glob("f2926db/*/certificate.zip")]
    for kind in (PairSplit, RegionSplit):
        statuses = {claim.status for claim in claims if any(isinstance(node, kind) for node in claim.tree)}
        assert statuses == {"optimal", "node_limit"}
    assert any(len(node.prices) for claim in claims for node in claim.tree if isinstance(node, Leaf))
    assert any(len(claim.must_link) and len(claim.cannot_link) for claim in claims)
    assert {len(claim.origin) for claim in claims} == {1, 2, 3, 12}


def test_our_own_set_holds_every_kind_of_limit_and_witness():
    claims = [archive.read(path) for path in OWN.glob("16fe24f/*/certificate.zip")]
    witnesses = [node.witness for claim in claims for node in claim.tree if isinstance(node, Leaf)]
    assert any(isinstance(witness, Cylinders) for witness in witnesses)
    assert any(isinstance(witness, Projection) and witness.head for witness in witnesses)
    blocks = [witness.blocks for witness in witnesses if isinstance(witness, Blocks)]
    assert any(len(some) > 1 for some in blocks) and any(len(some[0].lifts) for some in blocks)
    results = [json.loads(path.read_text()) for path in OWN.glob("16fe24f/*/result.json")]
    limited = {name for result in results for name in result["limits"]}
    assert limited == {"min_size", "max_size", "sizes", "max_load"}


def test_a_job_folder_gives_its_answer_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    jobs = shutil.copytree(OWN / "16fe24f" / "jobs", tmp_path / "mssc-dist" / "jobs")
    folder = JobFolder(next(jobs.iterdir()).name)
    record = folder.record()
    assert (record.name, record.k, record.state) == ("stops.csv", "3..4", "succeeded")

    parcel = tmp_path / "answer"
    parcel.write_bytes(record.answer.opened(folder.piece).read())
    then = unpack(parcel, ANSWER, Answer)
    for attachment, path in then.certificates(tmp_path / "proof").items():
        extract(parcel, attachment, path)
        assert mssc_dist.verify(then.dataset, path)
    write_folder(tmp_path, then.dataset, then.value)
    assert (tmp_path / "table.csv").read_text().startswith("stop,x,y,kg,cluster_k3,cluster_k4\ns0,")

    order = unpack(folder.path / "order.zip", ORDER, Order)
    options = order.options | {"backend": "local", "time_limit": 0, "checkpoint": folder.path / "checkpoint"}
    now = mssc_dist.sweep(order.dataset, range(order.k, order.last_k + 1), **options)
    for before, after in zip(then.value.results, now.results, strict=True):
        assert after.objective <= before.objective * (1 + 1e-12)
        assert after.lower_bound >= before.lower_bound * (1 - 1e-12) > 0


def test_public_classes_keep_the_modules_that_pickles_name(tmp_path):
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    points, local = OWN / "f2926db" / "star.txt", {"backend": "local", "threads": 1}
    dataset = mssc_dist.read_dataset(points)
    values = [
        dataset,
        mssc_dist.solve(dataset, 2, certificate=tmp_path / "proof", **local),
        mssc_dist.verify(dataset, tmp_path / "proof"),
        mssc_dist.sweep(dataset, range(1, 3), **local),
        mssc_dist.Result,
        mssc_dist.Sweep,
        mssc_dist.Settings(**local),
        mssc_dist.OptimalKMeans(2).fit(dataset.points),
    ]
    Recorder(io.BytesIO(pickle.dumps(values))).load()
    assert named >= {
        "mssc_dist.answers.solution.Solution",
        "mssc_dist.answers.solution.Solutions",
        "mssc_dist.dataset.Dataset",
        "mssc_dist.estimator.OptimalKMeans",
        "mssc_dist.proof.checker.Verdict",
        "mssc_dist.result.Progress",
        "mssc_dist.result.Result",
        "mssc_dist.result.Stats",
        "mssc_dist.settings.Settings",
        "mssc_dist.sweeps.result.Sweep",
    }


def test_a_verdict_pickled_without_a_tolerance_loads():
    folder = OWN / "f2926db"
    verdict = mssc_dist.verify(mssc_dist.read(folder / "values.txt"), folder / "line" / "certificate.zip")
    del vars(verdict)["tolerance"]
    loaded = pickle.loads(pickle.dumps(verdict))
    assert loaded and loaded.to_dict()["tolerance"] is None
