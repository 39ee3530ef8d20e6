"""What the kill drill adds for a sealed cluster: compaction, and checks of its blocks and logs.

The drill owns both servers' folders, so it can open each record as no server can.
"""

import json
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import groupby
from operator import attrgetter

import numpy as np

from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, SlsiError, UnavailableError
from slsi.protocol.sealed.products import SHIFT, SLOTS, Public
from slsi.scripts.jobs.drills import tripwire
from slsi.servers.operating.cluster import Cluster
from slsi.servers.sealed.session import SLOTS_SENT
from slsi.servers.sealed.steps import Step
from slsi.servers.sealed.store import SealedStore

Aim = tuple[Role, Step] | None
"""The server that halts for the kill, and after which step. None is a kill at any moment."""
_ALONE = {
    Step.CLOSED: Role.INDEX,
    Step.FILLED: Role.INDEX,
    Step.DROPPED: Role.HELPER,  # the index server drops the old rows as it commits the new
    Step.MOVED: Role.INDEX,
    Step.REWRITTEN: Role.INDEX,
}
AIMS: tuple[Aim, ...] = (
    *((role, step) for step in Step for role in Role if _ALONE.get(step, role) is role),
    None,
    None,
)
"""Their number is no multiple of three, so going round them and the victims tries every pairing."""
_PAUSE_SECONDS = 0.1


class Compactor:
    """The operator, whose compactions the kills are aimed at."""

    def __init__(self, cluster: Cluster, patience: float) -> None:
        self._cluster, self._patience = cluster, patience
        self.counts = Counter(compactions=0, compactions_cut_short=0, moved_records=0)
        self.errors: list[str] = []

    def finish_one(self) -> None:
        """Compact until a compaction has moved some records and ended."""
        before, give_up = self.counts["compactions"], time.monotonic() + self._patience
        while self.counts["compactions"] == before and not self.errors:
            if time.monotonic() > give_up:
                raise ClusterError(f"no compaction ended in {self._patience:.0f} s")
            self._compact()
            time.sleep(_PAUSE_SECONDS)

    @contextmanager
    def interrupted(self, aim: Aim, pause: float) -> Iterator[None]:
        """Compact again and again. The block, which is to kill, runs at `aim` or after `pause`."""
        killing, path = threading.Event(), self._cluster.path

        def keep_compacting() -> None:
            while not killing.wait(_PAUSE_SECONDS):
                if not self._compact() and killing.is_set():
                    self.counts["compactions_cut_short"] += 1

        tripwire.forget_move(path)
        with ThreadPoolExecutor(1) as pool, ExitStack() as halt:
            compacting = pool.submit(keep_compacting)
            try:
                if aim:
                    halt.enter_context(tripwire.halted_at(path, aim[1], self._patience, aim[0]))
                else:
                    time.sleep(pause)
            finally:
                killing.set()
            yield
        compacting.result()
        tripwire.forget_move(path)
        name = f"after_{aim[1]}_at_{aim[0]}" if aim else "at_any_moment"
        self.counts[f"kills_{name.replace(' ', '_')}"] += 1

    def _compact(self) -> bool:
        """False if an outage ended it. One that found nothing to move is not counted."""
        try:
            moved = self._cluster.compact().moved
            self.counts.update(compactions=int(moved > 0), moved_records=moved)
        except UnavailableError:
            return False
        except SlsiError as error:
            self.errors.append(str(error))
        return True


def opened_records(cluster: Cluster) -> dict[str, bytes]:
    """Each record of a stopped cluster that both servers hold, as 16-bit coordinates.

    A record is stored twice, once under each server's secret. If the two differ, or its labels do,
    it is given as no bytes.
    """
    records = {}
    with ExitStack() as stack:
        index, helper = (
            stack.enter_context(closing(SealedStore(cluster.folders[role])))
            for role in (Role.INDEX, Role.HELPER)
        )
        columns = index.family.columns
        public = Public(cluster.folders[Role.INDEX].settings().terms.public_key, columns)
        labels = {(entry.block, entry.place): entry.label for entry in helper.ledger.entries()}
        held = (entry for entry in index.ledger.entries() if (entry.block, entry.place) in labels)
        for name, group in groupby(held, attrgetter("block")):
            entries = list(group)
            places = np.array([entry.place for entry in entries])
            blocks = index.block(name, places), helper.block(name, places)
            noisy = (
                holder.rows[places, :columns] - public.pads(keeper.secret)[places]
                for holder, keeper in (blocks, blocks[::-1])
            )
            one, other = ((each + (1 << SHIFT - 1)).view(np.int64) >> SHIFT for each in noisy)
            for entry, row, twin in zip(entries, one, other, strict=True):
                sound = (row == twin).all() and entry.label == labels[name, entry.place]
                records[str(entry.id)] = row.astype("<i2").tobytes() if sound else b""
    return records


def check_slots(cluster: Cluster) -> tuple[int, dict[str, int]]:
    """How many slots the two stopped servers sent, and the faults that their logs show."""
    total: Counter[str] = Counter()
    for folder in cluster.folders.values():
        with closing(SealedStore(folder)) as store:
            live = [(entry.block, entry.place) for entry in store.ledger.entries()]
        total.update(count_slots(folder.log_file.read_text().splitlines(), live))
    return total.pop("sent"), dict(total)


def count_slots(log: Iterable[str], live: Iterable[tuple[int, int]]) -> dict[str, int]:
    """Of one server. Its log must show each slot that holds a record, or it proves nothing."""
    times: dict[int, np.ndarray] = {}
    for sent in (json.loads(line) for line in log if SLOTS_SENT in line):
        block = times.setdefault(int(sent["block"], 16), np.zeros(SLOTS, np.int32))
        block[sent["first"] : sent["first"] + sent["count"]] += 1
    return {
        "sent": sum(int(block.sum()) for block in times.values()),
        "slots_sent_twice": sum(int((block > 1).sum()) for block in times.values()),
        "slots_not_logged": sum(name not in times or not times[name][at] for name, at in live),
    }
