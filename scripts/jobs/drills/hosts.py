"""The two-host drill: set up as the manual says, break the network under load, check the store.

Nothing is restarted. After each fault, every client must get through again by itself.
"""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from slsi.proto.identity.grants import Request, accept_grants, make_request
from slsi.protocol.errors import ClusterError
from slsi.scripts.jobs.drills.clients import Clients, Round, server_folders_under
from slsi.scripts.jobs.drills.kills import DIM, Batch, Outcome, check_stopped
from slsi.scripts.jobs.drills.network import Network, network
from slsi.scripts.jobs.drills.tables import FLAGS, check_tables
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.issuing import issue_grant
from slsi.servers.operating.scratch import Scratch
from slsi.servers.runtime.folder import ServerFolder

ADDRESSES = {"index": "192.0.2.1", "helper": "192.0.2.2", "client": "192.0.2.3"}
STEPS = (
    ("index", "slsi cluster init-index index --like records.csv --address 192.0.2.1:7001"),
    ("helper", "slsi cluster init-helper helper index/card.json --address 192.0.2.2:7002"),
    ("helper", "slsi cluster up helper --detach"),
    ("index", "slsi cluster join index helper/card.json"),
    ("index", "slsi cluster up index --detach"),
    ("client", "slsi cluster request lab-profile lab"),
    ("index", "slsi cluster issue index lab --request lab-profile/request.json --out index.grant"),
    (
        "helper",
        "slsi cluster issue helper lab --request lab-profile/request.json --out helper.grant",
    ),
    ("client", "slsi cluster accept lab-profile index.grant helper.grant"),
    ("client", "slsi enroll lab-profile records.csv"),
)
_SENT = {
    "index/card.json": "index",
    "helper/card.json": "helper",
    "lab-profile/request.json": "client",
    "index.grant": "index",
    "helper.grant": "helper",
}
"""All that passes from one host's disk to another's, and who makes it."""
NOTICE_SECONDS = 40.0
"""An outage that lasts this long must have given each client that does not retry an error."""
_DROPPING_SECONDS = 5.0
_RECOVERY_SECONDS = 300.0


class Fault(NamedTuple):
    name: str
    cut: tuple[str, ...] = ()
    frozen: str = ""
    blamed: str = ""
    """The server that errors must name. With none, work must go on."""


FAULTS = (
    Fault("cut between the servers", cut=("index", "helper"), blamed="helper"),
    Fault("dropped packets"),
    Fault("frozen helper", frozen="helper", blamed="helper"),
    Fault("cut between client and index server", cut=("client", "index"), blamed="index"),
    Fault("frozen index server", frozen="index", blamed="index"),
)


@dataclass(frozen=True)
class Episode:
    """One fault, as the clients saw it. Times are seconds."""

    fault: str
    lasted: float
    first_error_after: float | None
    resumed_after: float
    errors: list[str]


@dataclass(frozen=True)
class HostsOutcome(Outcome):
    episodes: list[Episode]


def run_hosts_drill(
    faults: int = len(FAULTS),
    clients: int = 8,
    seed: int = 0,
    progress: Callable[[int], object] | None = None,
    sealed: bool = False,
    seconds: float = NOTICE_SECONDS,
    tables: bool = False,
) -> HostsOutcome:
    """An outage lasts until the clients have noticed it, or for `seconds`."""
    began, episodes = time.monotonic(), []
    seen, wrong = Counter[str](), Counter[str]()
    with Scratch() as scratch, network(ADDRESSES) as hosts:
        root = scratch
        first = _set_up(hosts, root, FLAGS if tables else ("--sealed",) * sealed, seed)
        for number in range(1, clients * tables):
            _admit(root, f"client{number}")
        load = Clients(hosts.on("client"), root / "client/lab-profile", clients, seed)
        _await_rounds(load, began)
        spans = []
        for fault in islice(cycle(FAULTS), faults):
            with _inflicted(fault, hosts, root, seen):
                start = time.monotonic()
                _hold(fault, load, start, seconds)
                end = time.monotonic()
            spans.append((fault, start, end, _await_rounds(load, end)))
            if progress:
                progress(1)
        batches, counts, errors = load.finish()
        if tables:
            work, found = check_tables(_gathered(root), counts, errors)
        else:
            work, found = check_stopped(_gathered(root), [first, *batches], counts, errors)
    for fault, start, end, resumed in spans:
        wrong.update(judge(fault, load.rounds, clients, start, end))
        seen["requests_hit"] += sum(r.began < start < r.ended for r in load.rounds)
        failed = _failed(load.rounds, start, end)
        noticed = round(min(r.ended for r in failed) - start, 1) if failed else None
        texts = sorted({r.error for r in failed})
        episodes.append(
            Episode(fault.name, round(end - start, 1), noticed, round(resumed - end, 1), texts)
        )
    work = {"network_faults": faults, "clients": clients, **seen, **work}
    spent = time.monotonic() - began
    return HostsOutcome(work, {**found, **wrong}, sorted(set(errors)), spent, episodes)


