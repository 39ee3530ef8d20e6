"""An open client: its deadlines, its profile's changes, its end, and a fork."""

import math
import shutil
import subprocess
import sys

import pytest

from slsi.clients import Client
from slsi.proto.identity.certificates import holder
from slsi.protocol.errors import InputError
from slsi.servers.operating import issuing
from slsi.servers.operating.provision import add_client, init_cluster
from support.operators import ITSELF, PARAMETERS, RECORDS, enroll, running

FORKING = """
import os, sys
import numpy as np
from slsi.clients import Client
from slsi.protocol.errors import InputError

with Client(sys.argv[1], retry_seconds=0) as client:
    print(client.count(), flush=True)
    if os.fork() == 0:
        for call in (client.count, lambda: client.query(np.ones((5000, 16)))):
            try:
                call()
            except InputError as error:
                print("fork" in str(error), flush=True)
        sys.exit()
    print(os.wait()[1], client.count())
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    path = tmp_path_factory.mktemp("lifetime")
    init_cluster(path, PARAMETERS)
    with running(path):
        enroll(path)
        yield path


@pytest.mark.parametrize("timeout", [math.inf, 1e18, None])
def test_a_client_may_have_no_deadline(home, timeout):
    with Client(home, timeout=timeout, retry_seconds=0) as client:
        assert client.query(RECORDS) == ITSELF


@pytest.mark.parametrize(
    "seconds",
    [{"timeout": 0}, {"timeout": math.nan}, {"timeout": "5"}, {"retry_seconds": math.nan}],
)
def test_senseless_seconds_are_refused(home, seconds):
    with pytest.raises(InputError, match="number of seconds"):
        Client(home, **seconds)


def test_a_closed_client_says_so(home):
    with Client(home) as client:
        client.close()
    for call in (client.count, lambda: client.enroll(RECORDS), lambda: client.delete(["0"])):
        with pytest.raises(InputError, match="client is closed"):
            call()


def test_an_open_client_takes_up_its_own_renewed_certificate_and_no_other(home, tmp_path):
    profile, other = tmp_path / "app", tmp_path / "other"
    add_client(home, "app", profile)
    add_client(home, "other", other)
    with Client(profile, retry_seconds=0) as client:

        def presented():
            assert client.query(RECORDS) == ITSELF
            ends = (client._index, client._helper)
            return {
                (h.name, round(h.days_left))
                for h in (holder(e._credentials.certificate) for e in ends)
            }

        assert presented() == {("app", 825)}
        issuing.renew(home, days=900, clients=[profile])
        assert presented() == {("app", 900)}
        (profile / "client.json").write_text("{")
        assert presented() == {("app", 900)}
        shutil.copytree(other, profile, dirs_exist_ok=True)
        assert presented() == {("app", 900)}


def test_a_forked_child_is_refused_at_once_and_leaves_the_parents_client_alone(home):
    command = [sys.executable, "-c", FORKING, home]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180)
    assert done.stdout.split() == ["6", "True", "True", "0", "6"], done.stderr
