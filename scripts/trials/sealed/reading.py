"""Reads what each server of a sealed cluster stored and recorded."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing

import numpy as np

from slsi.clients.adversaries.sealed.holdings import Holdings, Request
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bytes
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.view import Event, read_view
from slsi.servers.sealed.blocks import BlockFile
from slsi.servers.sealed.ledger import Ledger


def read_holdings(folders: Mapping[Role, ServerFolder], ids: Numbers) -> dict[Role, Holdings]:
    """Of the records with these ids, in this order. The servers recorded, and are idle or down."""
    index, names = folders[Role.INDEX], list(map(str, ids.tolist()))
    terms = index.settings().terms
    columns = sealed_family(terms.parameters).columns
    with closing(Ledger(index.ledger_file, terms.key_id, Role.INDEX)) as ledger:
        slot_of = {entry.id: (entry.block, entry.place) for entry in ledger.entries()}
    if missing := [name for name in names if name not in slot_of]:
        raise InputError(f"the record {missing[0]} is not enrolled, so no server holds it")
    blocks, places = np.array([slot_of[name] for name in names], np.int64).T
    blocks, which = np.unique(blocks, return_inverse=True)
    sent_as = {
        name: (event.details["ticket"], row)
        for event in read_view(index.view_file, "ids")
        for row, name in enumerate(event.details["ids"])
    }

    def inputs(folder: ServerFolder) -> Bytes:
        shares = {e.details["ticket"]: e.data for e in read_view(folder.view_file, "share")}
        return np.array([shares[ticket][row] for ticket, row in map(sent_as.__getitem__, names)])

    def labels(role: Role) -> list[bytes]:
        with closing(Ledger(folders[role].ledger_file, terms.key_id, role)) as ledger:
            label_at = {(entry.block, entry.place): entry.label for entry in ledger.entries()}
        return [label_at[slot_of[name]] for name in names]

    return {
        role: Holdings(
            folder.seed_share(),
            terms.public_key,
            inputs(folder),
            [
                BlockFile(folder.blocks_folder, name, columns).read(places[which == number])
                for number, name in enumerate(blocks.tolist())
            ],
            np.c_[which, places],
            labels(role),
        )
        for role, folder in folders.items()
    }


def read_requests(folder: ServerFolder) -> Iterator[Request]:
    """In order. Frames name no request, so the client must have sent one at a time."""
    events: list[Event] = []
    for event in read_view(folder.view_file):
        if event.kind == "share" and events:
            yield _request(events)
            events = []
        if events or event.kind == "share":
            events.append(event)
    if events:
        yield _request(events)


def _request(events: list[Event]) -> Request:
    frames: dict[str, dict[str, list[Bytes]]] = defaultdict(lambda: defaultdict(list))
    answers = [np.empty(0, np.uint8)]
    for event in events:
        if event.kind == "frame":
            frames[event.direction][event.details["phase"]].append(event.data.reshape(-1))
        elif event.kind == "answers":
            answers.append(event.data.reshape(-1))
    received, sent = (
        {phase: np.concatenate(parts) for phase, parts in frames[way].items()}
        for way in ("received", "sent")
    )
    return Request(events[0].data, received, sent, np.concatenate(answers))


def sealed_family(parameters: Parameters) -> SealedFamily:
    if not isinstance(parameters.family, SealedFamily):
        raise InputError("this cluster is not sealed, so its servers hold no blocks")
    return parameters.family
