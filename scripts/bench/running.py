"""What the benchmarks through real servers share: a shaped link, a peer's run, and the clock."""

import json
import shlex
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from slsi.proto.identity.profile import PROFILE_FILE, Profile
from slsi.proto.wire.relay import PRESETS, Relay
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError, SlsiError
from slsi.scripts.common.watching import stage
from slsi.servers import LocalCluster

CALL_SECONDS = 600
_PEER_SECONDS = 1800


class PeerRun(NamedTuple):
    batch: int
    items_per_second: float
    """The better of its median and its mean."""
    report: dict[str, Any]


def check_link(link: str | None, peers: Sequence[str]) -> None:
    if link is not None and link not in PRESETS:
        raise InputError(f"the link must be {' or '.join(PRESETS)}, not {link!r}")
    if link and peers:
        raise InputError("a peer does not run over our link; leave out --link or --peer")


@contextmanager
def shaped(cluster: LocalCluster, link: str | None) -> Iterator[None]:
    """Have the index server call the helper through a relay."""
    if link is None:
        yield
        return
    helper = Profile.read(cluster.profile / PROFILE_FILE).helper
    with closing(Relay(helper.address, PRESETS[link])) as relay:
        cluster.stop(Role.INDEX)
        cluster.folders[Role.INDEX].change_settings(helper=helper.replace(address=relay.address))
        cluster.start()
        yield


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def run_peer(command: str) -> PeerRun:
    """The peer's last line is JSON with `batch` and `items_per_s_median` or `items_per_s_mean`."""
    try:
        with stage("running the peer", None):
            done = subprocess.run(
                shlex.split(command), capture_output=True, text=True, timeout=_PEER_SECONDS
            )
    except (OSError, ValueError, IndexError, subprocess.TimeoutExpired) as error:
        raise InputError(f"cannot run the peer {command!r}: {error}") from None
    if done.returncode:
        raise SlsiError(f"the peer ended with status {done.returncode}: {done.stderr[-300:]}")
    try:
        report = json.loads(done.stdout.splitlines()[-1])
        rate = max(float(value) for key, value in report.items() if key.startswith("items_per_s"))
        return PeerRun(int(report["batch"]), rate, report)
    except (ValueError, IndexError, KeyError, AttributeError, TypeError):
        raise InputError(
            f"the peer {command!r} must end by printing JSON with batch and items_per_s_median"
        ) from None
