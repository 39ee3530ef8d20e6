"""A lane: one pair of workers, and the stream on which the two servers agree on its work.

The pair's certificates come from an authority that is made for it and then forgotten, so no worker
holds a key that a server, or another pair, would accept.
"""

from functools import partial
from typing import Any

from slsi.proto.identity.certificates import (
    INDEX,
    SERVER,
    Authority,
    Credentials,
    new_key,
    public_key,
)
from slsi.proto.v1.workers_pb2 import Invitation, Meeting
from slsi.proto.wire.codec import parse
from slsi.proto.wire.stream import StreamChannel
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, UnavailableError
from slsi.protocol.link import Traffic
from slsi.servers.runtime.session import Placed
from slsi.servers.workers import ends
from slsi.servers.workers.pool import Seat
from slsi.servers.workers.schedulers import ONE_SCHEDULER


class Lane(Placed):
    def __init__(self, channel: StreamChannel, seat: Seat, start: ends.Start) -> None:
        super().__init__(channel)
        self._stream, self._seat = channel, seat
        self._steps, self._worked = 0, Traffic()
        self.setup = self._run(ends.start, start)

    def work(self, *shares: Any) -> Any:
        self._steps += 1
        result, self._worked = self._run(ends.work, self._steps, shares)
        return result

    def take_traffic(self) -> Traffic:
        """The workers' counts too."""
        own, both = super().take_traffic(), self._worked
        self._worked = Traffic()
        both.sent.update(own.sent)
        both.received.update(own.received)
        both.rounds += own.rounds
        both.work_rounds += own.work_rounds
        return both

    def _run(self, task: Any, *arguments: Any) -> Any:
        self._stream.flush()
        return _run(self._stream, self._seat, task, *arguments)


def invite(channel: StreamChannel, seat: Seat, start: ends.Start) -> Lane:
    """The index server's side. Dask gets no secret until the helper has compared the schedulers."""
    key = new_key()
    invitation = Invitation(scheduler_id=seat.scheduler_id, public_key=public_key(key))
    channel.send(invitation.SerializeToString())
    meeting = parse(Meeting, channel.receive())
    if meeting.failure:
        raise UnavailableError(meeting.failure[:1000])
    credentials = Credentials(meeting.authority, meeting.certificate, key)
    _run(channel, seat, ends.call, meeting.address, credentials)
    return Lane(channel, seat, start)


def accept(channel: StreamChannel, seat: Seat, start: ends.Start) -> Lane:
    """The helper's side."""
    invitation = parse(Invitation, channel.receive())
    if invitation.scheduler_id == seat.scheduler_id:
        raise ClusterError(ONE_SCHEDULER)
    authority, key = Authority.create(Role.HELPER), new_key()
    own = authority.issue(Role.HELPER, SERVER, public_key(key))
    meeting = Meeting(
        authority=authority.certificate,
        certificate=authority.issue(Role.INDEX, INDEX, invitation.public_key),
        address=_run(channel, seat, ends.listen, Credentials(authority.certificate, own, key)),
    )
    channel.send(meeting.SerializeToString())
    return Lane(channel, seat, start)


def decline(channel: StreamChannel, reason: str) -> None:
    channel.send(Meeting(failure=reason).SerializeToString())


def _run(channel: StreamChannel, seat: Seat, task: Any, *arguments: Any) -> Any:
    return seat.run(partial(task, seat.name, *arguments), lambda: not channel.closed)
