"""Run a deployment file against the real programs, on test hosts with no way out. It needs root.

slurm       needs slurmctld, slurmd, slurm-client and munge
launcher    needs openssh-server, rsync, python3-venv, and --wheels from `pip download . hatchling`
prometheus  needs prometheus
image       needs buildah, and the image of docker/Dockerfile, named mssc-dist
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hosts
import numpy as np
import requests
import yaml
from hosts import HOME, Host

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path("/tmp/shared")
# The first branches a little, and the second never ends.
SMALL, ENDLESS = [SHARED / "small.npy", "-k", 12, "--gap", 1e-6], [SHARED / "grid.npy", "-k", 37, "--gap", 0]

SLURM = """
ClusterName=trial
SlurmctldHost=host1
SlurmUser=root
StateSaveLocation=/run/slurmctld
SlurmdSpoolDir=/run/slurmd
ProctrackType=proctrack/linuxproc
MpiDefault=none
SlurmdParameters=config_overrides
NodeName=host[1-2] CPUs=1
PartitionName=all Nodes=ALL Default=YES
"""


def run(*command: object, **options: Any) -> str:
    words = list(map(str, command))
    return subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True, **options).stdout.strip()


def until(condition: Callable[[], Any], seconds: float = 600) -> Any:
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            sys.exit("gave up waiting")
        time.sleep(1)
    return value


def report(problem: list[Any], folder: Path) -> None:
    result = json.loads((folder / "result.json").read_text())
    print(result["status"], result["objective"], result["stats"]["nodes_by_worker"])
    print(run("mssc", "verify", problem[0], folder / "certificate.zip").splitlines()[0], flush=True)


def answers(url: str) -> bool:
    try:
        return requests.get(url, timeout=5).status_code < 500
    except requests.RequestException:
        return False


def slurm(_: argparse.Namespace) -> None:
    """A solve on two nodes; then one that Slurm's time limit stops, and that the same command resumes."""
    (SHARED / "slurm.conf").write_text(SLURM)
    (SHARED / "munge.key").write_bytes(os.urandom(64))
    os.environ["SLURM_CONF"] = str(SHARED / "slurm.conf")
    first, _second = nodes = [Host(number, SHARED) for number in (1, 2)]
    for node in nodes:
        node.run("mkdir", "/run/munge", "/run/slurmctld", "/run/slurmd")
        files = [f"--{kind}-file=/run/munge/{kind}" for kind in ("log", "pid", "seed")]
        node.run("munged", "--force", f"--key-file={SHARED}/munge.key", *files)
        if node is first:
            node.run("slurmctld", "-L", "/run/slurmctld/log")
        node.run("slurmd", "-L", "/run/slurmd/log")

    def batch(name: str, limit: str, *arguments: object) -> Path:
        out, log = SHARED / name, SHARED / f"{name}.log"
        options = ["--wait", "--nodes=2", f"--time={limit}", f"--output={log}"]
        try:
            first.run("sbatch", *options, ROOT / "cluster/slurm.sh", *arguments, "--workers", 2, "-o", out)
        except SystemExit:
            print(log.read_text())
            raise
        print(*re.findall(r"resuming from.*", log.read_text()))
        return out

    print(run("slurmd", "--version"))
    report(SMALL, batch("small", "10", *SMALL))
    saved = [*ENDLESS, "--checkpoint", SHARED / "saves"]
    report(ENDLESS, batch("stopped", "4", *saved))
    report(ENDLESS, batch("resumed", "10", *saved, "--node-limit", 4))