def judge(
    fault: Fault, rounds: Sequence[Round], clients: int, start: float, end: float
) -> dict[str, int]:
    """Count what is wrong in how the clients fared during one fault."""
    failed, outage = _failed(rounds, start, end), bool(fault.blamed)
    cause = f"the {fault.blamed} server at {ADDRESSES.get(fault.blamed)}", "network", "frozen"
    overdue = outage and end - start >= NOTICE_SECONDS
    passed = [r for r in rounds if start < r.began and r.ended < end and not r.error]
    return {
        "errors_without_the_cause": sum(not all(w in r.error for w in cause) for r in failed),
        "clients_left_waiting": len(_unaware(failed, clients)) if overdue else 0,
        "outages_without_effect": int(outage and bool(passed)),  # the drill would prove nothing
    }


def _failed(rounds: Sequence[Round], start: float, end: float) -> list[Round]:
    return [r for r in rounds if r.error and start < r.ended < end]


def _unaware(failed: Sequence[Round], clients: int) -> set[int]:
    return set(range(1, clients, 2)) - {r.client for r in failed}


def _set_up(hosts: Network, root: Path, flags: Sequence[str], seed: int) -> Batch:
    """Each host works in a folder of its own. Returns what the last step enrols."""
    records = np.round(64 * np.random.default_rng(seed).normal(size=(20, DIM))) / 64
    for host in ADDRESSES:
        (root / host).mkdir()
        np.savetxt(root / host / "records.csv", records, "%.6f", ",")
    for host, line in STEPS:
        words = shlex.split(line)[1:] + list(flags) * ("init-index" in line)
        for file in words:
            if _SENT.get(file, host) != host:
                (root / host / file).parent.mkdir(exist_ok=True)
                shutil.copy(root / _SENT[file] / file, root / host / file)
        command = [*hosts.on(host), sys.executable, "-P", "-m", "slsi.scripts", *words]
        done = subprocess.run(command, cwd=root / host, capture_output=True, text=True, check=False)
        if done.returncode:
            raise ClusterError(f"`{line}` failed on its host: {' '.join(done.stderr.split())}")
    return Batch([str(row) for row in range(len(records))], [records])


def _admit(root: Path, name: str) -> None:
    """One more client, by a request and two grants."""
    profile = root / "client" / name
    request = Request.read(make_request(profile, name))
    accept_grants(profile, [issue_grant(f, request) for f in server_folders_under(root).values()])


@contextmanager
def _inflicted(fault: Fault, hosts: Network, root: Path, seen: Counter[str]) -> Iterator[None]:
    """After an error nothing is undone, since the hosts go, and their processes with them."""
    if fault.cut:
        with hosts.cut(*fault.cut):
            yield
    elif fault.frozen:
        pid = ServerFolder(root / fault.frozen / fault.frozen).pid()
        if not pid:
            raise ClusterError(f"the {fault.frozen} server died during the drill")
        os.kill(pid, signal.SIGSTOP)
        yield
        os.kill(pid, signal.SIGCONT)
    else:
        with hosts.dropping() as dropped:
            yield
        seen["dropped_packets"] += sum(dropped)


def _hold(fault: Fault, load: Clients, start: float, seconds: float) -> None:
    end = start + (seconds if fault.blamed else min(seconds, _DROPPING_SECONDS))
    while time.monotonic() < end:
        failed = _failed(load.rounds, start, end)
        if failed and not _unaware(failed, load.count):
            return
        time.sleep(0.1)


def _await_rounds(load: Clients, since: float) -> float:
    """When the last client has finished a round that it began after `since`."""
    give_up = time.monotonic() + _RECOVERY_SECONDS
    while len({r.client for r in load.rounds if r.began > since and not r.error}) < load.count:
        load.check()
        if time.monotonic() > give_up:
            errors = [r.error for r in load.rounds if r.error]
            raise ClusterError("; ".join(["the clients did not get through again", *errors[-1:]]))
        time.sleep(0.05)
    return time.monotonic()


def _gathered(root: Path) -> Cluster:
    """Kill both servers, since a clean stop would tidy, and put their folders side by side."""
    (root / "both").mkdir()
    for role in ("index", "helper"):
        Cluster(root / role / role).stop(how=signal.SIGKILL)
        (root / role / role).rename(root / "both" / role)
    return Cluster(root / "both")
