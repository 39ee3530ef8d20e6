"""The Paillier search: a client, and a server in the default form, the published one, or both."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from slsi.clients.paillier import PaillierClient
from slsi.clients.reading.dataset import Check
from slsi.protocol.errors import InputError
from slsi.protocol.model import Model
from slsi.protocol.paillier.keys import SECURE_BITS, check_key_bits
from slsi.protocol.paillier.search import Terms
from slsi.scripts.common.watching import warn
from slsi.scripts.scenarios.naming import at
from slsi.scripts.scenarios.settings import parameters_and_data
from slsi.scripts.scenarios.stage import Data, Driver, Kind, Loader, Part, Stage
from slsi.servers.paillier.server import LocalPaillierServer

Form = Literal["default", "published"]
_NAMES = {"default": "server", "published": "published-server"}


class Parties(Model):
    servers: tuple[Form, ...] = Field(("default",), min_length=1)
    stored: Part = (0, 1)
    """The records that each server holds."""
    most_matches: int = 16
    key_bits: int = SECURE_BITS
    insecure: bool = False
    columns: int | None = Field(None, ge=1)
    """Keep only this many, those that vary most."""


class PaillierDriver(Driver):
    links = ("client-server",)
    family = "universal"

    def __init__(self, stage: Stage, parameters: dict[str, Any], parties: dict[str, Any]) -> None:
        self.stage = stage
        with at("parties"):
            self.parties = own = Parties(**parties)
            check_key_bits(own.key_bits, own.insecure)
        if (family := parameters.get("family", self.family)) != self.family:
            raise InputError(f"parameters: paillier takes the family universal, not {family!r}")
        if own.key_bits < SECURE_BITS:
            warn(f"a Paillier key of {own.key_bits} bits is for tests; it does not hide a query")
        source = replace(stage, load=_narrowed(stage.load, own.columns)) if own.columns else stage
        self.parameters, self.data = parameters_and_data(source, {"family": family, **parameters})
        with at("parties"):
            self._stored = np.asarray(self.data.records)[self.data.rows(own.stored)]
            self._terms = Terms(
                parameters=self.parameters, rows=len(self._stored), most_matches=own.most_matches
            )
            self._terms.check_room(own.key_bits)
        self.servers: dict[Form, LocalPaillierServer] = {}
        self.clients: dict[Form, PaillierClient] = {}
        self.traffic: dict[Form, list[object]] = {form: [] for form in own.servers}
        """The bytes of each query so far, by direction and phase."""

    def start(self) -> dict[str, int | None]:
        for form in self.traffic:
            terms = self._terms.replace(published=form == "published")
            server = LocalPaillierServer(
                terms,
                self._stored,
                _NAMES[form],
                insecure=self.parties.insecure,
                record=True,
                unproven_keys=False,
            )
            self.servers[form] = self.stage.stack.enter_context(server)
        return {server.name: server.pid for server in self.servers.values()}

    def client(self, form: Form) -> PaillierClient:
        if form not in self.clients:
            server = self.servers[form]
            client = PaillierClient(
                self.stage.route("client-server", server.address),
                server.credentials("client"),
                server.name,
                key_bits=self.parties.key_bits,
                insecure=self.parties.insecure,
            )
            self.clients[form] = self.stage.stack.enter_context(client)
        self.clients[form].cost = self.stage.cost
        return self.clients[form]


def _narrowed(load: Loader, count: int) -> Loader:
    records = np.asarray(load("vectors").records)
    kept = np.sort(np.argsort(-records.var(axis=0), kind="stable")[:count])

    def narrow(kind: Kind, *, check: Check | None = None) -> Data:
        if check:
            load(kind, check=lambda batch: check(np.asarray(batch)[:, kept]))
        return Data(records[:, kept], len(kept))

    return narrow
