"""Both servers of sealed tables in this process, where a test can reach into them."""

from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from slsi.clients import Client
from slsi.protocol import Parameters
from slsi.protocol.engines.party import Role
from slsi.servers.operating.provision import add_client, init_cluster
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.view import read_view
from slsi.servers.serve import serving
from support.clusters import wait_until


@dataclass
class Tables:
    path: Path
    services: dict
    stack: ExitStack
    warnings: list = field(default_factory=list)

    def client(self, name):
        add_client(self.path, name, self.path / "clients" / name)
        profile = self.path / "clients" / name
        return self.stack.enter_context(Client(profile, warn=self.warnings.append))

    def view(self, role, after=0):
        return list(read_view(ServerFolder(self.path / role).view_file, after=after))

    @contextmanager
    def watching(self):
        """Gives, by role, a list that is filled with the events of the block."""
        wait_until(lambda: not self.services[Role.INDEX]._coordinator.has_chore)
        starts = {role: max((e.number for e in self.view(role)), default=0) for role in Role}
        events = {role: [] for role in Role}
        yield events
        for role in Role:
            events[role] += self.view(role, starts[role])


@contextmanager
def tables_cluster(path, settings=None, **options):
    init_cluster(path, Parameters.choose(tables=True, **options), **settings or {})
    with ExitStack() as stack:
        services = {
            role: stack.enter_context(serving(ServerFolder(path / role))) for role in reversed(Role)
        }
        pairing = services[Role.INDEX]._pairing
        wait_until(lambda: pairing._connected == pairing.connections, 240)
        yield Tables(path, services, stack)
