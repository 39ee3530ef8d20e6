"""Each kind of search waits for slow work, with its times scaled down."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from slsi.clients import Client, connection
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire import pulse, relay, transport
from slsi.proto.wire.relay import Shape
from slsi.protocol import InputError, Parameters, UnavailableError
from slsi.scripts.jobs.drills.links import relays
from slsi.servers.helper import pending
from slsi.servers.helper.service import HelperService
from slsi.servers.index.pairing import Pairing
from slsi.servers.operating.provision import init_cluster
from support.clusters import wait_until
from support.operators import ITSELF, PARAMETERS, RECORDS, run, running

KINDS = {
    "fingerprints": PARAMETERS,
    "sealed": Parameters.choose(dim=16, sealed=True, threshold=0.99),
    "tables": Parameters.choose(dim=16, tables=True, table_count=8, threshold=0.99),
}
SHARE_SECONDS = 1


@pytest.fixture(params=KINDS)
def home(request, tmp_path):
    init_cluster(tmp_path / "c", KINDS[request.param], connections=1, share_seconds=SHARE_SECONDS)
    return tmp_path / "c"


@pytest.mark.filterwarnings("ignore:.*replaced")
def test_a_request_waits_behind_slow_work_unless_it_has_a_deadline(home, tmp_path, monkeypatch):
    release, begun, go_on = HelperService._release, threading.Event(), threading.Event()

    def slowly(helper, claim):
        share = release(helper, claim)
        begun.set()
        assert go_on.wait(60)
        return share

    np.save(tmp_path / "q.npy", RECORDS)
    with running(home) as services, Client(home) as client, ThreadPoolExecutor() as pool:
        client.enroll(RECORDS)
        client._calls.retry_seconds, queue = 0, services["index"]._pairing._jobs
        monkeypatch.setattr(HelperService, "_release", slowly)
        work = [pool.submit(client.query, RECORDS)]
        assert begun.wait(60)
        work += [pool.submit(job, RECORDS) for job in (client.query, client.enroll)]
        wait_until(lambda: len(queue) == 2)
        with pytest.raises(UnavailableError, match="in time"):  # after 3 s of retries
            run("query", home, tmp_path / "q.npy", "--timeout", 0.5)
        wait_until(lambda: len(queue) == 2)
        services["helper"].tidy()
        go_on.set()
        assert [work[0].result(), work[1].result(), work[2].result()] == [ITSELF, ITSELF, (6, 6)]
        assert client._index._timeout == float("inf")


def test_each_link_outlasts_a_nat_that_forgets_sooner_than_pings_come(home, monkeypatch):
    monkeypatch.setattr(transport, "_PING_MS", 1000)
    monkeypatch.setattr(pulse, "BEAT_SECONDS", 0.1)
    flows, passes, forgotten = set(), relay._Flow.passes, set()
    monkeypatch.setattr(
        relay._Flow,
        "passes",
        lambda flow: flows.add(flow) or (flow not in forgotten and passes(flow)),
    )
    with relays(home, Shape(), 60), running(home), Client(home, retry_seconds=0.5) as client:
        client.enroll(RECORDS)
        forgotten |= flows
        assert len(forgotten) >= 3 and client.query(RECORDS) == ITSELF


def test_an_upload_is_slower_than_a_ping_may_be(tmp_path, monkeypatch):
    monkeypatch.setattr(transport, "_PING_MS", 1000)
    monkeypatch.setattr(pulse, "BEAT_SECONDS", 0.1)
    monkeypatch.setattr(relay, "_QUEUE_SECONDS", 60)
    init_cluster(home := tmp_path / "c", KINDS["tables"], connections=1)
    records = np.random.default_rng(0).normal(size=(1500, 16))
    with (
        relays(home, Shape(megabits=2), 60),
        running(home),
        Client(home, retry_seconds=0) as client,
    ):
        assert client.enroll(records) == (1500, 0)
        sent = client.cost.as_json()["bytes"]["client->helper"]["enroll"]
    assert sent > 750_000 > connection._LARGE_BYTES  # which takes 3 s


def test_an_abandoned_share_expires_on_a_busy_helper_too(monkeypatch):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(pending, "time", clock)
    monkeypatch.setattr(pending, "CLIENT_BYTES", 4000)  # room for three
    shares = pending.PendingShares(300)
    claims = [pb.Claim(ticket=bytes([number]), client="app") for number in range(7)]

    def put(at, *numbers):
        clock.now = at
        for number in numbers:
            shares.put(claims[number], np.zeros(1, np.uint8))

    with shares.connected("one"):
        put(0, 0, 1)
        put(400, 2)
        assert shares.take(claims[0]) is not None  # it was in the queue
        assert shares.take(claims[2]) is not None and shares.take(claims[1]) is None  # overtaken
        put(400, 3, 4, 5)
        put(800, 6)
        assert shares.take(claims[3]) is None  # its room was needed
        shares.note("one", busy=False)
        put(1150)
        shares.note_sending("one")
        assert shares.backlog > 300
        put(1300)
        assert shares.take(claims[6]) is None


def test_status_does_not_call_a_helper_down_while_it_pairs(tmp_path, monkeypatch):
    init_cluster(home := tmp_path / "c", PARAMETERS, connections=1)
    go_on, counted = threading.Event(), Pairing._counted
    monkeypatch.setattr(Pairing, "_counted", lambda self: go_on.wait(60) and counted(self))
    with running(home / "index", paired=False) as services:
        pairing = services["index"]._pairing
        assert "is down" in str(wait_until(lambda: pairing.problem))
        with running(home / "helper"):
            wait_until(lambda: pairing.problem is None, 30)
            assert not pairing._connected
            go_on.set()


@pytest.mark.parametrize("command", ["enroll", "query", "delete", "link"])
def test_each_command_gives_its_timeout_to_the_client(command, tmp_path):
    init_cluster(home := tmp_path / "c", PARAMETERS)
    (file := tmp_path / "a.csv").write_text("name\nAnn\n")
    with pytest.raises(InputError, match="timeout is a number of seconds above 0"):
        run(command, home, file, "--timeout", 0)


def test_the_drill_of_slow_links():
    outcome = run("cluster", "drill", "--links", 100, "--seconds", 11, "--tables")
    assert outcome["ok"] and outcome["work"]["pauses"] == 2
