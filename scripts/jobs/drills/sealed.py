"""What the kill drill adds for a sealed cluster: compaction, and checks of its blocks and logs.

The drill owns both servers' folders, so it can open each record as no server can.
"""

import json
import threading
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack, closing
from itertools import groupby
from operator import attrgetter

import numpy as np

from slsi.protocol.engines.party import Role
from slsi.protocol.errors import SlsiError, UnavailableError
from slsi.protocol.sealed.products import SHIFT, SLOTS, Public
from slsi.servers.operating.cluster import Cluster
from slsi.servers.sealed.session import SLOTS_SENT
from slsi.servers.sealed.store import SealedStore

_PAUSE_SECONDS = 1.0


class Compactor:
    """The operator, who compacts again and again."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self.counts: Counter[str] = Counter()
        self.errors: list[str] = []

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                moved = self._cluster.compact().moved
                self.counts.update(compactions=1, moved_records=moved)
            except UnavailableError:
                pass
            except SlsiError as error:
                self.errors.append(str(error))
            stop.wait(_PAUSE_SECONDS)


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
