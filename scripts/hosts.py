"""Test hosts on one Linux machine, in namespaces with no way out. All of them end with the script.

A script calls `seal()` first. It is then a client at `CLIENT`, on a bridge that each `Host` joins.
"""

import os
import secrets
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

NETWORK = "10.77.0"
CLIENT = f"{NETWORK}.100"
# Each host has a /run and a /tmp of its own, and so has the client.
HOME = Path("/run/home")

_SEALED = "MSSC_SEALED"
_UNSHARE = ["unshare", "--net", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
_AS_ROOT = [] if os.name != "posix" or os.geteuid() == 0 else ["--map-root-user"]
_PATH = os.pathsep.join([os.path.dirname(sys.executable), os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])


def refusal() -> str | None:
    """Why this machine cannot make such hosts, if it cannot."""
    if missing := [name for name in ("unshare", "nsenter", "ip") if not shutil.which(name, path=_PATH)]:
        return f"there is no {missing[0]} (util-linux and iproute2 are needed)"
    trial = f"{_furnish()} ip link add bridge0 type bridge; ip link add port type veth peer eth0"
    done = subprocess.run(
        [*_UNSHARE, *_AS_ROOT, "sh", "-ec", trial], env={"PATH": _PATH}, capture_output=True, text=True
    )
    return f"namespaces are not allowed here: {done.stderr.strip()}" if done.returncode else None


def seal(*shared: Path) -> None:
    """Run the script again from its start, inside the namespaces. Of /tmp, it still sees `shared`."""
    # Only the first process of a new PID namespace may go on to change the network.
    if not (os.environ.get(_SEALED) and os.getpid() == 1):
        if cause := refusal():
            sys.exit(cause)
        command = [*_UNSHARE, *_AS_ROOT, sys.executable, *sys.argv]
        os.execvpe(command[0], command, os.environ | {_SEALED: "1", "PATH": _PATH})
    _shell(f"""{_furnish(*shared)}
        printf '127.0.0.1 localhost\n{CLIENT} client\n' > /etc/hosts; hostname client
        for i in 1 2 3 4; do echo {NETWORK}.$i host$i >> /etc/hosts; done
        ip link add bridge0 type bridge; ip address add {CLIENT}/24 dev bridge0; ip link set bridge0 up
    """)
    for name in [name for name in os.environ if name.startswith("RAY_") or name == "XDG_STATE_HOME"]:
        del os.environ[name]
    os.environ.setdefault("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
    os.environ.update(
        HOME=str(HOME),
        TMPDIR="/tmp",
        RAY_AUTH_MODE="token",
        RAY_AUTH_TOKEN=secrets.token_hex(32),
        RAY_USAGE_STATS_ENABLED="0",
        RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9/",
        no_proxy="*",
    )


class Host:
    """`host1` to `host4`. It has its own network, processes, home and /tmp, but for `shared` folders."""

    def __init__(self, number: int, *shared: Path) -> None:
        self.name, self.address = f"host{number}", f"{NETWORK}.{number}"
        # A shell as the first process collects the orphans of daemons.
        boot = f"{_furnish(*shared)} hostname {self.name}; echo up; while :; do sleep 1000 & wait; done"
        holder = subprocess.Popen([*_UNSHARE, "sh", "-ec", boot], stdout=subprocess.PIPE)
        if not (holder.stdout and holder.stdout.readline()):
            sys.exit(f"{self.name} did not start")
        pid, self.kill = holder.pid, holder.kill
        self._root = Path(f"/proc/{pid}/root")
        self._enter = ["nsenter", f"-t{pid}", "-n", "-m", "-u", f"--pid=/proc/{pid}/ns/pid_for_children"]
        _shell(f"ip link add port{number} type veth peer eth0 netns {pid}")
        _shell(f"ip link set port{number} master bridge0 up")
        self.run("sh", "-ec", f"ip address add {self.address}/24 dev eth0; ip link set eth0 up")

    def path(self, inside: Path | str) -> Path:
        """The host's file, as the script sees it."""
        return self._root / Path(inside).relative_to("/")

    def start(self, *command: object, **options: Any) -> subprocess.Popen[bytes]:
        return subprocess.Popen([*self._enter, *map(str, command)], **options)

    def run(self, *command: object, env: dict[str, str] | None = None) -> str:
        """Its output. A failure ends the script."""
        log = HOME / f"{secrets.token_hex(4)}.log"
        # A file, because a daemon would hold a pipe open.
        with open(log, "wb") as output:
            code = self.start(*command, stdout=output, stderr=output, env=os.environ | (env or {})).wait()
        if code:
            sys.exit(f"{command[0]} failed on {self.name}:\n{log.read_text()}")
        return log.read_text()

    def start_ray(self, *options: str, env: dict[str, str] | None = None) -> None:
        small = ['--resources={"TPU": 0}', "--object-store-memory=200000000"]
        self.run("ray", "start", f"--node-ip-address={self.address}", *small, *options, env=env)


def _furnish(*shared: Path) -> str:
    """Shell commands for new namespaces. The installed software stays in sight, even if it lies in /tmp."""
    named = [os.environ.get(name, "") for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")]
    software = [Path(__file__).parents[1], sys.prefix, sys.base_prefix, *filter(None, [*sys.path, *named])]
    folders = {path for path in map(Path.resolve, map(Path, [*software, *shared])) if path.is_dir()}
    binds = [
        f"mkdir -p /run{name}; mount --rbind {name} /run{name}"
        for name in (shlex.quote(str(path)) for path in sorted(folders) if Path("/tmp") in path.parents)
    ]
    # Without the empty file in its home, Ray asks cloud metadata addresses where it runs.
    return f"""
        mount -t tmpfs -o mode=755 none /run; mount -t tmpfs none /dev/shm
        mkdir {HOME}; touch {HOME}/ray_bootstrap_config.yaml
        mkdir -m 1777 /run/tmp; {"; ".join([*binds, "mount --rbind /run/tmp /tmp"])}
        cp /etc/hosts /run/hosts; mount --bind /run/hosts /etc/hosts
        ip link set lo up
    """


def _shell(script: str) -> None:
    subprocess.run(["sh", "-ec", script], check=True)
