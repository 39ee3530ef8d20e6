"""Forecasts against real servers, and what `plan` and `search` make of them."""

from contextlib import closing

import numpy as np
import pytest

import slsi
from slsi.clients import Client
from slsi.proto.wire.cost import Cost
from slsi.protocol import InputError, Parameters
from slsi.protocol.engines.party import Role
from slsi.protocol.planning import work
from slsi.scripts.common import forecast as forecasting
from slsi.scripts.common import speed
from slsi.scripts.common.forecast import duration, forecast, warn_if_long
from slsi.scripts.common.watching import watched
from slsi.servers import LocalCluster
from slsi.servers.index.store import Store
from support.operators import invoke, run

SEALED = Parameters.choose(sealed=True, dim=8)
IDLE = speed.Speed(byte=0, round=0, ot=0, product=0, transform=0, cores=2)


@pytest.fixture
def machine(monkeypatch):
    return lambda **rates: monkeypatch.setattr(speed, "measure", lambda _: IDLE._replace(**rates))


def stored(cluster):
    files = {role.value: cluster.folders[role].path.rglob("*") for role in Role}
    kept = (".block", cluster.folders[Role.INDEX].store_file.suffix)
    return {n: sum(f.stat().st_size for f in files[n] if f.suffix in kept) for n in files}


def test_a_sealed_cluster_spends_what_was_forecast():
    parameters = Parameters.choose(sealed=True, dim=32)
    records = np.random.default_rng(0).normal(size=(4096, 32))
    ahead = forecast(parameters, len(records), 3, 10)
    with LocalCluster(parameters) as cluster:
        with Client(cluster.profile) as client:
            for first in range(0, len(records), 1024):
                client.enroll(
                    records[first : first + 1024], range(10**9 + first, 10**9 + first + 1024)
                )
            enrolled = client.cost.bytes_per_record * len(records)
            client.cost = Cost()
            client.query(records[:3])
        for role in (Role.INDEX, Role.HELPER):
            cluster.stop(role)
        assert ahead.disk == pytest.approx(stored(cluster), rel=0.04)
    assert ahead.enroll.bytes == pytest.approx(enrolled, rel=0.02)
    assert ahead.query.bytes == pytest.approx(3 * client.cost.bytes_per_record, rel=0.04)
    assert ahead.query.rounds == pytest.approx(client.cost.rounds, rel=0.03)
    assert work.connections("softspoken", False, 1) == work.CONNECTIONS


