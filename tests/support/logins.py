"""Authentication schemes, and a server for one on a thread of this process."""

from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from slsi.clients.authentication import SERVER, Terminal
from slsi.proto.identity import certificates
from slsi.proto.v1.authentication_pb2_grpc import (
    AuthenticatorStub,
    add_AuthenticatorServicer_to_server,
)
from slsi.proto.wire.transport import LOOPBACK, make_server, open_channel
from slsi.protocol import Parameters
from slsi.protocol.authentication.logins import Scheme
from slsi.servers.authentication.server import Authenticator, open_database

PEOPLE = 10 * np.random.default_rng(0).normal(size=(8, 16))
"""Each is many radii from the others."""
every_form = pytest.mark.parametrize("published", [False, True], ids=["ours", "published"])
every_server = pytest.mark.parametrize("trusted", [True, False], ids=["trusted", "untrusted"])


def scheme_of(trusted, published=False, bits=1024):
    parameters = Parameters.choose("universal", dim=16, radius=1, bits=bits, step=2.5)
    return Scheme(parameters=parameters, trusted=trusted, published=published)


@contextmanager
def serving(scheme, folder, **options):
    """`users` may enrol the people, `outsider` may enrol nobody, and `operator` is a bare stub."""
    authority = certificates.Authority.create(SERVER)

    def credentials(name, role):
        key = certificates.new_key()
        issued = authority.issue(name, role, certificates.public_key(key))
        return certificates.Credentials(authority.certificate, issued, key)

    def channel(name, role=certificates.CLIENT):
        return open_channel(f"{LOOPBACK}:{port}", SERVER, credentials(name, role))

    server, port = make_server(f"{LOOPBACK}:0", credentials(SERVER, certificates.SERVER))
    with (
        closing(open_database(folder, scheme)) as store,
        channel("users") as users,
        channel("outsider") as outsider,
        channel("operator", certificates.OPERATOR) as operator,
    ):
        authenticator = Authenticator(scheme, store, {"users": [0, len(PEOPLE)]}, **options)
        add_AuthenticatorServicer_to_server(authenticator, server)
        server.start()
        try:
            yield SimpleNamespace(
                store=store,
                users=Terminal(scheme, users),
                outsider=Terminal(scheme, outsider),
                client=AuthenticatorStub(users),
                operator=AuthenticatorStub(operator),
            )
        finally:
            server.stop(0).wait()
