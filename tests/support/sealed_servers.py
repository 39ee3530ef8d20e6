"""Sealed clusters inside the test's process, and a look at both servers' disks at once."""

import shutil
from contextlib import ExitStack, closing, contextmanager

import numpy as np

from slsi.clients import Client
from slsi.protocol import Parameters
from slsi.protocol.engines.party import Role
from slsi.protocol.sealed.products import SHIFT, Public
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.provision import init_cluster
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.sealed.blocks import HEADER_BYTES
from slsi.servers.sealed.store import SealedStore
from support.clusters import wait_until
from support.operators import running

DIM = 8


def vectors(count, seed=0):
    return np.random.default_rng(seed).normal(size=(count, DIM))


def make(path, settings=None, **options):
    options = options or {"dim": DIM, "threshold": 0.5}
    init_cluster(path, Parameters.choose(sealed=True, **options), **settings or {})
    return path


class Live:
    """A running cluster, and a client of it."""

    def __init__(self, path, services, client):
        self.path, self.services, self.client = path, services, client
        self.stores = {role: service._side.store for role, service in services.items()}
        self.keeper = services[Role.INDEX]._keeper
        self.family, self.key = client.parameters.family, client.profile.terms.public_key

    def encode(self, records):
        return self.family.encode(records, self.key)

    def integers(self, records):
        return self.family.integers(self.encode(records)).tolist()

    def compact(self):
        return Cluster(self.path).compact()

    def settle(self):
        """Wait for both connections, and for the end of the chores."""

        def idle():
            with self.keeper._lock:
                return self.services[Role.INDEX]._pairing._connected == 2 and not self.keeper._due

        wait_until(idle)

    def clear(self):
        self.client.delete([entry.id for entry in self.stores[Role.INDEX].ledger.entries()])
        self.compact()
        self.settle()

    def blocks(self, role):
        return sorted((self.path / role / "blocks").iterdir())

    def rows_on_disk(self, role):
        """How many rows of the server's block files are not erased."""
        rows = (np.fromfile(file, "<u8", offset=HEADER_BYTES) for file in self.blocks(role))
        return sum(int(r.reshape(-1, self.family.columns + 1).any(axis=1).sum()) for r in rows)


@contextmanager
def live(path):
    with running(path) as services, Client(path, retry_seconds=30) as client:
        cluster = Live(path, services, client)
        cluster.settle()
        yield cluster


def copy_store(source, target):
    """Give the server's folder `target` the settings and the records of `source`."""
    shutil.rmtree(target / "blocks", ignore_errors=True)
    shutil.copytree(source / "blocks", target / "blocks")
    for file in target.glob("sealed.sqlite*"):
        file.unlink()
    for name in ("server.json", "sealed.sqlite", "sealed.sqlite-wal"):
        if (source / name).exists():
            shutil.copy(source / name, target / name)


def unsealed(path):
    """Each id's coordinates, from both stopped servers' stores. Both directions must agree."""
    terms = ServerFolder(path / Role.INDEX).settings().terms
    public, records = Public(terms.public_key, terms.parameters.family.columns), {}
    with ExitStack() as stack:
        index, helper = (
            stack.enter_context(closing(SealedStore(ServerFolder(path / role))))
            for role in (Role.INDEX, Role.HELPER)
        )
        for entry in index.ledger.entries():
            pair = [store.block(entry.block, np.array([entry.place])) for store in (index, helper)]
            first, second = (
                holder.rows[entry.place, :-1] - public.pads(keeper.secret)[entry.place]
                for holder, keeper in (pair, pair[::-1])
            )
            assert _rounded(first) == _rounded(second)
            records[entry.id] = _rounded(first)
    return records


def _rounded(row):
    return ((row.view(np.int64) + (1 << SHIFT - 1)) >> SHIFT).tolist()


def files_with(folder, secret):
    return [f.name for f in folder.rglob("*") if f.is_file() and secret in f.read_bytes()]
