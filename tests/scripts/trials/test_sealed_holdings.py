"""The attack on a sealed server finds nothing, and finds the records once any pad is faulty."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.datasets import load_digits

from slsi.clients import Client
from slsi.clients.adversaries.sealed import SEALED_ATTACKS, HelperHoldings, IndexHoldings
from slsi.protocol import InputError, Parameters
from slsi.protocol.engines.party import Role
from slsi.protocol.sealed import products
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.sealed import attempt_sealed, read_holdings
from slsi.servers.operating.provision import init_cluster
from slsi.servers.runtime.folder import server_folders
from support.operators import running

COUNT, KNOWN = 120, 40
RECORDS = load_digits().data[:COUNT]
ROWS = np.random.default_rng(0).permutation(COUNT)
SAMPLE = Sample(RECORDS[ROWS], [], KNOWN, ROWS)
PARAMETERS = Parameters.choose(dim=64, sealed=True)
ALONE = {Role.INDEX: IndexHoldings, Role.HELPER: HelperHoldings}


def enrolled(path, parameters=PARAMETERS, records=RECORDS):
    """Some ids are replaced, so that a record's slot is not its id."""
    init_cluster(path, parameters, record_view=True)
    with running(path), Client(path) as client:
        client.enroll(records[-5:])
        client.enroll(records)
    return server_folders(path)


def score(attack, held):
    return attempt_sealed(attack, PARAMETERS, SAMPLE, held, 0).score


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return enrolled(tmp_path_factory.mktemp("sealed"))


@pytest.fixture(scope="module")
def held(folders):
    return read_holdings(folders, ROWS)


@pytest.mark.parametrize("role", Role)
def test_a_server_alone_does_no_better_than_a_guess(held, role):
    marked = score(ALONE[role], {role: held[role]})
    assert marked.interval(1e-6)[0] < marked.baseline < 0.9


def test_both_servers_together_read_every_record(held):
    assert score(SEALED_ATTACKS["collusion"], held).each.min() > 0.9999


def test_a_record_that_is_not_enrolled_is_named(folders):
    with pytest.raises(InputError, match="record 999 is not enrolled"):
        read_holdings(folders, np.array([0, 999]))


def _none(pads):
    return np.zeros_like(pads)


def _twice(pads):
    return pads[np.arange(len(pads)) // 2]


def _partners_known(held):
    """For each target, whether the other slot of its pair holds a known record."""
    pairs = [(block, place // 2) for block, place in held.slots.tolist()]
    return np.array([pair in pairs[:KNOWN] for pair in pairs[KNOWN:]])


@pytest.mark.parametrize("fault", [_none, _twice])
def test_servers_with_faulty_pads_give_their_records_away(tmp_path, monkeypatch, fault):
    pads = products.Public.pads
    with monkeypatch.context() as patch:
        patch.setattr(products.Public, "pads", lambda *given: fault(pads(*given)))
        folders = enrolled(tmp_path)
    held = read_holdings(folders, ROWS)
    for role, attack in ALONE.items():
        rebuilt = score(attack, {role: held[role]}).each > 0.9999
        exposed = _partners_known(held[role]) | (fault is _none)
        assert exposed.sum() > 10 and np.array_equal(rebuilt, exposed)


@pytest.mark.parametrize("role", Role)
def test_a_secret_that_both_servers_have_gives_the_records_away(held, role):
    (peer,) = set(Role) - {role}
    blocks = zip(held[role].blocks, held[peer].blocks, strict=True)
    mine = replace(held[role], blocks=[own._replace(secret=other.secret) for own, other in blocks])
    assert score(ALONE[role], {role: mine}).each.min() > 0.9999


@pytest.mark.parametrize("fault", [_none, lambda pads: pads[np.arange(COUNT) % KNOWN]])
def test_a_client_with_faulty_pads_gives_its_records_to_the_helper(held, fault):
    pads, helper = held[Role.INDEX].inputs, held[Role.HELPER]
    helper = replace(helper, inputs=helper.inputs ^ pads ^ fault(pads))
    assert score(HelperHoldings, {Role.HELPER: helper}).each.min() > 0.9999


@pytest.mark.parametrize(
    ("options", "records"),
    [
        ({"family": "l2", "dim": 64, "reach": 90, "radius": 20}, RECORDS),
        ({"family": "jaccard", "bits": 128}, [np.flatnonzero(image > 4) for image in RECORDS]),
    ],
)
def test_the_other_measures_leak_only_with_the_peers_secret(tmp_path, options, records):
    parameters = Parameters.choose(sealed=True, **options)
    held = read_holdings(enrolled(tmp_path, parameters, records), ROWS)
    sample = replace(SAMPLE, enrolled=[records[row] for row in ROWS])
    index, helper = held[Role.INDEX], held[Role.HELPER]
    blocks = zip(index.blocks, helper.blocks, strict=True)
    faulty = replace(index, blocks=[own._replace(secret=other.secret) for own, other in blocks])
    for mine in (index, faulty):
        marked = attempt_sealed(IndexHoldings, parameters, sample, {Role.INDEX: mine}, 0).score
        assert (marked.interval(1e-4)[0] > marked.baseline) == (mine is faulty)
