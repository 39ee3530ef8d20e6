"""The errors that slsi raises on purpose. Each message names the cause and, if any, the cure."""


class SlsiError(Exception):
    """The base of every error below."""


class InputError(SlsiError, ValueError):
    """The caller's data or parameters cannot be used."""


class RecordError(InputError):
    """One record of a batch cannot be used. `row` counts from 0 within that batch."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(f"record {row} {reason}")
        self.row = row
        self.reason = reason


class ProtocolError(SlsiError):
    """The other party sent something that the protocol does not allow."""


class RefusedError(SlsiError):
    """A server understood the request and will not carry it out. Asking again does not help."""


class ClusterError(SlsiError):
    """A server, or something that it stores, is not fit to work."""


class UnavailableError(ClusterError):
    """A server cannot be reached, or did not answer in time. Asking again may help."""
