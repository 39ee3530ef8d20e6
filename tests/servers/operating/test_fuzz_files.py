"""Whatever a stored or exchanged file holds, reading it works or raises one of our errors."""

import shutil
from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slsi.clients import Client
from slsi.proto.identity import certificates
from slsi.proto.identity.grants import Grant, Request, accept_grants, make_request
from slsi.proto.identity.terms import Terms
from slsi.protocol import InputError, Parameters, SlsiError
from slsi.servers.index.store import Store
from slsi.servers.operating import hosts
from slsi.servers.operating.backup import back_up, verify
from slsi.servers.operating.issuing import issue_grant
from slsi.servers.operating.restore import restore
from slsi.servers.runtime.folder import ServerFolder
from support.fuzzing import examples, spoilt_bytes, spoilt_json
from support.operators import PARAMETERS, stored


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    path = tmp_path_factory.mktemp("world")
    a, b = ServerFolder(path / "a"), ServerFolder(path / "b")
    card = hosts.init_index(a.path, PARAMETERS, None, "127.0.0.1:20001")
    hosts.join(a, hosts.init_helper(b.path, card, "127.0.0.1:20002"))
    request = Request.read(make_request(path / "app", "app"))
    for folder in (a, b):
        issue_grant(folder, request).write(path / f"{folder.path.name}.grant")
    accept(path)
    with closing(Store(a.store_file, a.settings().terms.key_id, 16)) as store:
        store.put("app", list("abc"), np.arange(48, dtype=np.uint8).reshape(3, 16))
    back_up(a.path, path)
    return path


def accept(path):
    accept_grants(path / "app", [Grant.read(path / f"{name}.grant") for name in "ab"])


def check_server(path):
    verify(ServerFolder(path / "a"))
    ServerFolder(path / "a").credentials("server")


READERS = {
    "b/card.json": lambda p: hosts.join(ServerFolder(p / "a"), hosts.Card.read(p / "b/card.json")),
    "app/request.json": lambda p: issue_grant(
        ServerFolder(p / "a"), Request.read(p / "app/request.json"), shared=True
    ),
    "a.grant": accept,
    "app/client.json": lambda p: Client(p / "app").close(),
    "a/server.json": check_server,
    "a/seed-share.json": check_server,
    "a/clients.json": check_server,
    "a/server.pem": check_server,
    "a/server.key": check_server,
}


@pytest.mark.parametrize("name", READERS)
def test_a_spoilt_file_is_read_or_refused(world, tmp_path, name):
    path, valid = shutil.copytree(world, tmp_path / "world"), (world / name).read_bytes()
    READERS[name](path)
    refusals = []

    @examples(20)
    @given(spoilt_json(valid) | spoilt_bytes(valid) if valid[:1] == b"{" else spoilt_bytes(valid))
    def read(data):
        (path / name).write_bytes(data)
        try:
            READERS[name](path)
        except SlsiError as error:
            refusals.append(str(error))

    read()
    assert refusals and not any("\n" in message for message in refusals)


@pytest.mark.parametrize(
    ("old", "new"),
    [('"-----BEGIN', '"\\ud800'), ('"simhash"', "[]"), ('"version": 1', '"version": true')],
)
def test_what_fuzzing_has_found(world, old, new):
    text = (world / "b/card.json").read_text()
    with pytest.raises(InputError, match="restore it"):
        hosts.Card.from_bytes(text.replace(old, new).encode(), world)


@pytest.mark.parametrize("name", ["index-backup.zip", "a/fingerprints.sqlite"])
def test_spoilt_records_come_back_exactly_or_not_at_all(world, tmp_path, name):
    path, whole = shutil.copytree(world, tmp_path / "world"), stored(world / "a")

    @examples(20)
    @given(spoilt_bytes((world / name).read_bytes()))
    def read(data):
        (path / name).write_bytes(data)
        with suppress(SlsiError):
            if name.endswith(".zip"):
                restore(path / "a", [path / name], replace=True)
            assert stored(path / "a") == whole

    read()


@pytest.mark.parametrize(
    "options",
    [{"dim": 8}, {"family": "universal", "dim": 8, "radius": 1.0}, {"family": "minhash"}],
    ids=["simhash", "universal", "minhash"],
)
def test_terms_pass_only_if_they_mean_the_same(options):
    commitments = {"index_commitment": "a" * 64, "helper_commitment": "b" * 64}
    terms = Terms(parameters=Parameters.choose(**options), **commitments)

    @examples(40)
    @given(spoilt_json(terms.text) | spoilt_bytes(terms.text.encode()))
    def check(data):
        text = data.decode(errors="replace")
        try:
            terms.check(text, "server", "client")
        except SlsiError:
            return
        assert Terms.model_validate_json(text).key_id == terms.key_id

    check()


@examples(40)
@given(st.data())
def test_a_spoilt_certificate_never_passes_as_another_name(world, data):
    authority = ServerFolder(world / "a").read("authority.pem")
    valid = Grant.read(world / "a.grant").certificate.encode()
    spoilt = data.draw(spoilt_bytes(valid))
    if certificates.is_issued_by(spoilt, authority):
        assert certificates.holder(spoilt) == certificates.holder(valid)
