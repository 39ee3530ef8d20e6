"""Reads what each server of sealed tables stored and recorded. The servers are idle or down."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from slsi.clients.adversaries.tables.views import Batch, Holdings
from slsi.clients.adversaries.views import Numbers
from slsi.proto.wire.files import Shape
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import UnavailableError
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.tables import pads
from slsi.protocol.tables.comparison import slots_at_once
from slsi.protocol.tables.slots import as_bytes
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.session import CONTROL
from slsi.servers.runtime.view import Event, read_view
from slsi.servers.tables.slot_file import SlotFile

RETRIED = "a request to the audit's cluster was retried; run the audit again"


def read_file(folder: ServerFolder, shape: Shape) -> Holdings:
    """One server's half of the file of this shape. The index server must have recorded."""
    settings, name = folder.settings(), shape.name.hex()
    terms, numbers = settings.terms, np.arange(shape.total, dtype=np.uint64)
    keys = folder.seed_share(), terms.public_key
    if settings.role == Role.HELPER:
        family = cast(TablesFamily, terms.parameters.family)
        file = SlotFile.open(folder.tables_folder / f"{name}.slots", terms.key_id, family)
        return Holdings(file.read(numbers), shape.slots, keys=keys)
    seed, plan = (
        next(e.data for e in read_view(folder.view_file, kind) if e.details["file"] == name)
        for kind in ("seed", "plan")
    )
    stored = pads.stored_pad(seed.tobytes(), shape.layout, numbers)
    return Holdings(stored, shape.slots, keys=keys, plan=plan.tobytes())


def read_batch(events: Sequence[Event], shape: Shape, first: str) -> Batch:
    """From one server's events during one pass. `first` is the ticket that was served first.

    Frames name no request, so the servers must have had one connection.
    """
    visited = {e.details["ticket"]: _visited(e, shape) for e in events if e.kind == "batch"}
    if sum(map(len, visited.values())) != shape.total:
        raise UnavailableError(RETRIED)
    shares = np.empty((shape.total, shape.layout.query.itemsize), np.uint8)
    width = max((e.data.shape[1] for e in events if e.kind == "answers"), default=0)
    answers = np.empty((shape.total, width), np.uint8)
    for event in events:
        slots = visited.get(event.details.get("ticket"), ())
        if event.kind == "share":
            shares[slots] = event.data
        elif event.kind == "query seed":
            shares[slots] = as_bytes(pads.query_pad(event.data.tobytes(), shape.layout, len(slots)))
        elif event.kind == "answers":
            answers[slots] = event.data
    step = min(slots_at_once(shape.layout), len(visited[first]))
    return Batch(shares, answers, _first_frames(events), visited[first], step)


def read_lookups(events: Sequence[Event], shape: Shape, queries: int) -> Numbers:
    """The client must have sent one request at a time."""
    named = np.concatenate([event.data for event in events if event.kind == "lookup"])
    if len(named) != queries * shape.tables:
        raise UnavailableError(RETRIED)
    return named.view("<i8").reshape(queries, shape.tables)


def _visited(event: Event, shape: Shape) -> Numbers:
    run = event.details
    places = np.arange(run["start"], run["start"] + run["count"])
    return np.asarray(np.add.outer(np.array(run["tables"]) * shape.slots, places).reshape(-1))


def _first_frames(events: Sequence[Event]) -> list[Bytes]:
    """Up to the order that follows the first answer."""
    frames, answered = [], False
    for event in (event for event in events if event.kind == "frame"):
        if answered and event.details["phase"] == CONTROL:
            break
        answered |= event.details["phase"] == "answer"
        frames.append(event.data.reshape(-1))
    return frames