def launcher(given: argparse.Namespace) -> None:
    """`ray up` with nothing changed but the addresses. The head installs and starts its worker."""
    # ssh takes a user's home from this file, which the hosts inherit.
    accounts = [f"{name}:*:{id}:{id}::{HOME}:/bin/bash\n" for name, id in (("root", 0), ("ubuntu", 4242))]
    Path("/run/passwd").write_text("".join(accounts) + Path("/etc/passwd").read_text())
    run("mount", "--bind", "/run/passwd", "/etc/passwd")
    (HOME / ".ssh").mkdir()
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", HOME / ".ssh/mssc")
    (SHARED / "kernels").mkdir()
    (SHARED / "kernels").chmod(0o777)
    variables = {
        "PIP_NO_INDEX": 1,
        "PIP_FIND_LINKS": given.wheels,
        # So that the hosts compile once between them.
        "NUMBA_CACHE_DIR": SHARED / "kernels",
        "RAY_USAGE_STATS_REPORT_URL": os.environ["RAY_USAGE_STATS_REPORT_URL"],
    }
    head, worker = machines = [Host(number, SHARED, given.wheels) for number in (1, 2)]
    for machine in machines:
        shutil.copy(HOME / ".ssh/mssc.pub", machine.path("/run/authorized"))
        machine.path("/run/sshd.conf").write_text(
            "HostKey /run/key\nAuthorizedKeysFile /run/authorized\nPasswordAuthentication no\n"
            f"SetEnv {' '.join(f'{name}={value}' for name, value in variables.items())}\n"
        )
        machine.run("sh", "-ec", f"cp -a /etc/skel/. {HOME}; chown -R 4242 {HOME}; mkdir /run/sshd")
        machine.run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "/run/key")
        machine.run("/usr/sbin/sshd", "-f", "/run/sshd.conf")

    config = yaml.safe_load((ROOT / "cluster/machines.yaml").read_text())
    config["provider"] |= {"head_ip": head.address, "worker_ips": [worker.address]}
    (HOME / "machines.yaml").write_text(yaml.safe_dump(config))
    del os.environ["RAY_AUTH_TOKEN"]
    run("ray", "get-auth-token", "--generate")
    with open(given.log, "w") as log:
        up = ["ray", "up", "--yes", HOME / "machines.yaml"]
        subprocess.run(up, cwd=ROOT, stdin=subprocess.DEVNULL, stdout=log, stderr=log, check=True)
        subprocess.Popen(
            ["ray", "dashboard", up[-1]], cwd=ROOT, stdin=subprocess.PIPE, stdout=log, stderr=log
        )
    url = os.environ["RAY_API_SERVER_ADDRESS"] = "http://127.0.0.1:8265"
    until(lambda: answers(url))
    token = {"Authorization": f"Bearer {(HOME / '.ray/auth_token').read_text().strip()}"}
    try:
        until(lambda: requests.get(f"{url}/api/v0/nodes", headers=token).text.count('"ALIVE"') == 2)
    finally:
        with open(given.log, "a") as log:
            log.write(head.run("sh", "-c", "tail -n 200 /tmp/ray/session_latest/logs/monitor.*"))
    run("mssc", "submit", *ENDLESS, "--node-limit", 40, "--workers", 4, "-q", "-o", HOME / "out")
    report(ENDLESS, HOME / "out")


def prometheus(_: argparse.Namespace) -> None:
    """Scrape a running job, and ask every query of the Grafana dashboard."""
    head = Host(1)
    head.start_ray("--head", "--num-cpus=1", f"--dashboard-host={head.address}", "--metrics-export-port=8080")
    job = {
        "job_name": "ray",
        "authorization": {"credentials": os.environ["RAY_AUTH_TOKEN"]},
        "static_configs": [{"targets": [f"{head.address}:8080"]}],
    }
    (HOME / "scrape.yml").write_text(
        json.dumps({"global": {"scrape_interval": "2s"}, "scrape_configs": [job]})
    )
    options = [f"--config.file={HOME}/scrape.yml", f"--storage.tsdb.path={HOME}/series", "--log.level=warn"]
    subprocess.Popen(["prometheus", *options, "--web.listen-address=127.0.0.1:9090"])
    run("mssc", "submit", *ENDLESS, "--address", f"http://{head.address}:8265")

    def ask(path: str, query: dict[str, str]) -> Any:
        return requests.get(f"http://127.0.0.1:9090/api/v1/{path}", query).json()["data"]

    print(run("prometheus", "--version", stderr=subprocess.STDOUT).splitlines()[0])
    board = json.loads((ROOT / "cluster/grafana.json").read_text())
    (variable,) = [variable for variable in board["templating"]["list"] if variable["type"] == "query"]
    selector, label = variable["query"].removeprefix("label_values(").removesuffix(")").rsplit(", ", 1)
    names = until(lambda: ask(f"label/{label}/values", {"match[]": selector}))
    print(variable["query"], names)
    for query in (target["expr"] for panel in board["panels"] for target in panel["targets"]):
        query = {"query": query.replace(f"${variable['name']}", names[0])}
        values = until(
            lambda query=query: [v for row in ask("query", query)["result"] if (v := float(row["value"][1]))]
        )
        print(query["query"], values)


