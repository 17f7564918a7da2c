"""The files in cluster/ and docker/, against what the installed Ray and this package accept."""

import json
import re
import shlex
from importlib.resources import files
from pathlib import Path

import jsonschema
import yaml

from mssc_dist import __version__
from mssc_dist.runtime.gauges import GAUGES
from mssc_dist.runtime.head import state_folder
from mssc_dist.support.kernel_processor import LEVELS, VARIABLE

ROOT = Path(__file__).parents[1]


def load(path):
    return yaml.safe_load((ROOT / path).read_text())


def test_the_launcher_file_fits_rays_schema():
    schema = json.loads((files("ray") / "autoscaler" / "ray-schema.json").read_text())
    jsonschema.validate(load("cluster/machines.yaml"), schema)


def test_the_launched_head_has_a_key_and_an_autoscaler_to_start_its_workers_with():
    launcher = load("cluster/machines.yaml")
    assert launcher["auth"].keys() == {"ssh_user", "ssh_private_key"}
    assert launcher["head_start_ray_commands"][-1].startswith("RAY_enable_autoscaler_v2=0 ray start")


def test_containers_keep_the_heads_jobs_on_a_volume(monkeypatch):
    monkeypatch.setenv("HOME", "/home/mssc")
    monkeypatch.delenv("XDG_STATE_HOME", raising=False)
    state, compose = str(state_folder().parent), load("docker/compose.yaml")
    assert f"jobs:{state}" in compose["services"]["head"]["volumes"] and "jobs" in compose["volumes"]

    claim, cluster = yaml.safe_load_all((ROOT / "cluster/kuberay.yaml").read_text())
    pod = cluster["spec"]["headGroupSpec"]["template"]["spec"]
    (container,), (volume,) = pod["containers"], pod["volumes"]
    assert container["volumeMounts"] == [{"name": volume["name"], "mountPath": state}]
    assert volume["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
    assert container["image"] == f"mssc-dist:{__version__}"


def test_every_deployment_compiles_ahead_and_the_image_for_every_level():
    recipe = (ROOT / "docker/Dockerfile").read_text()
    assert set(re.findall(rf"{VARIABLE}=(\S+) mssc warm", recipe)) == LEVELS.keys()
    assert any(line.endswith("/mssc warm") for line in load("cluster/machines.yaml")["setup_commands"])
    assert re.search(r"^srun .* mssc warm", (ROOT / "cluster/slurm.sh").read_text(), re.MULTILINE)


def test_ray_parses_every_start_command():
    from ray.scripts.scripts import start

    launcher, compose = load("cluster/machines.yaml"), load("docker/compose.yaml")
    lines = [launcher[f"{role}_start_ray_commands"][-1] for role in ("head", "worker")]
    lines += [" ".join(service["command"]) for service in compose["services"].values()]
    lines += re.findall(r"ray start [^'>]*", (ROOT / "cluster/slurm.sh").read_text().replace("\\\n", ""))
    assert len(lines) == 6
    for line in lines:
        words = shlex.split(re.sub(r"\$(\{.*?\}|\w+)", "2", line))
        options = start.make_context("start", words[words.index("start") + 1 :]).params
        assert options["head"] != bool(options["address"])


def test_the_grafana_dashboard_draws_every_gauge_and_no_other():
    panels = load("cluster/grafana.json")["panels"]
    drawn = [re.search(r"ray_(\w+)", target["expr"])[1] for panel in panels for target in panel["targets"]]
    assert sorted(drawn) == sorted(GAUGES)
