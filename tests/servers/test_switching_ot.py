import numpy as np
import pytest

from slsi.clients import Client
from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol import Parameters
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, InputError
from slsi.protocol.link import SETUP, run_in_memory
from slsi.protocol.ot.methods import FIXED_CODE
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.provision import init_cluster
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.session import WIRE_VERSION, greet
from support.operators import ITSELF, PARAMETERS, RECORDS, running

SEALED = Parameters.choose(dim=16, sealed=True, threshold=0.99)


@pytest.mark.parametrize("parameters", [PARAMETERS, SEALED], ids=["fingerprints", "sealed"])
def test_a_cluster_switches_and_keeps_its_records_and_its_profile(tmp_path, parameters):
    init_cluster(tmp_path, parameters, connections=1)
    cluster, sizes = Cluster(tmp_path), {}
    profile = (cluster.profile / "profile.json").read_bytes()
    for ot in ("softspoken", "silent"):
        cluster.switch_ot(ot)
        with running(tmp_path), Client(tmp_path) as client:
            if not sizes:
                client.enroll(RECORDS)
                with pytest.raises(InputError, match="is running"):
                    cluster.switch_ot("silent")
            client.cost = type(client.cost)()
            assert client.query(RECORDS) == ITSELF
            sizes[ot] = client.cost.bytes_per_record
    assert sizes["silent"] < sizes["softspoken"]
    assert (cluster.profile / "profile.json").read_bytes() == profile


def test_the_option_is_the_index_server_s_setting_and_no_term(tmp_path):
    init_cluster(tmp_path, PARAMETERS.replace(ot="silent"))
    settings = ServerFolder(tmp_path / "index").settings()
    assert settings.ot == "silent" and "silent" not in settings.terms.text
    with pytest.raises(InputError, match="softspoken, silent"):
        Cluster(tmp_path).switch_ot("loud")
    with pytest.raises(InputError, match="softspoken, silent"):
        Parameters.choose(dim=4, ot="loud")


def test_a_helper_that_names_no_method_has_only_softspoken(tmp_path):
    init_cluster(tmp_path, PARAMETERS)
    terms = ServerFolder(tmp_path / "index").settings().terms

    def older(link):
        link.send_frame(pb.Hello(version=WIRE_VERSION, terms=terms.text).SerializeToString(), SETUP)
        link.receive_frame(SETUP)

    def meet(role, ot):
        return run_in_memory(lambda link: greet(role, terms, link, ot), older)[0]

    assert meet(Role.INDEX, "softspoken") == meet(Role.HELPER, "silent") == "softspoken"
    with pytest.raises(ClusterError, match="upgrade slsi there"):
        meet(Role.INDEX, "silent")


@pytest.mark.parametrize("role", Role)
@pytest.mark.parametrize("draws", [True, False])
def test_silent_ot_keeps_its_fixed_code_only_for_an_earlier_release(tmp_path, role, draws):
    init_cluster(tmp_path, PARAMETERS)
    terms = ServerFolder(tmp_path / "index").settings().terms
    hello = pb.Hello(version=WIRE_VERSION, terms=terms.text, ots=["silent"], draws_codes=draws)

    def peer(link):
        link.send_frame(hello.SerializeToString(), SETUP)
        return pb.Hello.FromString(link.receive_frame(SETUP)).draws_codes

    agreed, offered = run_in_memory(lambda link: greet(role, terms, link, "silent"), peer)
    assert offered and agreed == ("silent" if draws else FIXED_CODE)


def test_more_connections_work_on_more_requests_at_once(tmp_path):
    init_cluster(tmp_path, SEALED, connections=3)
    records = np.random.default_rng(0).normal(size=(5 * SEALED.family.batch_size, 16))
    with running(tmp_path), Client(tmp_path) as client:
        client.enroll(records)
        assert client._calls.control("Status", pb.Empty()).connections == 3
        assert client.query(records[-1:]) == [[str(len(records) - 1)]]