def image(given: argparse.Namespace) -> None:
    """The two services of compose.yaml, each on a host; then a new head on the volumes of the killed one."""
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
    buildah, containers = ["buildah", *(f"--root={folder}" for folder in given.storage)], []

    def start(name: str, number: int) -> Host:
        service, machine = services[name], Host(number, SHARED, *given.storage)
        container = f"trial-{os.urandom(3).hex()}"
        machine.run("sh", "-c", f"echo {hosts.NETWORK}.1 head >> /etc/hosts")
        machine.run(*buildah, "from", "--pull-never", f"--name={container}", service["image"])
        containers.append(container)
        # The test host supplies the namespaces, so this needs no container runtime and no control group.
        inside = [*buildah, "run", "--isolation=chroot", f"--hostname={machine.name}"]
        inside += ["--no-hosts", "--volume=/etc/hosts:/etc/hosts:ro"]
        variables = (*service["environment"], "RAY_USAGE_STATS_REPORT_URL")
        inside += [f"--env={key}={os.environ[key]}" for key in variables]
        for volume in service.get("volumes", []):
            run("install", "--directory", "--owner=1000", SHARED / volume.partition(":")[0])
            inside.append(f"--volume={SHARED}/{volume}")
        command = [re.sub(r"\$\{\w+:-(.*)\}", r"\1", word) for word in service["command"]]
        machine.start(*inside, container, *command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
        if check := service.get("healthcheck"):
            url = os.environ["RAY_API_SERVER_ADDRESS"] = f"http://{machine.address}:8265"
            until(lambda: answers(url), 60)
            machine.run(*inside, container, *check["test"][1:])
        return machine

    try:
        machines = [start("head", 1), start("worker", 2)]
        job = run("mssc", "submit", *SMALL, "--workers", 2)
        run("mssc", "jobs", "result", job, "--wait", "-o", HOME / "first")
        report(SMALL, HOME / "first")
        print("compiled again:", "compiling" in run("mssc", "jobs", "logs", job))
        for machine in machines:
            machine.kill()
        start("head", 3)
        print(run("mssc", "jobs", "list"))
        run("mssc", "jobs", "result", job, "-o", HOME / "second")
        report(SMALL, HOME / "second")
    finally:
        subprocess.run([*buildah, "rm", *containers], stdout=subprocess.DEVNULL)


def main() -> None:
    trials = {trial.__name__: trial for trial in (slurm, launcher, prometheus, image)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", choices=trials)
    folder = {"type": lambda name: Path(name).resolve(), "metavar": "DIR"}
    parser.add_argument("--wheels", **folder, help="what pip installs from on the launcher's hosts")
    parser.add_argument("--log", default=os.devnull, help="a file for the launcher's output")
    parser.add_argument("--storage", **folder, nargs=1, default=[], help="buildah's --root")
    given = parser.parse_args()
    if given.trial == "launcher" and not given.wheels:
        parser.error("the launcher's hosts need --wheels")
    hosts.seal(*filter(None, [given.wheels, *given.storage, Path(given.log).parent]))
    SHARED.mkdir()
    np.save(SMALL[0], np.mgrid[:9, :9].reshape(2, -1).T + 0.1 * np.random.default_rng(0).random((81, 2)))
    np.save(ENDLESS[0], np.mgrid[:20, :20].reshape(2, -1).T)
    trials[given.trial](given)


if __name__ == "__main__":
    main()
