"""The drill of slow links: each of the three is narrow and forgets idle flows, and a client pauses.

The client has the default settings, and a process of its own, so that it can be frozen.
"""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from slsi.clients import Client
from slsi.proto.identity.profile import PROFILE_FILE, Profile
from slsi.proto.wire.relay import Relay, Shape
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, InputError, SlsiError
from slsi.protocol.parameters import Parameters
from slsi.scripts.jobs.drills.kills import Outcome
from slsi.servers.operating.cluster import Cluster
from slsi.servers.operating.provision import init_cluster
from slsi.servers.operating.scratch import Scratch

IDLE_SECONDS = 15.0
"""After which each link forgets a flow."""
_LATENCY_MS, _DIM, _QUERIES, _LEAST_MEGABITS = 20, 64, 32, 0.1
_LEAST_SHARE_SECONDS = 10  # a request's second half needs time to come
_KINDS: dict[str, tuple[int, dict[str, Any]]] = {
    "fingerprints": (64, {"bits": 128}),
    "sealed": (512, {"sealed": True}),
    "tables": (1024, {"tables": True, "table_count": 16, "allow_lookups": True}),
}
_HALVES = ("Deposit", "Put", "Offer")


def run_links_drill(
    megabits: float, pause: float, seed: int = 0, sealed: bool = False, tables: bool = False
) -> Outcome:
    """Shares and stalled uploads expire after half of `pause`, so that a pause outlasts them."""
    if not megabits >= _LEAST_MEGABITS:
        raise InputError(f"a link has at least {_LEAST_MEGABITS} Mbit/s, not {megabits:g}")
    began, kind = time.monotonic(), "tables" if tables else "sealed" if sealed else "fingerprints"
    rows, options = _KINDS[kind]
    work, faults, errors = Counter[str](), Counter(failed_steps=0, wrong_answers=0), []
    with Scratch() as path:
        parameters = Parameters.choose(dim=_DIM, threshold=0.99, **options)
        init_cluster(path, parameters, share_seconds=max(pause / 2, _LEAST_SHARE_SECONDS))
        with _relayed(path, Shape(latency_ms=_LATENCY_MS, megabits=megabits)) as cluster:
            work["seconds_to_start"] = round(time.monotonic() - began)
            for step in _client_steps(cluster.profile, rows, pause, seed):
                work[f"seconds_to_{step['name']}"] = round(step["seconds"])
                work["pauses"] += step["pauses"]
                faults.update(failed_steps=bool(step["error"]), wrong_answers=step["wrong"])
                errors += [step["error"]] * bool(step["error"])
            faults["problems_in_status"] = int(bool(cluster.status().problem))
    return Outcome(dict(work), dict(faults), errors, time.monotonic() - began)


@contextmanager
def relays(path: Path, shape: Shape, idle_seconds: float) -> Iterator[None]:
    """Put a relay on each link of a cluster that is not running."""
    cluster = Cluster(path)
    profile = Profile.read(cluster.profile / PROFILE_FILE)
    with ExitStack() as stack:
        index, helper, between = (
            end.replace(
                address=stack.enter_context(
                    closing(Relay(end.address, shape, idle_seconds))
                ).address
            )
            for end in (profile.index, profile.helper, profile.helper)
        )
        cluster.folders[Role.INDEX].change_settings(helper=between)
        profile.replace(index=index, helper=helper).write(cluster.profile / PROFILE_FILE)
        yield


@contextmanager
def _relayed(path: Path, shape: Shape) -> Iterator[Cluster]:
    cluster = Cluster(path)
    with relays(path, shape, IDLE_SECONDS):
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop_own()


def _client_steps(profile: Path, rows: int, pause: float, seed: int) -> Iterator[dict[str, Any]]:
    """The client prints an empty line before it freezes, and a report after each step."""
    command = [sys.executable, "-P", "-m", __name__, *map(str, (profile, rows, pause, seed))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as client:
        try:
            for line in client.stdout or ():
                if line.strip():
                    yield json.loads(line)
                else:
                    time.sleep(pause)
                    client.send_signal(signal.SIGCONT)
            if client.wait():
                raise ClusterError(f"the drill's client ended with status {client.returncode}")
        finally:
            client.kill()


class _PausingClient(Client):
    """Once `armed` is released, it freezes right after the helper has taken a half or a part."""

    def __init__(self, profile: Path) -> None:
        super().__init__(profile, warn=lambda _: None)
        self.armed, self.pauses, call = threading.Semaphore(0), 0, self._helper.call

        def then_freeze(method: str, *rest: Any) -> Any:
            reply = call(method, *rest)
            if method in _HALVES and self.armed.acquire(blocking=False):
                self.pauses += 1
                print(flush=True)
                os.kill(os.getpid(), signal.SIGSTOP)
            return reply

        vars(self._helper)["call"] = then_freeze


def _work(profile: Path, rows: int, pause: float, seed: int) -> None:
    records = np.random.default_rng(seed).normal(size=(rows, _DIM))

    def step(name: str, wrong: Callable[[], int]) -> None:
        began, before, report = time.monotonic(), client.pauses, {"wrong": 0, "error": ""}
        try:
            report["wrong"] = wrong()
        except SlsiError as error:
            report["error"] = str(error)
        pauses = client.pauses - before
        seconds = time.monotonic() - began - pauses * pause
        print(json.dumps({**report, "name": name, "seconds": seconds, "pauses": pauses}))
        sys.stdout.flush()

    def query(lookup: bool = False) -> int:
        found = client.query(records[:_QUERIES], top=1, lookup=lookup)
        return sum(ids != [str(row)] for row, ids in enumerate(found))

    with _PausingClient(profile) as client:
        client.armed.release()
        step("enrol", lambda: rows - client.enroll(records).records)
        time.sleep(pause)
        step("query_after_idling", query)
        client.armed.release()
        if client.parameters.tables:
            step("look_up", lambda: query(lookup=True))
        else:
            step("query", query)


if __name__ == "__main__":
    _work(Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4]))
