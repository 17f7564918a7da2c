"""The client, through a proxy on loopback that is slow and drops connections."""

import json
import socket
import socketserver
import threading
import time
from contextlib import suppress

import numpy as np
import pytest
from ray_support import ENDLESS, ENDLESS_K, cluster_up, mssc, own_state, undisturbed, write_points

from mssc_dist import InputError, verify
from mssc_dist.jobs.client import Client

pytestmark = pytest.mark.slow

MB = 1_000_000


class Proxy(socketserver.ThreadingTCPServer):
    """`rates` are bytes a second. A connection is dropped if `drops(direction, block)` says so."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        self.port, self.url = port, f"http://127.0.0.1:{self.server_address[1]}"
        self.rates, self.drops = {}, lambda direction, block: False

    def finish_request(self, client, _):
        with socket.create_connection(("127.0.0.1", self.port)) as server:
            back = threading.Thread(target=self.carry, args=[server, client, "down"], daemon=True)
            back.start()
            self.carry(client, server, "up")
            back.join()

    def carry(self, source, target, direction):
        with suppress(OSError):
            while (block := source.recv(1 << 16)) and not self.drops(direction, block):
                time.sleep(len(block) / self.rates.get(direction, float("inf")))
                target.sendall(block)
        for end in (source, target):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    undisturbed()
    with own_state(tmp_path_factory.mktemp("state")):
        yield cluster_up()


@pytest.fixture
def proxy(service, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", service.token_file)
    with Proxy(int(service.dashboard.rpartition(":")[2])) as proxy:
        monkeypatch.setenv("RAY_API_SERVER_ADDRESS", proxy.url)
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield proxy
        proxy.shutdown()


def test_slow_transfers_show_their_progress_and_survive_a_drop(proxy, tmp_path):
    points = np.random.default_rng(0).random((600_000, 2))
    np.save(tmp_path / "points.npy", points)
    carried = {"up": 0, "down": 0}
    drop_at = {"up": 1 * MB, "down": 9 * MB}

    def drops(direction, block):
        before, carried[direction] = carried[direction], carried[direction] + len(block)
        return before < drop_at[direction] <= carried[direction]

    # Sending takes longer than connecting may.
    proxy.rates, proxy.drops = {"up": 1 * MB, "down": 5 * MB}, drops
    done = mssc("submit", tmp_path / "points.npy", "-k", 1, "--json", "--certificate", tmp_path / "proof")
    assert json.loads(done.stdout)["centers"][0] == pytest.approx(points.mean(axis=0))
    assert "uploading: " in done.stderr and "downloading: " in done.stderr
    assert done.stderr.count("trying again") >= 2
    # The download did not start again from its beginning.
    assert 0 < carried["down"] - Client(None).jobs()[-1].answer.size < drop_at["down"] / 2
    assert verify(points, tmp_path / "proof")

    # A certificate that is not asked for stays where it is.
    job, proxy.rates, carried["down"], drop_at["down"] = Client(None).jobs()[-1], {}, 0, 0
    mssc("jobs", "result", job.id)
    assert carried["down"] < job.answer.size - (tmp_path / "proof").stat().st_size / 2


def test_waiting_outlasts_an_outage_and_a_lost_reply_makes_no_second_job(proxy, tmp_path):
    before, polls, submissions = len(Client(None).jobs()), [], []

    def drops(direction, block):
        if b'"metadata": {"job"' in block and direction == "up":
            submissions.append(block)
        if b'{"job_id": "endless' in block[-200:] and len(submissions) == 1:
            return True
        if b"status.json" in block or 0 < len(polls) < 4:
            polls.append(block)
        return 0 < len(polls) < 4

    proxy.drops = drops
    endless = write_points(tmp_path / "endless.csv", ENDLESS)
    done = mssc("submit", endless, "-k", ENDLESS_K, "--gap", 0, "--node-limit", 2, "--wait", "--json")
    assert json.loads(done.stdout)["status"] == "node_limit" and "trying again" in done.stderr
    assert len(submissions) == 2 and len(polls) >= 4
    assert len(Client(None).jobs()) == before + 1


def test_an_outage_that_lasts_is_an_error(proxy):
    client = Client(None, patience=0.5)
    proxy.drops = lambda direction, block: True
    with pytest.raises(InputError, match=f"lost contact with {proxy.url}"):
        client.jobs()
