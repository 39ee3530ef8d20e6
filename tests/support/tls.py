"""Credentials from one throwaway authority, and a host whose clock is fast."""

import datetime
from contextlib import contextmanager
from unittest import mock

from slsi.proto.identity import certificates

AUTHORITY = certificates.Authority.create("server")


def credentials(name, role=certificates.CLIENT):
    key = certificates.new_key()
    issued = AUTHORITY.issue(name, role, certificates.public_key(key))
    return certificates.Credentials(AUTHORITY.certificate, issued, key)


@contextmanager
def fast_clock():
    """Certificates issued meanwhile start in an hour, as from a clock that is two hours fast."""
    with mock.patch.object(certificates, "_CLOCK_SKEW", datetime.timedelta(hours=-1)):
        yield
