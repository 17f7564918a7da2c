"""Clusters that are not the plain kind: scaled to zero, reached through ray://, or behind TLS."""

import json
import subprocess
import sys
import threading
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import psutil
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from ray_support import (
    BRANCHING,
    PATIENCE,
    eventually,
    exposed_sockets,
    mssc,
    refusal,
    two_raylets,
    undisturbed,
    write_points,
)

from mssc_dist import InputError, solve
from mssc_dist.jobs.dashboard import Dashboard
from mssc_dist.runtime.crew import Crew
from mssc_dist.runtime.head import TLS_FILES, TOKEN, Head
from mssc_dist.runtime.head_process import free_port
from mssc_dist.runtime.pool import Pool

pytestmark = pytest.mark.slow

THROUGH_A_CLIENT = """
import sys, ray, mssc_dist
from mssc_dist.sweeps import steps

ray.init(sys.argv[1], log_to_driver=False)
steps.RAY_PAYS_SECONDS, steps.available_cores = 0, lambda: 2
points = [[0, 0], [0, 2], [9, 0], [9, 3]]
print(*(result.status for result in mssc_dist.sweep(points, [1, 2, 3]).results))
try:
    mssc_dist.solve(points, 2, backend="ray")
except mssc_dist.InputError as error:
    print(error)
print(ray.is_initialized())
"""


@pytest.fixture(scope="module")
def empty_cluster():
    undisturbed()
    with two_raylets((0, 3), second_waits=True) as cluster:
        yield cluster


def test_a_ray_client_connection_is_refused_by_name_and_left_alone(empty_cluster):
    env, port = empty_cluster.start_env, free_port()
    # In its default mode, the server starts another for each client, and gives it only 30 s.
    options = [
        "--mode=legacy",
        "--host=127.0.0.1",
        f"--port={port}",
        f"--address={empty_cluster.address}",
    ]
    with subprocess.Popen([sys.executable, "-m", "ray.util.client.server", *options], env=env) as server:
        try:
            eventually(lambda: server.poll() is not None or exposed_sockets([psutil.Process(server.pid)])[0])
            assert server.poll() is None
            command = [sys.executable, "-c", THROUGH_A_CLIENT, f"ray://127.0.0.1:{port}"]
            done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=PATIENCE)
            assert exposed_sockets([psutil.Process(server.pid)])[1] == []
        finally:
            server.kill()
    assert done.returncode == 0, done.stderr
    statuses, error, connected = done.stdout.splitlines()
    assert statuses == "optimal optimal optimal" and "through ray://" in error and connected == "True"


def test_the_root_takes_the_whole_machine_that_an_autoscaler_brings(empty_cluster, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", empty_cluster.env["RAY_AUTH_TOKEN_PATH"])
    reserve, submit, hired, threads = Crew.reserve, Pool.submit, [], {}

    def reserve_and_grow(crew, cores):
        reservation = reserve(crew, cores)
        hired.append(cores)
        empty_cluster.grow()
        return reservation

    def note_and_submit(pool, lease):
        threads[lease.tickets[0].id] = pool._idle()[0].reservation.cpus
        submit(pool, lease)

    monkeypatch.setattr(Crew, "reserve", reserve_and_grow)
    monkeypatch.setattr(Pool, "submit", note_and_submit)
    assert solve(BRANCHING, 2, address=empty_cluster.address).status == "optimal"
    assert hired[0] == 1 and threads[0] == 3


def tls_environment(folder):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), timedelta(days=1)
    hosts = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1")), x509.DNSName("localhost")])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(hosts, critical=False).sign(key, hashes.SHA256())
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (folder / "cert").write_bytes(certificate.public_bytes(pem))
    (folder / "key").write_bytes(key.private_bytes(pem, form, serialization.NoEncryption()))
    files = {name: str(folder / ("key" if name.endswith("KEY") else "cert")) for name in TLS_FILES}
    return files | {"RAY_USE_TLS": "1"}


def test_a_cluster_behind_tls_is_joined_and_its_absence_is_named(tmp_path):
    tls, points = tls_environment(tmp_path), write_points(tmp_path / "points.csv", BRANCHING)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in tls.items():
            patch.setenv(name, value)
        head = Head(1, None)
    try:
        command = ["solve", points, "-k", 2, "--json", "--address", head.wait(threading.Event()).address]
        token = {"RAY_AUTH_TOKEN_PATH": str(head.folder / TOKEN)}
        result = json.loads(mssc(*command, env=token | tls).stdout)
        assert result["status"] == "optimal" and "local" not in result["stats"]["nodes_by_worker"]
        assert "set RAY_USE_TLS=1" in refusal(*command, env=token)
        assert "RAY_TLS_CA_CERT must name a file" in refusal(*command, env=token | {"RAY_USE_TLS": "1"})
    finally:
        head.stop()


def test_a_cluster_with_authentication_off_is_named_and_needs_no_token(tmp_path):
    points, off = write_points(tmp_path / "points.csv", BRANCHING), {"RAY_AUTH_MODE": "disabled"}
    (tmp_path / ".ray").mkdir()
    (tmp_path / ".ray" / "auth_token").write_text("0" * 64)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_AUTH_MODE", "disabled")
        head = Head(1, 0)
    try:
        found = head.wait(threading.Event())
        command = ["solve", points, "-k", 2, "--address", found.address]
        with pytest.MonkeyPatch.context() as patch:
            for home, calls in ((tmp_path, 2), (tmp_path / ".ray", 1)):
                patch.setenv("HOME", str(home))
                for call in [
                    lambda: solve(BRANCHING, 2, address=found.address),
                    lambda: Dashboard(found.dashboard, None, 0),
                ][:calls]:
                    with pytest.raises(
                        InputError, match="authentication off; to use it, set RAY_AUTH_MODE=dis"
                    ):
                        call()
            patch.setenv("HOME", str(tmp_path))
            patch.setenv("RAY_AUTH_MODE", "disabled")
            assert Dashboard(found.dashboard, None, 0).call("GET", "/api/jobs/") == []
        assert "optimal" in mssc(*command, env=off).stdout
    finally:
        head.stop()
