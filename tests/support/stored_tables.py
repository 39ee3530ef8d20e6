"""Small clusters of sealed tables in the test's process, and what their disks hold."""

import logging
import shutil
from contextlib import contextmanager

import numpy as np
import pytest

from slsi.clients import Client
from slsi.protocol import Parameters
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.provision import add_client, init_cluster
from slsi.servers.tables import steps
from support.clusters import wait_until

PARAMETERS = Parameters.choose(dim=16, tables=True, table_count=8, threshold=0.99)
FILES = dict(
    zip(("old", "new", "other"), np.random.default_rng(0).normal(size=(3, 5, 16)), strict=True)
)


@pytest.fixture(autouse=True, scope="module")
def brisk():
    """Servers that stop and reconnect with no pause, in any module that imports this."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("slsi.servers.index.pairing._POLL_SECONDS", 0.02)
        patch.setattr("slsi.servers.serve._GRACE_SECONDS", 0)
        yield


def make(home):
    """With the clients `client` and `other`."""
    init_cluster(home, PARAMETERS, connections=1)
    add_client(home, "other", home / "other")
    return home


def enroll(profile, name, retry_seconds=30):
    """Returns the warnings."""
    warnings = []
    with Client(profile, retry_seconds=retry_seconds, warn=warnings.append) as client:
        client.enroll(FILES[name], [f"{name}/{row}" for row in range(5)])
    return " ".join(warnings)


def served(profile, warnings=None):
    """The names of the files that queries find, each of which must be whole."""
    warn = (lambda text: None) if warnings is None else warnings.append
    with Client(profile, retry_seconds=30, warn=warn) as client:
        found = [client.query(records) for records in FILES.values()]
    for name, ids in zip(FILES, found, strict=True):
        assert ids in ([[]] * 5, [[f"{name}/{row}"] for row in range(5)])
    return {name for name, ids in zip(FILES, found, strict=True) if ids[0]}


def on_disk(home):
    return sorted((home / "helper/tables").iterdir())


def file_of(home, owner):
    (path,) = (file for file in on_disk(home) if f'"{owner}"'.encode() in file.read_bytes()[:4096])
    return path


def counts(home):
    found = Cluster(home).status().search
    return {name: found[name] for name in ("lost", "damaged", "strays", "unerased") if found[name]}


def await_settled(home):
    wait_until(lambda: "unerased" not in counts(home))


def flip(path, offset):
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


def crash_image(home, out):
    """What a kill of both servers would leave now."""
    return shutil.copytree(home, out, ignore=shutil.ignore_patterns("*-shm", "server.pid"))


@contextmanager
def at_each_step(act):
    """Has the server that did a step call `act(step)` before it goes on."""

    def seen(record):
        act(record.msg)

    steps.log.setLevel(logging.DEBUG)
    steps.log.addFilter(seen)
    try:
        yield
    finally:
        steps.log.removeFilter(seen)
        steps.log.setLevel(logging.NOTSET)