@pytest.mark.parametrize("bits", [64, 512])
def test_the_store_of_fingerprints_is_as_large_as_forecast(bits, tmp_path):
    with closing(Store(tmp_path / "store", "key", bits // 8)) as store:
        ids = [str(10**9 + n) for n in range(10_000)]
        store.put("client", ids, np.zeros((len(ids), bits // 8), np.uint8))
    ahead = forecast(Parameters.choose(dim=8, bits=bits), len(ids), 0, 1)
    assert ahead.disk["index"] == pytest.approx((tmp_path / "store").stat().st_size, rel=0.04)


def test_the_machine_is_measured():
    assert all(0 < rate < np.inf for rate in speed.measure())


def test_time_is_counts_times_speed_and_the_link(machine):
    machine(ot=1e-6)
    one, many = forecast(SEALED, 100, 1, 10), forecast(SEALED, 100, 5000, 10)
    assert one.seconds == pytest.approx(1e-6 * (one.enroll.ots + one.query.ots))
    assert many.seconds_for(many.query) == pytest.approx(1e-6 * many.query.ots / 2)
    machine(ot=1e-6, cores=1)
    assert many.seconds_for(many.query) == pytest.approx(1e-6 * many.query.ots)
    machine()
    far = forecast(SEALED, 100, 1, 10, "wan")
    rounds = far.enroll.rounds + far.query.rounds
    assert far.seconds == pytest.approx(0.04 * rounds + 8 * far.bytes / 100e6)


def test_only_a_long_sealed_search_is_announced(machine, monkeypatch):
    with watched(warn=lambda _: None) as said:
        monkeypatch.setattr(speed, "measure", lambda _: pytest.fail("a brief job was measured"))
        warn_if_long(SEALED, 500, 20, 10)
        warn_if_long(Parameters.choose(dim=8), 10**7, 10**4, 10)
        machine(ot=1e-15)
        warn_if_long(SEALED, 10**6, 1000, 10)
        assert not said
        machine(ot=1e-7)
        warn_if_long(SEALED, 10**6, 1000, 10)
    assert f"about {duration(forecast(SEALED, 10**6, 1000, 10).seconds)}" in said[0]


def test_search_says_so_before_it_starts(machine, monkeypatch, caplog):
    machine(ot=1)
    monkeypatch.setattr(forecasting.Forecast, "brief", False)
    monkeypatch.setattr(LocalCluster, "__init__", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        slsi.search(np.eye(5), np.eye(5)[:2], sealed=True)
    assert "each of 2 queries with all 5 records" in caplog.text


def test_plan_has_each_kind_whichever_is_asked_for(machine):
    machine(ot=1e-7)
    options = ["--records", 5000, "--queries", 7, "--dim", 8, "--top", 3, "--link", "lan"]
    hashed, sealed = run("plan", *options), run("plan", "--sealed", *options)
    assert hashed["forecast"] == sealed["forecast"] == run("plan", "--tables", *options)["forecast"]
    expected = forecast(SEALED, 5000, 7, 3, "lan").as_json()
    assert sealed["forecast"]["sealed"] == {"family": "cosine", **expected}
    assert "hamming_radius" in hashed and 0 < sealed["ranking_loss"] < 0.01
    assert "over a LAN" in invoke("plan", "--sealed", *options).stdout


def test_in_tables_a_batch_grows_with_the_records_and_look_ups_with_the_queries():
    def sent(records, queries):
        options = ["--records", records, "--queries", queries, "--no-calibrate"]
        costs = run("plan", "--tables", *options)["forecast"]
        return np.array([costs[kind]["query"]["bytes"] for kind in ("tables", "lookups")])

    assert sent(10**6, 10) / sent(10**5, 10) == pytest.approx([10, 1], rel=0.01)
    assert sent(10**5, 1000) / sent(10**5, 10) == pytest.approx([1, 100], rel=0.01)


def test_plan_takes_rows_of_fields_and_says_when_to_use_which(machine):
    machine(ot=1e-7)
    options = ["--fields", 7, "--table-count", 40, "--link", "wan", "--queries", 10**6]
    planned = run("plan", *options)
    assert (planned["family"], planned["table_count"]) == ("fellegi-sunter", 40)
    assert planned["forecast"]["sealed"]["family"] == "cosine"
    assert planned["advice"]["for_batches"] == ["--ot", "silent"]
    assert "--lookup  a few queries" in invoke("plan", *options).stdout


def test_plan_says_what_it_cannot_predict():
    wide = run("plan", "--sealed", "--dim", 5000, "--no-calibrate")["forecast"]
    assert "4,096" in wide["fingerprints"]["unavailable"]
    assert wide["sealed"]["query"]["seconds"] is None
    l2 = run("plan", "--sealed", "--family", "l2", "--radius", 2, "--no-calibrate")
    assert l2["reach"] is l2["score_error"] is None
    assert l2["forecast"]["fingerprints"]["family"] == "universal"
    assert "does not measure L2" in l2["forecast"]["tables"]["unavailable"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--link dsl", "lan or wan"),
        ("--sealed --hide-below 0.5", "hides every pair"),
        ("--sealed --plot curve.png", "no collision curve"),
        ("--tables --hide-below 0.5", "drop --tables"),
        ("--tables --plot curve.png", "drop --tables"),
        ("--fields 7 --family minhash", "no other family"),
        ("--family fellegi-sunter", "take --fields"),
        ("--sealed --top 2000", "lower --top"),
    ],
)
def test_plan_refuses(options, cause):
    with pytest.raises(InputError, match=cause):
        invoke("plan", "--no-calibrate", *options.split())
