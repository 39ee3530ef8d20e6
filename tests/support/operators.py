"""What an operator does, inside the test's own process: quicker than starting real ones."""

import json
from contextlib import ExitStack, closing, contextmanager

import numpy as np
from typer.testing import CliRunner

from slsi.clients import Client
from slsi.proto.identity.certificates import OPERATOR
from slsi.proto.wire.transport import READY, is_healthy, open_channel
from slsi.protocol import Parameters
from slsi.protocol.engines.party import Role
from slsi.scripts.commands.main import build
from slsi.servers.index.store import Store
from slsi.servers.runtime.folder import ServerFolder, server_folders
from slsi.servers.serve import serving
from support.clusters import wait_until

PARAMETERS = Parameters.choose(dim=16, bits=128, k=1, threshold=0.99)
RECORDS = np.random.default_rng(0).normal(size=(6, 16))
ITSELF = [[str(row)] for row in range(len(RECORDS))]


def invoke(*arguments):
    """A command that must succeed. Its error is raised as it is."""
    words = list(map(str, arguments))
    done = CliRunner().invoke(build(words[0]), words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def run(*arguments):
    """A command's JSON."""
    done = invoke(*arguments, "--json")
    return {**json.loads(done.stdout), "warnings": done.stderr}


@contextmanager
def running(*paths, paired=True):
    """The servers in these folders, on threads, behind their real ports and TLS."""
    folders = {role: folder for path in paths for role, folder in server_folders(path).items()}
    with ExitStack() as stack:
        # The helper starts first and stops last, so that the index server never has to wait.
        services = {role: stack.enter_context(serving(folders[role])) for role in sorted(folders)}
        if paired and Role.INDEX in folders:
            await_pairing(folders[Role.INDEX])
        yield services


def await_pairing(index):
    with open_channel(index.settings().listen, "index", index.credentials(OPERATOR)) as channel:
        wait_until(lambda: is_healthy(channel, READY))


def enroll(profile):
    with Client(profile) as client:
        return client.enroll(RECORDS)


def query(profile):
    with Client(profile) as client:
        return client.query(RECORDS)


def stored(index_path):
    folder = ServerFolder(index_path)
    terms = folder.settings().terms
    with closing(Store(folder.store_file, terms.key_id, terms.parameters.family.code_bytes)) as db:
        return {n: c.tobytes() for ids, cs in db.batches() for n, c in zip(ids, cs, strict=True)}


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def secrets_of(path):
    """A server's seed share and private keys, as they would look in a file."""
    folder = ServerFolder(path)
    keys = (folder.read(name).splitlines()[2] for name in ("server.key", "authority.key"))
    share = folder.seed_share().shares[0]
    return [share, share.hex().encode(), *keys]
