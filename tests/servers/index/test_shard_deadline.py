"""Dask may hang or be down. A stand-in for its client runs the tasks in this process."""

import threading
from concurrent.futures import Future
from functools import partial

import numpy as np
import pytest

from slsi.protocol.errors import InputError, UnavailableError
from slsi.servers.index.neighbours import NeighbourIndex, shards
from support.clusters import wait_until

CODES = np.random.default_rng(0).integers(256, size=(400, 16), dtype=np.uint8)
IDS = [str(row) for row in range(len(CODES))]
make = partial(NeighbourIndex, 128, 8, 0.95, 0.9, method="tables")


class Dask:
    status = "running"

    def __init__(self):
        self.up, self.thawed, self.asked, self.probed = True, threading.Event(), 0, 0
        self.thawed.set()

    def connect(self, _):
        if not self.up:
            raise UnavailableError("no Dask scheduler answers")
        return self

    def nthreads(self):
        return {"worker": 1}

    def scatter(self, rows, **_):
        return rows

    def submit(self, function, *arguments, **_):
        self.asked += 1
        self.thawed.wait()
        future = Future()
        future.status = "finished"
        future.set_result(
            function(*(a.result() if isinstance(a, Future) else a for a in arguments))
        )
        self.probed += function is shards._Shard.probe
        return future

    def close(self):
        pass


@pytest.fixture
def dask(monkeypatch):
    dask = Dask()
    monkeypatch.setattr(shards, "connect", dask.connect)
    monkeypatch.setattr(shards, "DEADLINE_SECONDS", 120)
    yield dask
    dask.thawed.set()


def finds(index, rows):
    return [found[0].id for found in index.search(CODES[rows], 1)] == [IDS[row] for row in rows]


def test_a_frozen_worker_costs_one_deadline_and_then_queries_are_scanned(dask, monkeypatch, caplog):
    index = make(build=shards.Workers("there").build)
    index.add(IDS[:390], CODES[:390])
    dask.thawed.clear()
    asked, probed = dask.asked, dask.probed
    monkeypatch.setattr(shards, "DEADLINE_SECONDS", 0.05)
    assert all(finds(index, [row]) for row in range(5))
    wait_until(lambda: dask.asked == asked + 1)
    index.add(IDS[390:], CODES[390:])
    assert finds(index, [0, 399]) and dask.probed == probed
    assert [r.msg for r in caplog.records] == ["shards unavailable"]
    dask.thawed.set()
    wait_until(lambda: finds(index, [0, 399]) and dask.probed > probed + 4)


def test_an_index_starts_without_its_scheduler_and_uses_it_once_it_is_up(dask):
    dask.up = False
    index = make(build=shards.Workers("there").build)
    index.add(IDS, CODES)
    assert finds(index, [0, 399]) and not dask.asked
    dask.up = True
    wait_until(lambda: finds(index, [0, 399]) and dask.probed)


def test_a_senseless_address_still_stops_the_start(dask, monkeypatch):
    def refuse(_):
        raise InputError("not a scheduler's address")

    monkeypatch.setattr(shards, "connect", refuse)
    with pytest.raises(InputError, match="scheduler's address"):
        shards.Workers("there")
